"""Bring weather onto slots."""

from collections.abc import Callable

import numpy as np

from dayahead.basics.series import SNOW_GAIN, key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray, IntArray, known_mean, ratio, steps
from dayahead.slots.readings import interval_means, on_slots

Weather = dict[str, FloatArray]
# A variable's clear-sky values over some slots, or None if it doesn't follow the sun.
ClearSky = Callable[[str, IntArray], FloatArray | None]

LONGEST_INTERVAL = 6 * HOUR
_SHORTEST_DAY = 23 * HOUR


def plain(weather: Weather) -> Weather:
    """Without the single sources and members."""
    return {name: values for name, values in weather.items() if not key_of(name).source}


def across_sources(weather: Weather, variable: str, count: int) -> FloatArray:
    """The variable, or else its mean over its sources, such as `ghi.a` and `ghi.b`."""
    if variable in weather:
        return weather[variable]
    columns = [weather[name] for name in sorted(weather) if key_of(name).variable == variable]
    return known_mean(np.array(columns)) if columns else np.full(count, np.nan)


def with_snow_gain(run: WeatherRun) -> WeatherRun:
    """Worked out within the run, since two runs may well differ on how deep the snow lies."""
    values = dict(run.values)
    for key in (key for key in map(key_of, run.values) if key.variable == "snow_depth"):
        if key._replace(variable="snowfall").name not in values and len(run.times) > 1:
            gain = 100 * steps(values[key.name]) * HOUR / steps(run.times)
            values[key._replace(variable=SNOW_GAIN).name] = np.fmax(gain, 0)
    return run.replacing(values=values)


def interval_ends(run: WeatherRun, step: int) -> FloatArray:
    """Each value lasts until the next stamp, unless rows are missing in between."""
    times, gaps = run.times, np.diff(run.times)
    extremes = any(key_of(name).variable.endswith(("_min", "_max")) for name in run.values)
    if (gaps >= _SHORTEST_DAY).all() and (len(gaps) or extremes):
        return times + np.where(np.append(gaps, DAY) <= DAY + HOUR, np.append(gaps, DAY), DAY)
    if len(times) < 2:
        return times + step
    before = np.concatenate([gaps[1:2] if len(gaps) > 1 else gaps, gaps[:-1]])
    after = np.append(gaps[1:], before[-1])
    lengths = np.minimum(gaps, np.maximum(before, after))
    return times + np.minimum(np.append(lengths, lengths[-1]), LONGEST_INTERVAL)


def resample(
    name: str, starts: FloatArray, ends: FloatArray, values: FloatArray, slots: IntArray,
    step: int, clear_sky: ClearSky,
) -> FloatArray:  # fmt: skip
    """Interval values as slot values.

    Shorter intervals are averaged. Longer ones are interpolated: irradiance through its
    clear-sky index, which keeps sunrise in its place, and rain as a rate. Snowfall becomes a rate
    in cm an hour, whatever the intervals.
    """
    if key_of(name).variable == "snowfall":
        values = values * HOUR / (ends - starts)
    placed = on_slots(starts, values, slots, step) if (ends - starts == step).all() else None
    if placed is not None:
        return placed
    if key_of(name).is_angle:
        east, north = (
            resample("", starts, ends, part(np.radians(values)), slots, step, clear_sky)
            for part in (np.sin, np.cos)
        )
        return np.degrees(np.arctan2(east, north)) % 360
    edges = np.append(slots, slots[-1] + step).astype(float)
    if key_of(name).variable == "precipitation":
        return interval_means(starts, ends, values * step / (ends - starts), edges)
    means = interval_means(starts, ends, values, edges)
    known = np.isfinite(values)
    if (ends - starts).max() <= step or not known.any():
        return means
    starts, ends, values = starts[known], ends[known], values[known]
    centres, middles = (starts + ends) / 2, slots + step / 2
    clear = clear_sky(name, slots)
    if clear is None and (ends - starts).min() >= _SHORTEST_DAY:
        return means
    if clear is None:
        return np.where(np.isfinite(means), np.interp(middles, centres, values), np.nan)
    total = np.append(0, np.cumsum(clear * step))
    clear_means = (np.interp(ends, edges, total) - np.interp(starts, edges, total)) / (
        ends - starts
    )
    lit = clear_means > 5
    if not lit.any():
        return means
    index = np.clip(ratio(values, clear_means)[lit], 0, 2)
    return np.where(np.isfinite(means), np.interp(middles, centres[lit], index) * clear, np.nan)
