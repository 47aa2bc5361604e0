"""Bring weather runs onto slots, and tell which run speaks for each slot."""

from collections.abc import Callable

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR, Timeline
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray, IntArray, distinct, filled, known_mean, ratio
from dayahead.slots.readings import interval_means, on_slots

Weather = dict[str, FloatArray]
# A variable's clear-sky values over some slots, or None if it doesn't follow the sun.
ClearSky = Callable[[str, IntArray], FloatArray | None]

LONGEST_INTERVAL = 6 * HOUR
_SHORTEST_DAY = 23 * HOUR
MOST_RUNS = 200


def plain(weather: Weather) -> Weather:
    """Without the single sources and members."""
    return {name: values for name, values in weather.items() if not key_of(name).source}


def across_sources(weather: Weather, variable: str, count: int) -> FloatArray:
    """The variable, or else its mean over its sources, such as `ghi.a` and `ghi.b`."""
    if variable in weather:
        return weather[variable]
    columns = [weather[name] for name in sorted(weather) if key_of(name).variable == variable]
    return known_mean(np.array(columns).reshape(len(columns), count))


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
    clear-sky index, which keeps sunrise in its place, and rain as a rate.
    """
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


def merged(old: WeatherRun, new: WeatherRun) -> WeatherRun:
    """One run from two messages with the same issue time; the later wins where both speak."""
    times = distinct(np.append(old.times, new.times))
    values: Weather = {}
    for run in (old, new):
        at = np.searchsorted(times, run.times)
        for name, column in run.values.items():
            whole = values.setdefault(name, np.full(len(times), np.nan))
            whole[at] = filled(column, whole[at])
    return WeatherRun(issued=new.issued, times=times, values=values)


def _differently_spaced(one: WeatherRun, other: WeatherRun) -> bool:
    gaps, other_gaps = ({*np.diff(run.times).tolist()} for run in (one, other))
    return bool(
        gaps and other_gaps and gaps != other_gaps and one.values.keys().isdisjoint(other.values)
    )


class RunBook:
    """The weather runs that still matter."""

    def __init__(self, timeline: Timeline, clear_sky: ClearSky, max_age: float = 7 * DAY) -> None:
        self._max_age = max_age
        self._step = timeline.step
        # A run is read until it is stale, and then for the whole horizon. A day may have 25 hours.
        self._reach = max_age + (timeline.days_ahead + 1) * DAY + HOUR
        self._clear_sky = clear_sky
        self.runs: dict[int, WeatherRun] = {}
        self._on_slots: dict[int, tuple[int, Weather]] = {}

    def add(self, run: WeatherRun) -> WeatherRun:
        # Sources that are issued in the same second may have intervals of different lengths.
        while run.issued in self.runs and _differently_spaced(self.runs[run.issued], run):
            run = run.replacing(issued=run.issued + 1)
        if run.issued in self.runs:
            run = merged(self.runs[run.issued], run)
        self.runs[run.issued] = run
        self._on_slots.pop(run.issued, None)
        if members := {name for name in run.values if key_of(name).is_ensemble_member}:
            # An ensemble is bulky, and only its latest runs are of use.
            for earlier in [
                r
                for r in self.runs.values()
                if r.issued < run.issued - DAY and members & r.values.keys()
            ]:
                values = {name: v for name, v in earlier.values.items() if name not in members}
                self.runs[earlier.issued] = earlier.replacing(values=values)
                self._on_slots.pop(earlier.issued, None)
        if len(self.runs) > MOST_RUNS:
            self.drop(min(self.runs))
        return run

    def repeats(self, run: WeatherRun) -> bool:
        """Whether this is the last run again under a new issue time, as a stuck feed sends."""
        alike = [
            r
            for r in self.runs.values()
            if r.issued < run.issued and r.values.keys() == run.values.keys()
        ]
        last = max(alike, key=lambda each: each.issued, default=None)
        return (
            last is not None
            and np.array_equal(last.times, run.times)
            and all(
                np.array_equal(v, last.values[n], equal_nan=True) for n, v in run.values.items()
            )
        )

    def newest(self, now: float) -> int | None:
        return max((issued for issued in self.runs if issued <= now), default=None)

    def as_of(self, moment: float, slots: IntArray) -> Weather:
        """Each slot's values from the newest run issued by `moment` that is not stale."""
        weather: Weather = {}
        for issued, run in sorted(self.runs.items()):
            if not 0 <= moment - issued <= self._max_age or run.times[-1] + DAY <= slots[0]:
                continue
            start, columns = self._slotted(run)
            offset = int(start - slots[0]) // self._step
            for name, column in columns.items():
                first, end = max(offset, 0), min(offset + len(column), len(slots))
                if first < end:
                    whole = (
                        weather[name]
                        if name in weather
                        else weather.setdefault(name, np.full(len(slots), np.nan))
                    )
                    part = column[first - offset : end - offset]
                    np.copyto(whole[first:end], part, where=part == part)
        return {name: column for name, column in weather.items() if np.isfinite(column).any()}

    def forget_before(self, moment: float) -> None:
        """Drop the runs that were stale by `moment`."""
        for issued in [issued for issued in self.runs if issued < moment - self._max_age]:
            self.drop(issued)

    def drop(self, issued: int) -> None:
        del self.runs[issued]
        self._on_slots.pop(issued, None)

    def _slotted(self, run: WeatherRun) -> tuple[int, Weather]:
        if run.issued not in self._on_slots:
            first = max(run.times[0], run.issued - 2 * DAY)
            start = int(first // self._step) * self._step
            ends = interval_ends(run, self._step)
            end = min(ends[-1], run.issued + self._reach)
            slots = np.arange(start, max(end, start + 1), self._step).astype(np.int64)
            self._on_slots[run.issued] = (
                start,
                {
                    name: resample(
                        name, run.times, ends, values, slots, self._step, self._clear_sky
                    )
                    for name, values in run.values.items()
                },
            )
        return self._on_slots[run.issued]
