"""Quantiles of a sample. numpy's own import masked arrays, which cost the daemon 1 MB."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dayahead.numerics.arrays import clipped

# Hyndman and Fan's definitions 7, 5 and 6, by their alpha.
LINEAR, HAZEN, WEIBULL = 1.0, 0.5, 0.0


def sample_quantile(
    values: ArrayLike, levels: ArrayLike, axis: int | None = None, alpha: float = LINEAR
) -> Any:
    """As `np.quantile`. A sample that is empty or has a NaN gives NaN.

        rank = alpha + level * (n + 1 - 2 alpha), counted from one    (Hyndman and Fan 1996)

    >>> sample_quantile([4.0, 1.0, 2.0], [0.25, 0.75]).tolist()
    [1.5, 3.0]
    """
    ordered, levels = np.sort(values, axis), np.asarray(levels)
    ordered = np.moveaxis(ordered, axis, 0) if axis else ordered
    if not (count := len(ordered)):
        return np.full(levels.shape + ordered.shape[1:], np.nan)[()]
    place = clipped(alpha - 1 + levels * (count + 1 - 2 * alpha), 0, count - 1)
    below = place.astype(int)
    low, high = ordered[below], ordered[np.minimum(below + 1, count - 1)]
    share = (place - below).reshape(levels.shape + (1,) * (ordered.ndim - 1))
    # From the nearer end, so that rounding never carries a quantile past its neighbour.
    found = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    return np.where(np.isnan(ordered[-1]), np.nan, found)[()]


def sample_median(values: ArrayLike, axis: int | None = None) -> Any:
    return sample_quantile(values, 0.5, axis)
