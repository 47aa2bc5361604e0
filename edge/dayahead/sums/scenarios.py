"""Whole paths for an optimiser, and the chance of a ramp."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.quantiles import PERCENTS
from dayahead.sums.dependence import SAMPLES, Dependence


class Ramps(NamedTuple):
    """The chance of a rise and of a fall that ends in each slot; and of either, on each day."""

    up: FloatArray
    down: FloatArray
    by_day: dict[int, float]


def paths(
    percentiles_kw: FloatArray, dependence: Dependence, step: int, count: int, seed: int = 0
) -> Iterator[FloatArray]:
    """Slot after slot, the values of `count` paths that are all equally likely.

    A slot's values are its evenly spaced quantiles, however few the paths. Only their order is
    drawn, from the copula.
    """
    levels = 100 * (np.arange(count) + 0.5) / count
    for row, scores in zip(percentiles_kw, dependence.scores(step, count, seed), strict=False):
        values = np.empty(count)
        values[np.argsort(scores[0], kind="stable")] = np.interp(levels, PERCENTS, row)
        yield values


def ramps(
    percentiles_kw: FloatArray,
    days: IntArray,
    dependence: Dependence,
    step: int,
    size_kw: float,
    seconds: int,
) -> Ramps:
    """A ramp is a change of over `size_kw` from any slot that began up to `seconds` earlier."""
    up, down = np.zeros((2, len(days)))
    ramped = {day: np.zeros(SAMPLES, bool) for day in days.tolist()}
    earlier: deque[FloatArray] = deque(maxlen=max(seconds // step, 1))
    for slot, values in enumerate(paths(percentiles_kw, dependence, step, SAMPLES)):
        if earlier:
            rose = values - np.min(earlier, axis=0) > size_kw
            fell = np.max(earlier, axis=0) - values > size_kw
            up[slot], down[slot] = rose.mean(), fell.mean()
            ramped[days[slot]] |= rose | fell
        earlier.append(values)
    return Ramps(up, down, {day: float(each.mean()) for day, each in ramped.items()})
