"""Slots and local days. Times are seconds since 1970 in UTC; days are `date.toordinal()`."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.numerics.arrays import FloatArray, IntArray

MINUTE = 60
HOUR = 3600
DAY = 86400
YEAR_DAYS = 365.2425
MOST_DAYS_AHEAD = 7
GOLDEN_SECTION = 0.618034


@dataclass(frozen=True)
class Timeline:
    """Slots lie on the UTC grid, and each belongs to the local day in which it starts.

    `days_ahead` is the horizon: a forecast runs to the end of that many days after today.
    """

    zone: ZoneInfo
    step: int
    issue_time: time
    days_ahead: int = 1

    def slot_of(self, moment: float) -> int:
        return int(moment // self.step) * self.step

    def day_of(self, moment: float) -> int:
        return datetime.fromtimestamp(self.slot_of(moment), self.zone).toordinal()

    def day_start(self, day: int) -> int:
        """The start of the day's first slot."""
        return -self.slot_of(-self._at(day, time()))

    def slots(self, day: int, days: int = 1) -> IntArray:
        return np.arange(self.day_start(day), self.day_start(day + days), self.step, dtype=np.int64)

    def horizon(self, today: int) -> IntArray:
        """Every slot of today and of the days ahead."""
        return self.slots(today, self.days_ahead + 1)

    @property
    def leads(self) -> range:
        """The leads in days. Lead 1 takes in the rest of today as well as tomorrow."""
        return range(1, self.days_ahead + 1)

    def clock(self, day: int) -> IntArray:
        """The wall clock's seconds since midnight at each of the day's slots."""
        slots = self.slots(day)
        if len(slots) * self.step == DAY:
            return slots - self._at(day, time())
        local = (datetime.fromtimestamp(slot, self.zone) for slot in slots.tolist())
        return np.array([each.hour * HOUR + each.minute * MINUTE for each in local])

    def moments_in(self, slots: IntArray) -> list[list[int]]:
        """Every fifth minute of each slot, for what may change within one."""
        return (slots[:, None] + np.arange(0, self.step, 5 * MINUTE)).tolist()

    def issue_moment(self, day: int) -> int:
        """When the day-ahead forecast is due on `day`."""
        return self.moment_at(day, self.issue_time)

    def moment_at(self, day: int, clock: time) -> int:
        """A local time, kept within the day's slots.

        A time that a clock change repeats counts at its first occurrence; one that it skips
        comes as much later as the clocks moved.
        """
        return min(max(self._at(day, clock), self.day_start(day)), self.day_start(day + 1) - 1)

    def _at(self, day: int, clock: time) -> int:
        return _moment(day, clock, self.zone)


@lru_cache(64)
def _moment(day: int, clock: time, zone: ZoneInfo) -> int:
    return int(datetime.combine(date.fromordinal(day), clock, zone).timestamp())


def staggered(day: int, count: int) -> FloatArray:
    """Evenly spaced shares from 0 to 1, which start elsewhere each day, so that all get a turn.

    >>> staggered(1, 2).round(2), staggered(2, 2).round(2)
    (array([0.31, 0.81]), array([0.12, 0.62]))
    """
    return (np.arange(count) + day * GOLDEN_SECTION % 1) / count


def iso_time(moment: float) -> str:
    """
    >>> iso_time(1551398400)
    '2019-03-01T00:00:00Z'
    """
    return datetime.fromtimestamp(int(moment), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def days_of_month(first: date) -> range:
    return range(first.toordinal(), first.toordinal() + monthrange(first.year, first.month)[1])


def iso_day(day: int) -> str:
    return date.fromordinal(day).isoformat()
