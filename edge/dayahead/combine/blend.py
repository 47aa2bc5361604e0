"""Blend the members that are present in each slot into one set of quantiles."""

from collections.abc import Callable, Iterator

import numpy as np

from dayahead.facts import Regime
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.numerics.quantiles import LEVELS, MEDIAN, default_spread, median_of

Weigher = Callable[[list[str], Regime], FloatArray]


def presence_groups(
    curves: dict[str, FloatArray], live: BoolArray, has_weather: BoolArray
) -> Iterator[tuple[BoolArray, IntArray, Regime]]:
    """The live slots, grouped by which members are present and whether there is weather."""
    states = np.column_stack(
        [*(np.isfinite(curve[:, 0]) for curve in curves.values()), has_weather]
    )
    left = live.copy()
    while left.any():
        state = states[left.argmax()]
        slots = left & (states == state).all(axis=1)
        left &= ~slots
        yield slots, np.flatnonzero(state[:-1]), "weather" if state[-1] else "any"


def blend(
    curves: dict[str, FloatArray],
    live: BoolArray,
    has_weather: BoolArray,
    scale: FloatArray,
    weigher: Weigher,
    otherwise: Callable[[FloatArray, FloatArray], FloatArray] = default_spread,
) -> tuple[FloatArray, FloatArray]:
    """Quantiles for each slot, and the weight that each member had in it.

    The median is the weighted mean of the members' medians. The spread around it comes from
    the members that have quantiles, or from `otherwise`.
    """
    names = list(curves)
    medians = np.column_stack([median_of(curve) for curve in curves.values()])
    weights = np.zeros(medians.shape)
    for slots, present, regime in presence_groups(curves, live, has_weather):
        weights[np.ix_(slots, present)] = weigher([names[i] for i in present], regime)
    median = (weights * filled(medians, 0)).sum(axis=1)

    spread, total = np.zeros((len(median), len(LEVELS))), np.zeros((len(median), 1))
    for weight, curve in zip(weights.T, curves.values(), strict=True):
        if curve.shape[1] > 1:
            # Even an unweighted member knows the spread better than the default does.
            share = ((weight + 1e-6) * np.isfinite(curve[:, MEDIAN]))[:, None]
            spread += share * filled(curve - curve[:, MEDIAN, None], 0)
            total += share
    spread /= np.maximum(total, 1e-12)
    if not total.all():
        spread = np.where(total > 0, spread, otherwise(median, scale))
    return median[:, None] + spread, weights
