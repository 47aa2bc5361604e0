"""Each series' recent raw readings."""

from array import array
from collections.abc import Iterable

import numpy as np

from dayahead.arrays import FloatArray, IntArray, filled
from dayahead.facts import AVAILABLE, COUNTER, LIMIT, METER, PLANT_SERIES
from dayahead.slots.counters import LONGEST_GAP, counter_power
from dayahead.slots.readings import CADENCE_GAPS, LONGEST_UNCHANGED, interval_means, slot_means

# A counter that rises faster than this many times the capacity has glitched.
FASTEST_RISE = 1.5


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
        count = self._count_before(np.nextafter(until, np.inf))
        return self._times[count - 1] if count else None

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
        return int(np.searchsorted(np.frombuffer(self._times), moment))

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


class Streams(dict[str, Stream]):
    """Streams by name, made as they are first asked for."""

    def __init__(self, step: int, capacity_kw: float, meter_on_change: bool = False) -> None:
        self._step, self._capacity_kw = step, capacity_kw
        self._holds = {LIMIT: np.inf, AVAILABLE: np.inf}
        if meter_on_change:
            self._holds[METER] = LONGEST_UNCHANGED

    def __missing__(self, name: str) -> Stream:
        return self.setdefault(name, Stream())

    def newest(self, names: Iterable[str], until: float = np.inf) -> float | None:
        times = (self[name].newest(until) for name in names if name in self)
        return max((time for time in times if time is not None), default=None)

    def observed(self) -> list[str]:
        return [name for name in self if name not in PLANT_SERIES]

    def means(self, slots: IntArray, until: float) -> dict[str, FloatArray]:
        """The mean of each slot that has ended by `until`, for each series that has any."""
        end = min(until // self._step * self._step, slots[-1] + self._step)
        means = {
            name: slot_means(
                name,
                *self[name].between(slots[0], end),
                slots,
                self._step,
                end,
                self._holds.get(name),
            )
            for name in sorted(self.keys() - {COUNTER})
        }
        if COUNTER in self:
            times, kwh = self[COUNTER].between(
                slots[0], min(np.nextafter(until, np.inf), end + LONGEST_GAP)
            )
            power = counter_power(times, kwh, self._step, FASTEST_RISE * self._capacity_kw)
            edges = np.append(slots, slots[-1] + self._step).astype(float)
            counted = interval_means(times[:-1], np.minimum(times[1:], end), power, edges)
            means[METER] = filled(means[METER], counted) if METER in means else counted
        return {name: values for name, values in means.items() if np.isfinite(values).any()}

    def forget_before(self, moment: float) -> None:
        for stream in self.values():
            stream.forget_before(moment)
