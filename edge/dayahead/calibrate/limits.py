"""What a forecast can never break."""

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.quantiles import LEVELS, MEDIAN


def under_snow(blended: FloatArray, most: FloatArray) -> FloatArray:
    """Lower the median to `most`. The top of the band stays, since the snow may slide off."""
    kept = np.minimum(most / np.maximum(blended[:, MEDIAN], 1e-9), 1)[:, None]
    return blended * (kept + (1 - kept) * np.clip((LEVELS - 0.5) / 0.4, 0, 1))


def within_limits(curve: FloatArray, live: BoolArray, limit: float) -> FloatArray:
    """Ordered, never negative, never above the limit, and zero where there can be no output.

    >>> within_limits(np.array([[1.2, -0.1], [0.3, 0.4]]), np.array([True, False]), 1.0)
    array([[0., 1.],
           [0., 0.]])
    """
    return np.where(live[:, None], np.clip(np.sort(curve, axis=1), 0, limit), 0) + 0.0
