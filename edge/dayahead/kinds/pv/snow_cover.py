"""How much of the panels the forecast's snow will cover, and how soon it slides off at this plant.

After Marion, Schaefer, Caine and Sanchez 2013, Solar Energy 97, 112-121: a fall covers the panels,
and a share of their height clears in each hour in which

    air temperature > irradiance on the panels / -80 W/m² per °C

As in Ryberg and Freeman 2017, NREL/TP-6A20-68705, bare ground means bare panels. Arrays differ far
more than that allows, so it is run for four sorts, and the plant's own snow days weigh them.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from dayahead.basics.series import SNOW, SNOW_GAIN
from dayahead.basics.timeline import HOUR
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import STANDARD_IRRADIANCE
from dayahead.kinds.pv.snow import THAW_C
from dayahead.memory.library import WEATHER_PARTS, PastDay
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, even_overlaps, filled, regrouped
from dayahead.slots.weather import Weather, across_sources

# Marion's: the share that slides in an hour is this times the sine of the tilt.
SLIDING = 0.197
W_M2_A_DEGREE = 80.0
# Ours: each degree of thaw adds this share an hour, which is all that clears a flat array.
MELTING = 0.03
# This much snow covers the panels, and they then give this share. Less on the ground is none.
COVERING_CM, THROUGH_SNOW, LEAST_DEPTH_M = 2.0, 0.03, 0.01
# Bare panels often make no more than this share of the model's output, so more says nothing.
NEARLY_BARE = 0.75
# A day's error in the share that is free, at which a sort's weight falls to 1/e.
TELLING_ERROR = 0.3
# No sort's weight falls so far that it can't come back, as when staff begin to sweep.
LEAST_WEIGHT = 0.03
# After more days without a record, the cover is forgotten.
LONGEST_GAP_DAYS = 3
# Readings over this share of the model's, in the last bright hours, show bare panels.
BARE_SHARE, TELLING_HOURS = 0.5, 2


class Sort(NamedTuple):
    """How an array lets go of snow, and how likely a fixed array and a tracker are to be so."""

    priors: tuple[float, float]
    # The air's temperature above which it clears.
    clears_at_c: float = 0.0
    warms_in_sun: bool = False
    heeds_the_ground: bool = True


# One that sheds it at once; Marion's; one that keeps it until the air thaws; and one that keeps it
# longer than the feed gives reason for, which also stands for a feed that is wrong.
SORTS = (
    Sort((0.1, 0.8), -np.inf),
    Sort((0.3, 0.12), warms_in_sun=True),
    Sort((0.5, 0.04)),
    Sort((0.1, 0.04), THAW_C, heeds_the_ground=False),
)


class SnowWeather(NamedTuple):
    """Intervals of `hours` each. `fall` is in cm an hour, and outputs are shares of capacity."""

    hours: float
    fall: FloatArray
    depth: FloatArray
    temp_air: FloatArray
    modelled: FloatArray
    measured: FloatArray

    @classmethod
    def of(cls, hours: float, weather: Weather, modelled: FloatArray, measured: FloatArray) -> Self:
        fall, depth, gain, temp_air = (
            across_sources(weather, name, len(modelled)) for name in (*SNOW, "temp_air")
        )
        fall = np.maximum(filled(fall, filled(gain, 0)), 0)
        return cls(hours, fall, depth, temp_air, filled(modelled, 0), measured)

    def seen(self, looks_covered: bool) -> tuple[int, float] | None:
        """The last bright interval that was measured, and the cover then, if the readings tell."""
        bright = (self.modelled > 0.25 * self.modelled.max()) & np.isfinite(self.measured)
        if not len(last := np.flatnonzero(bright)[-round(TELLING_HOURS / self.hours) :]):
            return None
        share = self.measured[last].sum() / self.modelled[last].sum()
        if share > BARE_SHARE:
            return int(last[-1]), 0.0
        return (int(last[-1]), 1 - max(share - THROUGH_SNOW, 0)) if looks_covered else None


class SnowState(NamedTuple):
    """Each sort's cover, and its weight by how it has foretold the days so far."""

    tilt: float
    covers: FloatArray
    weights: FloatArray

    def through(self, weather: SnowWeather, looks_covered: bool) -> tuple[FloatArray, Self]:
        """Each sort's cover in each interval, and the state after them."""
        weights, expected = self.weights, weather.modelled * np.isfinite(weather.measured)
        if expected.any():
            free = 1 - self._covered(weather, None) @ expected / expected.sum()
            made = min(filled(weather.measured, 0).sum() / expected.sum() / NEARLY_BARE, 1)
            # Part of a day tells less.
            told = min(expected.sum() * weather.hours, 1)
            weights = weights * np.exp(-told * np.abs(free - made) / TELLING_ERROR)
            weights = np.maximum(weights / weights.sum(), LEAST_WEIGHT)
        covered = self._covered(weather, weather.seen(looks_covered))
        return covered, self._replace(covers=covered[:, -1], weights=weights / weights.sum())

    def _covered(self, weather: SnowWeather, seen: tuple[int, float] | None) -> FloatArray:
        """Sorts by intervals: the share that is covered at the end of each."""
        rows, bare_ground = [], (weather.depth < LEAST_DEPTH_M) & (weather.fall == 0)
        sun = weather.modelled * STANDARD_IRRADIANCE / W_M2_A_DEGREE
        for sort, cover in zip(SORTS, self.covers.tolist(), strict=True):
            # With no temperature, the air is taken to be just under freezing.
            thaw = filled(weather.temp_air, -1.0) - sort.clears_at_c
            sliding = (thaw + sort.warms_in_sun * sun > 0) * SLIDING * math.sin(self.tilt)
            changes = weather.fall / COVERING_CM - sliding - MELTING * np.maximum(thaw, 0)
            changes[bare_ground & sort.heeds_the_ground] = -np.inf
            for at, change in enumerate((changes * weather.hours).tolist()):
                cover = seen[1] if seen and seen[0] == at else min(max(cover + change, 0.0), 1.0)
                rows.append(cover)
        return np.reshape(rows, (len(SORTS), -1))


def snow_cover_free(physics: SolarPhysics, situation: Situation) -> FloatArray | None:
    """For each slot, the share of bare panels' output. None if the feed tells of no snow."""
    hours, count = situation.kind.timeline.step / HOUR, len(situation.times)
    if not any(np.isfinite(across_sources(situation.weather, n, count)).any() for n in SNOW):
        return None
    state = situation.once("snow cover", partial(_as_today_began, physics, situation))
    weather = SnowWeather.of(hours, situation.weather, situation.modelled, situation.measured)
    if not (state.covers.any() or weather.fall.any() or situation.snow_today):
        return np.ones(count)
    covered, state = state.through(weather, bool(situation.snow_today))
    free = 1 - (1 - THROUGH_SNOW) * (state.weights @ covered)
    return np.where(free < NEARLY_BARE, free, 1)


def _as_today_began(physics: SolarPhysics, situation: Situation) -> SnowState:
    planes, bare, last = physics.array.planes, np.zeros(len(SORTS)), 0
    tracks = 2 * sum(p.share for p in planes if p.tracker) > sum(p.share for p in planes)
    tilt = math.radians(max(p.max_rotation if p.tracker else p.tilt for p in planes))
    state = SnowState(tilt, bare, np.array([sort.priors[tracks] for sort in SORTS]))
    for past in (past for past in situation.past if past.day < situation.today):
        if past.day - last > LONGEST_GAP_DAYS:
            state = state._replace(covers=bare)
        if state.covers.any() or past.record.snow or past.once("snows", partial(_snows, past)):
            weather = past.once("snow weather", partial(_weather_of, past))
            state = state.through(weather, past.record.snow)[1]
        last = past.day
    return state._replace(covers=bare) if situation.today - last > LONGEST_GAP_DAYS else state


def _snows(past: PastDay) -> bool:
    forecast = past.record.forecast
    return any((forecast[name] > 0).any() for name in ("snowfall", SNOW_GAIN) if name in forecast)


def _weather_of(past: PastDay) -> SnowWeather:
    parts = even_overlaps(len(past.power), WEATHER_PARTS)
    modelled, measured = regrouped(np.array([past.modelled, past.power]), parts)
    return SnowWeather.of(24 / WEATHER_PARTS, dict(past.record.forecast), modelled, measured)
