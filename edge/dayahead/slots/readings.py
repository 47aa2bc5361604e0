"""Turn readings of any rate into time-weighted slot means."""

from array import array

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dayahead.arrays import FloatArray, IntArray, ratio
from dayahead.timeline import HOUR

# The number of earlier gaps from which a reading's cadence is judged.
CADENCE_GAPS = 6
MIN_COVERAGE = 0.5


def is_angle(name: str) -> bool:
    return "direction" in name


def hold_until(times: FloatArray, end: float, step: int) -> FloatArray:
    """When each reading stops counting.

    A reading holds until the next, unless that takes longer than both a slot and 1.5 times the
    meter's cadence. Then the meter was silent, and the reading holds for one cadence.
    """
    gaps = np.diff(times, append=end)
    earlier = np.concatenate([np.full(CADENCE_GAPS, np.inf), gaps[:-1]])
    cadence = sliding_window_view(earlier, CADENCE_GAPS).min(axis=1)
    cadence = np.where(cadence <= 1.1 * HOUR, cadence, step)
    return times + np.where(gaps <= np.maximum(step, 1.5 * cadence), gaps, cadence)


def interval_means(
    starts: FloatArray,
    ends: FloatArray,
    values: FloatArray,
    edges: FloatArray,
    min_coverage: float = MIN_COVERAGE,
) -> FloatArray:
    """Mean of a step function between each pair of edges; NaN where too little is covered.

    >>> starts, ends = np.array([0.0, 10.0]), np.array([10.0, 20.0])
    >>> interval_means(starts, ends, np.array([3.0, 6.0]), np.array([0.0, 15.0, 30.0]))
    array([ 4., nan])
    """
    if not len(starts):
        return np.full(len(edges) - 1, np.nan)
    # Summed piece by piece rather than from a running total, so that no mean depends, even in
    # its last bit, on the values outside its own interval.
    cuts = np.unique(np.concatenate([starts, ends, edges]))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    source = np.searchsorted(starts, cuts[:-1], "right") - 1
    covered = (source >= 0) & (cuts[:-1] < ends[source]) & np.isfinite(values[source])
    target = np.searchsorted(edges, cuts[:-1], "right")[covered] - 1
    share = np.diff(cuts)[covered] / np.diff(edges)[target]
    coverage = np.bincount(target, share, len(edges) - 1)
    total = np.bincount(target, share * values[source[covered]], len(edges) - 1)
    return np.where(coverage >= min_coverage, ratio(total, coverage), np.nan)


class Stream:
    """One series' recent readings. Their order of arrival doesn't matter, nor do repeats."""

    def __init__(self, name: str, step: int) -> None:
        self.name = name
        self._step = step
        self._times, self._values = array("d"), array("d")
        self._ordered = True

    def add(self, time: float, value: float) -> None:
        if self._times and time <= self._times[-1]:
            self._ordered = False
        self._times.append(time)
        self._values.append(value)

    def newest(self) -> float | None:
        self._order()
        return self._times[-1] if self._times else None

    def means(self, slots: IntArray, until: float) -> FloatArray:
        """The mean of each slot that has ended by `until`, from the readings before then."""
        end = min(until // self._step * self._step, slots[-1] + self._step)
        first, last = self._context_start(slots[0]), self._count_before(end)
        if last <= first:
            return np.full(len(slots), np.nan)
        times, values = np.array(self._times[first:last]), np.array(self._values[first:last])
        ends = hold_until(times, end, self._step)
        edges = np.append(slots, slots[-1] + self._step).astype(float)
        if not is_angle(self.name):
            return interval_means(times, ends, values, edges)
        east, north = (
            interval_means(times, ends, part(np.radians(values)), edges)
            for part in (np.sin, np.cos)
        )
        return np.degrees(np.arctan2(east, north)) % 360

    def forget_before(self, moment: float) -> None:
        """Drop old readings, but for the few that later slots still depend on."""
        first = self._context_start(moment)
        del self._times[:first], self._values[:first]

    def _context_start(self, moment: float) -> int:
        return max(self._count_before(moment) - CADENCE_GAPS - 1, 0)

    def _count_before(self, moment: float) -> int:
        self._order()
        return int(np.searchsorted(np.frombuffer(self._times), moment))

    def _order(self) -> None:
        if not self._ordered:
            # Reversed, so that of two readings with one stamp the later to arrive stays.
            times, kept = np.unique(np.array(self._times)[::-1], return_index=True)
            self._times = array("d", times.tobytes())
            self._values = array("d", np.array(self._values)[::-1][kept].tobytes())
            self._ordered = True
