"""How much of the panels the forecast's snow will cover, and how soon it slides off at this plant.

After Marion, Schaefer, Caine and Sanchez 2013, Solar Energy 97, 112-121: a fall covers the panels,
and a share of their height clears in each hour in which

    air temperature > irradiance on the panels / -80 W/m² per °C

As in Ryberg and Freeman 2017, NREL/TP-6A20-68705, bare ground means bare panels. Arrays differ far
more than that allows, so it is run for three sorts, and the plant's own snow days weigh them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dayahead.basics.series import SNOW
from dayahead.basics.timeline import HOUR
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import STANDARD_IRRADIANCE
from dayahead.memory.library import WEATHER_PARTS, PastDay
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, even_overlaps, filled, regrouped, steps
from dayahead.slots.weather import Weather, across_sources

# Marion's: the share that slides in an hour is this times the sine of the tilt.
SLIDING = 0.197
W_M2_A_DEGREE = 80.0
# Ours: each degree of thaw adds this share an hour, which is all that clears a flat array.
MELTING = 0.03
# This much snow covers the panels, and they then give this share. Less on the ground is none.
COVERING_CM, THROUGH_SNOW, LEAST_DEPTH_M = 2.0, 0.03, 0.01
# A day's error in the share that is free, at which a sort's weight falls to 1/e.
TELLING_ERROR = 0.4
# Readings over this share of the model's, in the last bright hours, show bare panels.
BARE_SHARE, TELLING_HOURS = 0.5, 2


class Sort(NamedTuple):
    """How an array lets go of snow, and how likely a fixed array and a tracker are to be so."""

    holds_snow: bool
    warms_in_sun: bool
    priors: tuple[float, float]


# One that sheds it at once; Marion's; and one that keeps it until the air thaws.
SORTS = Sort(False, True, (0.1, 0.8)), Sort(True, True, (0.3, 0.15)), Sort(True, False, (0.6, 0.05))


class SnowWeather(NamedTuple):
    """Intervals of `hours` each. `fall` is in cm an hour, and outputs are shares of capacity."""

    hours: float
    fall: FloatArray
    depth: FloatArray
    temp_air: FloatArray
    modelled: FloatArray
    measured: FloatArray

    @classmethod
    def of(
        cls, hours: float, weather: Weather, modelled: FloatArray, measured: FloatArray
    ) -> "SnowWeather":
        fall, depth, temp_air = (
            across_sources(weather, name, len(modelled)) for name in (*SNOW, "temp_air")
        )
        fall = np.maximum(filled(fall, filled(100 * steps(depth) / hours, 0)), 0)
        return cls(hours, fall, depth, temp_air, filled(modelled, 0), measured)


def snow_cover_free(physics: SolarPhysics, situation: Situation) -> FloatArray | None:
    """For each slot, the share of bare panels' output. None if the feed tells of no snowfall."""
    hours, count = situation.kind.timeline.step / HOUR, len(situation.times)
    if not _tells_of_snow(situation.weather, count):
        return None
    covers, weights = situation.once("snow cover", partial(_learned, physics, situation))
    weather = SnowWeather.of(hours, situation.weather, situation.modelled, situation.measured)
    if not (any(covers) or weather.fall.any() or situation.snow_today):
        return np.ones(count)
    seen = _seen(weather, bool(situation.snow_today))
    runs = [
        _covered(physics, sort, cover, weather, seen)
        for sort, cover in zip(SORTS, covers, strict=True)
    ]
    return 1 - (1 - THROUGH_SNOW) * (weights @ np.array(runs))


def _tells_of_snow(weather: Weather, count: int) -> bool:
    return any(np.isfinite(across_sources(weather, name, count)).any() for name in SNOW)


def _learned(physics: SolarPhysics, situation: Situation) -> tuple[list[float], FloatArray]:
    """Each sort's cover as today began, and its weight by how it foretold the past days."""
    tracks = sum(plane.share * bool(plane.tracker) for plane in physics.array.planes) > 0.5
    weights, covers = np.array([sort.priors[tracks] for sort in SORTS]), [0.0] * len(SORTS)
    last = 0
    for past in (past for past in situation.past if past.day < situation.today):
        covers, last = covers if past.day == last + 1 else [0.0] * len(SORTS), past.day
        if not (any(covers) or past.record.snow or past.once("snows", partial(_snows, past))):
            continue
        weather = past.once("snow weather", partial(_weather_of, past))
        both = weather.modelled * np.isfinite(weather.measured)
        seen, errors = _seen(weather, past.record.snow), np.zeros(len(SORTS))
        for at, sort in enumerate(SORTS):
            if both.any():
                free = 1 - _covered(physics, sort, covers[at], weather, None) @ both / both.sum()
                errors[at] = abs(free - min(filled(weather.measured, 0).sum() / both.sum(), 1))
            covers[at] = _covered(physics, sort, covers[at], weather, seen)[-1]
        # None falls so far that it can't come back, as when staff begin to sweep.
        weights = weights * np.exp(-errors / TELLING_ERROR)
        weights = np.maximum(weights / weights.sum(), 0.01)
    return covers if last == situation.today - 1 else [0.0] * len(SORTS), weights / weights.sum()


def _snows(past: PastDay) -> bool:
    forecast = past.record.forecast
    return any((forecast[name] > 0).any() for name in SNOW if name in forecast)


def _weather_of(past: PastDay) -> SnowWeather:
    curves = regrouped(
        np.array([past.modelled, past.power]), even_overlaps(len(past.power), WEATHER_PARTS)
    )
    return SnowWeather.of(24 / WEATHER_PARTS, dict(past.record.forecast), *curves)


def _seen(weather: SnowWeather, looks_covered: bool) -> tuple[int, float] | None:
    """The last bright interval that was measured, and the cover then, if the readings tell it."""
    bright = weather.modelled > 0.25 * weather.modelled.max()
    last = np.flatnonzero(bright & np.isfinite(weather.measured))[
        -round(TELLING_HOURS / weather.hours) :
    ]
    if not len(last):
        return None
    share = weather.measured[last].sum() / weather.modelled[last].sum()
    if share > BARE_SHARE:
        return int(last[-1]), 0.0
    return (int(last[-1]), 1 - max(share - THROUGH_SNOW, 0)) if looks_covered else None


def _covered(
    physics: SolarPhysics,
    sort: Sort,
    cover: float,
    weather: SnowWeather,
    seen: tuple[int, float] | None,
) -> FloatArray:
    """The share that is covered at the end of each interval."""
    if not sort.holds_snow:
        return np.zeros(len(weather.fall))
    tilt = max(
        plane.max_rotation if plane.tracker else plane.tilt for plane in physics.array.planes
    )
    warmth = (
        weather.temp_air
        + sort.warms_in_sun * weather.modelled * STANDARD_IRRADIANCE / W_M2_A_DEGREE
    )
    sliding = SLIDING * math.sin(math.radians(tilt))
    # With no temperature, it is taken to slide in the sun.
    warm = np.where(np.isfinite(warmth), warmth > 0, weather.modelled > 0)
    changes = weather.fall / COVERING_CM - warm * sliding - MELTING * np.fmax(weather.temp_air, 0)
    changes = np.where((weather.depth < LEAST_DEPTH_M) & (weather.fall == 0), -np.inf, changes)
    covers = []
    for at, change in enumerate((changes * weather.hours).tolist()):
        cover = seen[1] if seen and seen[0] == at else min(max(cover + change, 0.0), 1.0)
        covers.append(cover)
    return np.array(covers)
