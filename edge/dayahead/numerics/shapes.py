"""A day's output as 20 numbers that mean the same in any season, latitude and step.

The day is cut into parts of equal clear-sky energy, and each number is the share of that energy
which the part delivered. So every number weighs the same in the day's error, and their mean is
the day's clear-sky index.
"""

import numpy as np

from dayahead.numerics.arrays import FloatArray, bridged, overlaps, ratio, regrouped

PARTS = 20
HIGHEST_INDEX = 2.0
MIN_COVERAGE = 0.7
# Added to clear-sky output before dividing a slot by it, which keeps the ratio sane at dawn.
DAWN_SHARE = 0.02


def _progress(clear: FloatArray) -> FloatArray:
    """The share of the day's clear-sky energy that has come by each slot edge."""
    return np.concatenate(([0], clear.cumsum())) / clear.sum()


def parts_of_day(power: FloatArray, clear: FloatArray, parts: int) -> FloatArray:
    """Each part's clear-sky index; NaN for a part that is mostly unknown."""
    if not clear.any():
        return np.full((*power.shape[:-1], parts), np.nan)
    return regrouped(ratio(power, clear), overlaps(_progress(clear), parts))


def to_parts(power: FloatArray, clear: FloatArray, parts: int = PARTS) -> FloatArray:
    """The same, within what a sky can give."""
    return np.minimum(np.maximum(parts_of_day(power, clear, parts), 0), HIGHEST_INDEX)


def to_shape(power: FloatArray, clear: FloatArray) -> FloatArray | None:
    """The day's shape with short gaps bridged, or None if too much of it is missing.

    >>> clear = np.array([0.0, 0.5, 0.5, 0.0])
    >>> to_shape(np.array([0.0, 0.5, 0.1, 0.0]), clear)[[0, -1]].round(2)
    array([1. , 0.2])
    """
    if not np.isfinite(power) @ clear > MIN_COVERAGE * clear.sum():
        return None
    return bridged(to_parts(power, clear))


def to_curve(shape: FloatArray, clear: FloatArray) -> FloatArray:
    """The output of a day with this shape and this clear-sky curve."""
    if not clear.any():
        return np.zeros_like(clear)
    edges = _progress(clear)
    centres = (np.arange(len(shape)) + 0.5) / len(shape)
    return np.interp((edges[:-1] + edges[1:]) / 2, centres, shape) * clear
