"""Array types, and the NaN-aware reductions that numpy has only slowly or with warnings."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def clipped(values: ArrayLike, lowest: ArrayLike, highest: ArrayLike) -> FloatArray:
    """As `np.clip`, which spends longer on its checks than on a day's slots."""
    return np.minimum(np.maximum(values, lowest), highest)


def columns(named: Mapping[str, FloatArray], names: Sequence[str], rows: int) -> FloatArray:
    """The named series side by side, with NaN for one that isn't there."""
    absent = np.full(rows, np.nan)
    table = np.array([named.get(name, absent) for name in names]).reshape(len(names), rows)
    return np.ascontiguousarray(table.T)


def windows(values: NDArray[Any], width: int) -> NDArray[Any]:
    """A row for each run of so many values.

    >>> windows(np.arange(3), 2).tolist()
    [[0, 1], [1, 2]]
    """
    values = np.ascontiguousarray(values)
    return np.ndarray((len(values) - width + 1, width), values.dtype, values, 0, values.strides * 2)


def steps(values: FloatArray) -> FloatArray:
    """Each value less the one before it; NaN for the first."""
    return values - np.concatenate(([np.nan], values[:-1]))


def distinct(values: ArrayLike) -> NDArray[Any]:
    """As `np.unique`, which is slower on a day's slots, and imports masked arrays to check for one.

    >>> distinct([2, 1, 2]).tolist()
    [1, 2]
    """
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> FloatArray:
    """Divide, giving NaN where the denominator is not positive."""
    return np.divide(numerator, np.where(np.greater(denominator, 0), denominator, np.nan))


def known_mean(
    values: FloatArray, axis: int = 0, weights: FloatArray | float | None = None
) -> FloatArray:
    """Weighted mean of the values that are not NaN; NaN if there are none.

    >>> known_mean(np.array([[1.0, np.nan], [3.0, np.nan]]))
    array([ 2., nan])
    """
    known = np.isfinite(values)
    if weights is None:
        return ratio(np.where(known, values, 0).sum(axis), known.sum(axis))
    return ratio((np.where(known, values, 0) * weights).sum(axis), (known * weights).sum(axis))


def known_quantile(values: FloatArray, level: float) -> FloatArray:
    """Each column's quantile over the values that are not NaN.

    >>> known_quantile(np.array([[1.0, np.nan], [3.0, np.nan], [np.nan, np.nan]]), 0.5)
    array([ 2., nan])
    """
    ordered = np.sort(values, axis=0)
    rank = level * np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    columns = np.arange(values.shape[1])
    low, high = (ordered[pick(rank).astype(int), columns] for pick in (np.floor, np.ceil))
    return low + (high - low) * (rank % 1)


def moving_mean(values: FloatArray, reach: int, weights: FloatArray | float = 1.0) -> FloatArray:
    """Weighted mean of the known values within `reach` places on either side."""
    known, window = np.isfinite(values), _ones(2 * reach + 1)
    middle = slice(reach, reach + len(values))
    total = np.correlate(np.where(known, values, 0) * weights, window, "full")[middle]
    return ratio(total, np.correlate(known * weights, window, "full")[middle])


def moving_max(values: FloatArray, reach: int) -> FloatArray:
    """The highest of the known values within `reach` places on either side."""
    edge = np.full(reach, np.nan)
    return np.fmax.reduce(windows(np.concatenate([edge, values, edge]), 2 * reach + 1), axis=1)


@cache
def _ones(count: int) -> FloatArray:
    return np.ones(count)


def overlaps(edges: FloatArray, parts: int) -> FloatArray:
    """The share of each of some equal parts of 0 to 1 that each interval between edges covers.

    >>> overlaps(np.array([0.0, 0.25, 1.0]), 2)
    array([[0.5, 0. ],
           [0.5, 1. ]])
    """
    reached = clipped(parts * edges[:, None] - np.arange(parts), 0, 1)
    return reached[1:] - reached[:-1]


@cache
def even_overlaps(count: int, parts: int) -> FloatArray:
    return overlaps(np.arange(count + 1) / count, parts)


def regrouped(values: FloatArray, shares: FloatArray) -> FloatArray:
    """The last axis as means over the parts of `overlaps`; NaN where under half is known."""
    known = np.isfinite(values)
    covered = known @ shares
    return np.where(known, values, 0) @ shares / np.where(covered > 0.499, covered, np.nan)


def bridged(values: FloatArray) -> FloatArray:
    """Fill gaps by straight lines, and the ends with the nearest value."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


def filled(values: FloatArray, fallback: FloatArray | float) -> FloatArray:
    return np.where(np.isfinite(values), values, fallback)


def weighted_quantile(
    values: FloatArray, weights: FloatArray, levels: FloatArray | float
) -> FloatArray:
    """
    >>> float(weighted_quantile(np.array([1.0, 2.0, 9.0]), np.array([1.0, 2.0, 1.0]), 0.5))
    2.0
    """
    order = np.argsort(values, kind="stable")
    reached = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.asarray(np.interp(levels, reached, values[order]))


def few_mean(points: list[float]) -> float:
    """Of those that are not NaN. On so few, plain Python is several times faster than numpy."""
    known = [point for point in points if point == point]
    return sum(known) / len(known) if known else np.nan


def shifted(values: FloatArray, places: int) -> FloatArray:
    """The value so many places later, or the place's own where that is missing."""
    return filled(values[np.clip(np.arange(len(values)) + places, 0, len(values) - 1)], values)


def standardised(
    rows: FloatArray, centre: FloatArray, spread: FloatArray, limit: float
) -> FloatArray:
    """Standard scores, held within `limit`. A missing value counts as the usual one."""
    return clipped(filled((rows - centre) / spread, 0), -limit, limit)
