"""A day's output as 20 numbers that mean the same in any season, latitude and step.

The day is cut into parts of equal clear-sky energy, and each number is the share of that energy
which the part delivered. So every number weighs the same in the day's error, and their mean is
the day's clear-sky index.
"""

import numpy as np

from dayahead.arrays import FloatArray, bridged, known_mean, ratio
from dayahead.slots.readings import interval_means

PARTS = 20
HIGHEST_INDEX = 2.0
MIN_COVERAGE = 0.7
# Added to clear-sky output before dividing a slot by it, which keeps the ratio sane at dawn.
DAWN_SHARE = 0.02


def _progress(clear: FloatArray) -> FloatArray:
    """The share of the day's clear-sky energy that has come by each slot edge."""
    return np.append(0, np.cumsum(clear)) / clear.sum()


def to_parts(power: FloatArray, clear: FloatArray, parts: int = PARTS) -> FloatArray:
    """Each part's clear-sky index; NaN for a part that is mostly unknown."""
    live = clear > 0
    if not live.any():
        return np.full(parts, np.nan)
    edges = _progress(clear[live])
    index = ratio(power[live], clear[live])
    means = interval_means(edges[:-1], edges[1:], index, np.linspace(0, 1, parts + 1))
    return np.clip(means, 0, HIGHEST_INDEX)


def to_shape(power: FloatArray, clear: FloatArray) -> FloatArray | None:
    """The day's shape with short gaps bridged, or None if too much of it is missing.

    >>> clear = np.array([0.0, 0.5, 0.5, 0.0])
    >>> to_shape(np.array([0.0, 0.5, 0.1, 0.0]), clear)[[0, -1]].round(2)
    array([1. , 0.2])
    """
    if not known_mean(np.isfinite(power).astype(float), weights=clear) >= MIN_COVERAGE:
        return None
    return bridged(to_parts(power, clear))


def to_curve(shape: FloatArray, clear: FloatArray) -> FloatArray:
    """The output of a day with this shape and this clear-sky curve."""
    if not clear.any():
        return np.zeros_like(clear)
    edges = _progress(clear)
    centres = (np.arange(len(shape)) + 0.5) / len(shape)
    return np.interp((edges[:-1] + edges[1:]) / 2, centres, shape) * clear
