"""The readings, weather runs and past days that a site has seen."""

import numpy as np

from dayahead.arrays import FloatArray, filled
from dayahead.facts import METER, Day, Learned, Slots, WeatherRun
from dayahead.features.kind import Kind
from dayahead.features.library import DayLibrary, PastDay, in_parts
from dayahead.features.situation import Situation
from dayahead.quality.weather import screened
from dayahead.slots.readings import Stream
from dayahead.slots.weather import RunBook, Weather
from dayahead.timeline import DAY

# Raw readings stay for this many days behind the newest finished day, so late ones still count.
OPEN_DAYS = 2
LONGEST_OPEN_DAYS = 14


class Knowledge:
    """The trainer builds its rows from this very class, so they match what the daemon sees."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.timeline = kind.timeline
        self.streams: dict[str, Stream] = {}
        self.runs = RunBook(self.timeline, kind.course)
        self.library = DayLibrary(kind)
        self.sealed_day: int | None = None
        self._changed_days: set[int] = set()
        self._latest_span = (0, 0, 0)
        self._looked_at = 0

    def restore(self, learned: Learned) -> None:
        for record in learned.days:
            self.library.add(record)
        for run in learned.runs:
            self.runs.add(run)
        for readings in learned.readings:
            for time, value in zip(readings.times, readings.values, strict=True):
                self.add_reading(readings.name, time, value)
        self.sealed_day = learned.progress.sealed_day
        # Days that were closed before the facts were saved need no closing again.
        today = 0 if learned.progress.now is None else self.timeline.day_of(learned.progress.now)
        self._changed_days = {day for day in self._changed_days if day >= today}

    def possible(self, name: str, values: FloatArray) -> FloatArray:
        """The values, with those that can't be real made NaN."""
        if name == METER:
            return np.where(self.kind.possible(values / self.kind.capacity), values, np.nan)
        return screened(name, values)

    def add_reading(self, name: str, time: float, value: float) -> bool:
        """Take a possible reading; False if its day is sealed."""
        day, start, end = self._latest_span
        if not start <= time < end:
            day = self.timeline.day_of(time)
            self._latest_span = day, self.timeline.day_start(day), self.timeline.day_start(day + 1)
        if self.sealed_day is not None and day < self.sealed_day:
            return False
        if name not in self.streams:
            self.streams[name] = Stream(name, self.timeline.step)
        self.streams[name].add(time, value)
        self._changed_days.add(day)
        return True

    def add_run(self, run: WeatherRun) -> WeatherRun:
        values = {name: screened(name, column) for name, column in run.values.items()}
        return self.runs.add(WeatherRun(issued=run.issued, times=run.times, values=values))

    def close_days(self, today: int) -> list[tuple[PastDay | None, list[Slots]]]:
        """Finish each earlier day that has new readings.

        Gives its slots, and its entry in the library unless nothing usable is known of it.
        """
        closed = []
        # A day without readings still joins the library, for the sake of its weather forecast.
        if today - 1 not in self.library.days and today - 1 != self._looked_at:
            self._looked_at = today - 1
            self._changed_days.add(today - 1)
        for day in sorted(day for day in self._changed_days if day < today):
            self._changed_days.remove(day)
            end = self.timeline.day_start(day + 1)
            means = self._means(day, end)
            times = self.timeline.slots(day).astype(float)
            slots = [Slots(name=name, times=times, values=means[name]) for name in means]
            record = self._record(day, means, end)
            usable = record.forecast or np.isfinite(record.power_kw[self.kind.clear(day) > 0]).any()
            closed.append((self.library.add(record) if usable else None, slots))
        return closed

    def seal(self, today: int) -> None:
        """Let go of what is too old to change.

        Age counts from the meter's newest reading, so its backlog after an outage still fits.
        """
        newest = {
            name: min(today, self.timeline.day_of(time))
            for name, stream in self.streams.items()
            if (time := stream.newest()) is not None
        }
        if not newest:
            return
        # A dead meter must not make weather readings pile up without end.
        day = max(newest.get(METER, 0) - OPEN_DAYS, max(newest.values()) - LONGEST_OPEN_DAYS)
        self.sealed_day = day = max(day, self.sealed_day or 0)
        for stream in self.streams.values():
            stream.forget_before(self.timeline.day_start(day))
        self.runs.forget_before(self.timeline.day_start(day) - DAY)

    def situation(self, now: float) -> Situation:
        today = self.timeline.day_of(now)
        times = self.timeline.slots(today, 2)
        means = self._means(today, now)
        record = self._record(today, means, now)
        past = self.library.before(today)
        live = self.timeline.slots(today)[self.kind.clear(today) > 0]
        if len(live) and now >= live[-1] + self.timeline.step:
            past.append(PastDay(record, self.kind))
        measured = np.full(len(times), np.nan)
        measured[: len(record.power_kw)] = record.power_kw / self.kind.capacity
        measured[times + self.timeline.step > now] = np.nan
        return Situation(self.kind, now, today, measured, self.runs.as_of(now, times), past)

    def _means(self, day: int, until: float) -> Weather:
        slots = self.timeline.slots(day)
        return {name: stream.means(slots, until) for name, stream in sorted(self.streams.items())}

    def _record(self, day: int, means: Weather, until: float) -> Day:
        slots = self.timeline.slots(day)
        observed = {name: values for name, values in means.items() if name != METER}
        share = means.get(METER, np.full(len(slots), np.nan)) / self.kind.capacity
        # Analogues should carry a day-ahead forecast's errors; fresher runs only fill its holes.
        forecast = self.runs.as_of(min(until, self.timeline.day_start(day + 1) - 1), slots)
        for name, values in self.runs.as_of(self.timeline.issue_moment(day - 1), slots).items():
            forecast[name] = filled(values, forecast[name])
        cleaned, faults = self.kind.clean(day, share)
        return Day(
            day=day,
            power_kw=cleaned * self.kind.capacity,
            observed=in_parts(self.kind, day, observed),
            forecast=in_parts(self.kind, day, forecast),
            set_aside={reason: int(slots.sum()) for reason, slots in faults.items() if slots.any()},
        )
