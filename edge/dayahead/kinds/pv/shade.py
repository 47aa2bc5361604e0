"""Find a horizon in a plant's output: places in the sky from which the sun never reaches it."""

import numpy as np

from dayahead.kinds.pv.plant import Array
from dayahead.kinds.pv.sun import Sky
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, distinct
from dayahead.numerics.samples import sample_quantile
from dayahead.site.horizon import Points

SECTOR_DEGREES = 15
# Lower than this, haze and an inverter's start pass for a horizon. Higher, it is no horizon.
LOWEST_DEGREES, HIGHEST_DEGREES = 8.0, 50.0
# A slot tells something if the beam would add this share of capacity.
LEAST_BEAM = 0.05
# A slot is sunlit if it has this share of the beam, and a day sunny if this share of its slots is.
SUNLIT_SHARE, SUNNY_SHARE = 0.5, 0.25
# A sunlit slot under a horizon counts against it as much as this many unlit ones count for it.
SUNLIT_COST = 6.0
FEWEST_DAYS = 8
# Thin cloud gives a shaded plant more than a clear sky does.
BRIGHTEST_SHADE_INDEX = 0.6
_ALL_ROUND = ((0.0, 89.0),)


def best_output(array: Array, sky: Sky) -> FloatArray:
    """Under a clear sky; or behind the horizon, under the sky that gives the most."""
    clear = array.output(sky, np.ones(len(sky.up)))
    if not array.horizon:
        return clear
    return np.maximum(clear, array.output(sky, np.full(len(clear), BRIGHTEST_SHADE_INDEX)))


def shaded_share(array: Array, sky: Sky) -> float:
    """How much of the clear sky's energy the array's horizon takes in these slots."""
    free = best_output(array.model_copy(update={"horizon": ()}), sky).sum()
    return float(1 - best_output(array, sky).sum() / free) if free > 0 else 0.0


def fitted_horizon(
    array: Array, sky: Sky, share: FloatArray, days: IntArray, limit: float
) -> Points:
    """For each sector, the elevation below which even sunny days' slots have no beam.

    `days` numbers each slot's day.
    """
    free, shaded = (
        np.minimum(best_output(array.model_copy(update={"horizon": each}), sky), limit)
        for each in ((), _ALL_ROUND)
    )
    telling = np.isfinite(share) & (free - shaded > LEAST_BEAM)
    if not telling.any():
        return ()
    # A plant that is weaker than its model all day is not in shade.
    share = share / np.clip(sample_quantile(share[telling] / free[telling], 0.9), 0.1, 1)
    sunlit = telling & (share > shaded + SUNLIT_SHARE * (free - shaded))
    day = np.unique(days, return_inverse=True)[1]
    # Even a short spell of full sun shows that the sky was not the cause.
    bright = telling & (share > 0.8 * free)
    sunny = (np.bincount(day, sunlit) > SUNNY_SHARE * np.bincount(day, telling)) & (
        np.bincount(day, bright) > 0
    )
    middle = sky.up.shape[1] // 2
    sector, elevation = sky.azimuth[:, middle] // SECTOR_DEGREES, sky.elevation.mean(axis=1)
    heights, ceilings = np.full((2, 360 // SECTOR_DEGREES), np.nan)
    for place in range(len(heights)):
        if (at := telling & sunny[day] & (sector == place)).any():
            heights[place], ceilings[place] = _skyline(elevation[at], sunlit[at], day[at])
    heights = np.fmin(_filled_round(heights), ceilings)
    return tuple(
        ((place + 0.5) * SECTOR_DEGREES, round(height, 0))
        for place, height in enumerate(heights.tolist())
    )


def _skyline(elevation: FloatArray, sunlit: BoolArray, day: IntArray) -> tuple[float, float]:
    """One sector's horizon, NaN if the sun was never low enough to tell; and the most it can be."""
    order = np.argsort(elevation, kind="stable")
    elevation, sunlit, day = elevation[order], sunlit[order], day[order]
    if len(distinct(day)) < FEWEST_DAYS:
        return np.nan, np.nan
    below = int(np.append(0, np.cumsum(np.where(sunlit, -SUNLIT_COST, 1))).argmax())
    if len(distinct(day[:below])) < FEWEST_DAYS:
        lowest = float(elevation[0])
        return (0.0 if lowest < 2 * LOWEST_DEGREES else np.nan), lowest
    height = float(elevation[below - 1 : below + 1].mean())
    return (height if LOWEST_DEGREES <= height <= HIGHEST_DEGREES else 0.0), np.nan


def _filled_round(heights: FloatArray) -> FloatArray:
    """A sector that has not been seen is taken as the lower of the nearest two that have.

    >>> _filled_round(np.array([np.nan, 20, np.nan, 30, 10]))
    array([10., 20., 20., 30., 10.])
    """
    known = np.flatnonzero(np.isfinite(heights))
    if not len(known):
        return np.zeros(len(heights))
    after = np.searchsorted(known, np.arange(len(heights)))
    lower = np.minimum(heights[known[after - 1]], heights[known[after % len(known)]])
    return np.where(np.isfinite(heights), heights, lower)
