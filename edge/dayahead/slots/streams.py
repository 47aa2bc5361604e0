"""Each series' recent raw readings."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable
from math import nextafter

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import BATTERY_SOC, STATES, THROTTLED
from dayahead.numerics.arrays import FloatArray, IntArray, filled, known_mean
from dayahead.site import Site
from dayahead.slots.counters import LONGEST_GAP, counter_power
from dayahead.slots.readings import CADENCE_GAPS, LONGEST_UNCHANGED, interval_means, slot_means

# A counter that rises faster than this many times the capacity has glitched.
FASTEST_RISE = 1.5
# In seconds, for weather and single inverters: the first for up to so many series, then the others.
RESOLUTIONS, FINEST_STREAMS = (10, 20, 30, 60, 150, 300), 24
QUIET_PART = HOUR // 2
# Unlike the sun, a battery or a machine can hold one power for hours.
STEADY_BESIDE = 6 * HOUR
# After this long, a silent inverter or device is taken to be gone for good.
LONGEST_ABSENCE = 14 * DAY

Means = dict[str, FloatArray]


class Stream:
    """One series. The order in which readings arrive doesn't matter, nor do repeats."""

    def __init__(self) -> None:
        self._times, self._values = array("d"), array("d")
        self._ordered_to = 0

    def add(self, time: float, value: float) -> None:
        if self._ordered_to == len(self._times) and (not self._times or time > self._times[-1]):
            self._ordered_to += 1
        self._times.append(time)
        self._values.append(value)

    def extend(self, times: FloatArray, values: FloatArray) -> None:
        self._times.frombytes(times.tobytes())
        self._values.frombytes(values.tobytes())

    def newest(self, until: float = np.inf) -> float | None:
        count = self._count_before(nextafter(until, np.inf))
        return self._times[count - 1] if count else None

    def latest(self, until: float) -> tuple[float, float]:
        """The stamp and the value of the newest reading by then, or two NaN."""
        count = self._count_before(nextafter(until, np.inf))
        return (self._times[count - 1], self._values[count - 1]) if count else (np.nan, np.nan)

    def between(self, start: float, end: float) -> tuple[FloatArray, FloatArray]:
        """The readings from `start` up to `end`, after the few earlier ones that they depend on."""
        part = slice(self._context_start(start), self._count_before(end))
        return np.frombuffer(self._times[part]), np.frombuffer(self._values[part])

    def forget_before(self, moment: float) -> None:
        first = self._context_start(moment)
        del self._times[:first], self._values[:first]
        self._ordered_to = len(self._times)

    def _context_start(self, moment: float) -> int:
        return max(self._count_before(moment) - CADENCE_GAPS - 1, 0)

    def _count_before(self, moment: float) -> int:
        self._order()
        return bisect_left(self._times, moment)

    def _order(self) -> None:
        if self._ordered_to == len(self._times):
            return
        # Only the tail that the stragglers fall into is sorted again.
        earliest = min(self._times[self._ordered_to :])
        start = int(np.searchsorted(np.frombuffer(self._times)[: self._ordered_to], earliest))
        # Reversed, so that of two readings with one stamp the later to arrive stays.
        times, kept = np.unique(np.frombuffer(self._times[start:])[::-1], return_index=True)
        self._values[start:] = array("d", np.frombuffer(self._values[start:])[::-1][kept].tobytes())
        self._times[start:] = array("d", times.tobytes())
        self._ordered_to = len(self._times)


class Streams(dict[SeriesKey, Stream]):
    """Each series' stream, made as it is first asked for."""

    def __init__(self, site: Site) -> None:
        self._step, self._capacity_kw = site.timeline.step, site.site.capacity_kw or np.inf
        self._on_change, self._parts_on_change = site.meter.on_change, site.inputs_on_change
        self._beside_on_change = {
            site.input_series(each) for each in site.inputs if each.sent_on_change
        }

    def __missing__(self, key: SeriesKey) -> Stream:
        return self.setdefault(key, Stream())

    def resolution(self, key: SeriesKey) -> int:
        """A series keeps one reading in so many seconds. That bounds memory."""
        if key.is_setting or not (key.part or key.is_weather):
            return 1
        # A counter's stamps go into its power.
        needed = 0 if key.is_counter else len(self) * RESOLUTIONS[0] / FINEST_STREAMS
        return next((each for each in RESOLUTIONS if each >= needed), RESOLUTIONS[-1])

    def newest(self, keys: Iterable[SeriesKey], until: float = np.inf) -> float | None:
        times = (self[key].newest(until) for key in keys if key in self)
        return max((time for time in times if time is not None), default=None)

    def latest(self, key: SeriesKey, until: float) -> tuple[float, float]:
        return self[key].latest(until) if key in self else (np.nan, np.nan)

    def metered(self) -> list[SeriesKey]:
        return [key for key in self if key.is_metered]

    def parts_of(self, variable: str, at: float) -> list[SeriesKey]:
        """The series of a variable beside the meter that are not long gone."""
        return [key for key in self if key.variable == variable and self._is_present(key, at)]

    def _is_present(self, key: SeriesKey, at: float, until: float = np.inf) -> bool:
        """Heard from by `until`, and not long gone `at`."""
        return (self[key].newest(until) or 0) > at - LONGEST_ABSENCE

    def held(self) -> list[SeriesKey]:
        """The series of readings that count until the next comes."""
        keys = (key for key in self if not (key.is_setting or key.is_counter))
        return [key for key in keys if self._hold(key, np.empty(0)) is not None]

    def observed(self) -> list[SeriesKey]:
        return [key for key in self if key.is_weather]

    def means(self, slots: IntArray, until: float) -> tuple[Means, Means]:
        """The mean of each slot that has ended by `until`: by name, and the meter's by part.

        A series with no value is left out, and so are the limit and the availability.
        """
        end = min(until // self._step * self._step, slots[-1] + self._step)
        means, parts = Means(), Means()
        beside: dict[str, list[FloatArray]] = {}
        # In this order a counter comes before its power, which then has the last word.
        for key in sorted(key for key in self if not key.is_setting):
            if key.is_counter:
                parts[key.part] = self._counted(key, slots, until, end)
                continue
            found = self.means_of(key, slots, end)
            if key.is_power:
                parts[key.part] = filled(found, parts.get(key.part, np.nan))
            elif not key.is_beside_meter:
                means[key.name] = found
            elif self._is_present(key, slots[0], end):
                beside.setdefault(key.variable, []).append(found)
        means |= {variable: _joined(variable, each) for variable, each in beside.items()}
        return _with_values(means), _with_values(parts)

    def means_of(self, key: SeriesKey, slots: IntArray, end: float) -> FloatArray:
        """One stream's own means, up to the end of a slot."""
        times, values = self[key].between(slots[0], end)
        return slot_means(key, times, values, slots, self._step, end, self._hold(key, values))

    def _hold(self, key: SeriesKey, values: FloatArray) -> FloatArray | float | None:
        if self._on_change and (key.is_metered or (key.is_beside_meter and not key.part)):
            return LONGEST_UNCHANGED
        if not key.part:
            return None
        if key.variable in STATES:
            return LONGEST_UNCHANGED
        if key.is_beside_meter and key.variable in self._beside_on_change:
            return np.where(values == 0, LONGEST_UNCHANGED, STEADY_BESIDE)
        if self._parts_on_change and key.is_power:
            # Only an idle inverter rests for long. One that was producing has gone silent.
            return np.where(values == 0, LONGEST_UNCHANGED, max(QUIET_PART, self._step))
        return None

    def _counted(self, key: SeriesKey, slots: IntArray, until: float, end: float) -> FloatArray:
        times, kwh = self[key].between(
            slots[0], min(np.nextafter(until, np.inf), end + LONGEST_GAP)
        )
        power = counter_power(times, kwh, self._step, FASTEST_RISE * self._capacity_kw)
        edges = np.append(slots, slots[-1] + self._step).astype(float)
        return interval_means(times[:-1], np.minimum(times[1:], end), power, edges)

    def forget_before(self, moment: float) -> None:
        for stream in self.values():
            stream.forget_before(moment)


def _with_values(means: Means) -> Means:
    return {name: values for name, values in sorted(means.items()) if np.isfinite(values).any()}


def _joined(variable: str, parts: list[FloatArray]) -> FloatArray:
    """A series beside the meter, from its phases or devices. A sum needs them all."""
    table = np.array(parts)
    if variable == THROTTLED:
        return np.fmax.reduce(table)
    return known_mean(table) if variable == BATTERY_SOC else table.sum(axis=0)
