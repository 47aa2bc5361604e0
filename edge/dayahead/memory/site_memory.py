"""The readings, weather runs and past days that a site has seen."""

from collections.abc import Mapping

import numpy as np

from dayahead.basics.series import MAIN, SeriesKey, key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import (
    METER,
    Change,
    Day,
    Learned,
    ProviderRun,
    SlotMeans,
    WeatherRun,
)
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.quality import Cleaned
from dayahead.memory.library import DayLibrary, PastDay
from dayahead.memory.recent import Recent
from dayahead.memory.recording import cleaned_day, observed_in, record_of
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.quality.change import JUDGED_DAYS, with_next_change
from dayahead.quality.providers import usable_provider_run
from dayahead.quality.weather import usable_run
from dayahead.site import Site
from dayahead.slots.providers import ProviderBook
from dayahead.slots.sources import Mix, mixed
from dayahead.slots.streams import Streams
from dayahead.slots.weather import RunBook, Weather, plain

# Raw readings stay for today and this many earlier days, so that late ones still count.
OPEN_DAYS = 2
LONGEST_OPEN_DAYS = 14
# Today is judged for snow once this share of its clear-sky energy has been measured.
_ENOUGH_OF_TODAY = 0.15


def _received(weather: Weather, slots: BoolArray) -> frozenset[str]:
    """What has a value in these slots, both as a variable and as a variable's source."""
    keys = [key_of(name) for name, values in weather.items() if np.isfinite(values[slots]).any()]
    sources = (SeriesKey(key.variable, key.source or MAIN).name for key in keys)
    return frozenset([*(key.variable for key in keys), *sources])


class SiteMemory:
    """What a site has seen. The trainer builds its rows from this class too, so they match."""

    def __init__(
        self, site: Site, kind: Kind, mixes: Mapping[str, Mix], fitted_on: int = 0
    ) -> None:
        self._site, self._mixes = site, mixes
        self._side_by_side = frozenset(
            name for mix in mixes.values() if mix.side_by_side for name in mix.weights
        )
        self.timeline = kind.timeline
        self.streams = Streams(site)
        self.runs = RunBook(
            self.timeline, kind.physics.clear_sky, site.weather.max_age_hours * HOUR
        )
        self.providers = ProviderBook(self.timeline, site.weather.max_age_hours * HOUR)
        self.library = DayLibrary(kind, fitted_on)
        self.sealed_day: int | None = None
        self._changed_days: set[int] = set()
        self._latest_span = (0, 0, 0)
        self._looked_at = 0

    def restore(self, learned: Learned) -> None:
        for record in learned.days:
            self.library.add(record)
        days = [past.record for _, past in sorted(self.library.days.items())]
        changes = next((day.changes for day in reversed(days) if day.changes), ())
        if changes != self.library.changes:
            self.library.follow(changes)
        for run in learned.runs:
            self.runs.add(run)
        for provided in learned.provider_runs:
            self.providers.restore(provided)
        for readings in learned.readings:
            self.streams[key_of(readings.name)].extend(readings.times, readings.values)
        self.sealed_day, self.streams.shares = learned.progress.sealed_day, learned.progress.shares
        self._changed_days = set(learned.progress.open_days)

    @property
    def kind(self) -> Kind:
        return self.library.kind

    @property
    def open_days(self) -> tuple[int, ...]:
        """The days with readings that have not been learned from yet."""
        return tuple(sorted(self._changed_days))

    def add_reading(self, key: SeriesKey, time: float, value: float) -> bool:
        """Take a possible reading; False if its day is sealed."""
        day, start, end = self._latest_span
        if not start <= time < end:
            day = self.timeline.day_of(time)
            self._latest_span = day, self.timeline.day_start(day), self.timeline.day_start(day + 1)
        # An old limit is still in force, so it is taken, though it changes no sealed day.
        if self.sealed_day is None or day >= self.sealed_day:
            self._changed_days.add(day)
        elif not key.is_setting:
            return False
        self.streams[key].add(time, value)
        return True

    def add_run(self, run: WeatherRun) -> WeatherRun | None:
        """The run as it is kept, or None if it is an outage or says nothing new."""
        usable = usable_run(run, self.kind.physics.clear_sky)
        return None if usable is None or self.runs.repeats(usable) else self.runs.add(usable)

    def add_provider_run(self, run: ProviderRun) -> ProviderRun | None:
        """The run as it is kept, or None if it is an outage or says nothing new."""
        usable = usable_provider_run(run, *self.kind.possible_kw)
        return usable and self.providers.add(usable)

    def close_days(self, today: int) -> list[tuple[PastDay | None, list[SlotMeans]]]:
        """Finish each earlier day that has new readings.

        Gives its entry in the library, unless nothing new is known of it, and its slots.
        """
        # A day without readings still joins the library, for the sake of its weather forecast.
        if today - 1 not in self.library.days and today - 1 != self._looked_at:
            self._looked_at = today - 1
            self._changed_days.add(today - 1)
        closed = []
        for day in sorted(day for day in self._changed_days if day < today):
            self._changed_days.remove(day)
            end, slots = self.timeline.day_start(day + 1), self.timeline.slots(day)
            means = self.streams.means(slots, end, learn=True)
            record, old = self._record(day, means, end), self.library.days.get(day)
            changes = old.record.changes if old else self._changes_with(record)
            record = record.replacing(changes=changes)
            # A message that the broker sent twice must not teach the day twice.
            usable = (record.forecast or METER in means) and (
                old is None or old.record.model_dump_json() != record.model_dump_json()
            )
            facts = [
                SlotMeans(name=name, times=slots.astype(float), values=means[name])
                for name in means
            ]
            closed.append((self.library.add(record) if usable else None, facts))
        return closed

    def _changes_with(self, record: Day) -> tuple[Change, ...]:
        """Look for a step in the plant's strength as a new day closes, and follow one."""
        known, earlier = self.library.changes, self.library.before(record.day)
        if self.kind.strengthened and len(earlier) == len(self.library.days):
            days = [*earlier[-JUDGED_DAYS:], PastDay(record, self.kind)]
            if (changes := with_next_change([past.strength for past in days], known)) != known:
                self.library.follow(changes)
        return self.library.changes

    def recent(self, past: PastDay, slots: list[SlotMeans]) -> Recent:
        """A day that has just closed, as its own forecasts saw it."""
        table = self.library.table(self.library.before(past.day))
        observed = observed_in({each.name: each.values for each in slots})
        return Recent.of(self.kind, past.day, table, past.power, observed)

    def seal(self, today: int) -> None:
        """Let go of what is too old to change.

        Age counts days that have readings, not the clock's days. So a backlog after an outage
        still fits, and a clock that jumps expires nothing.
        """
        # A dead meter must not make weather readings pile up without end.
        for keys, kept in (
            (self.streams.metered(), OPEN_DAYS),
            ([*self.streams], LONGEST_OPEN_DAYS),
        ):
            day: int | None = today
            for _ in range(kept):
                time = (
                    None
                    if day is None
                    else self.streams.newest(keys, self.timeline.day_start(day) - 1)
                )
                day = None if time is None else self.timeline.day_of(time)
            self.sealed_day = max(day or 0, self.sealed_day or 0) or None
        if self.sealed_day:
            self.streams.forget_before(self.timeline.day_start(self.sealed_day))
        oldest = self.timeline.day_start(self.sealed_day or today - LONGEST_OPEN_DAYS) - DAY
        self.runs.forget_before(oldest)
        self.providers.forget_before(oldest)

    def reopen(self, today: int) -> None:
        """The clock went back: today may have been closed too soon."""
        self._changed_days.add(today)
        self.sealed_day = self.sealed_day and min(self.sealed_day, today)

    def situation(self, now: float, days_ahead: int | None = None) -> Situation:
        """What was known at this moment of an open day; for the site's horizon unless told."""
        timeline, today = self.timeline, self.timeline.day_of(now)
        days_ahead = days_ahead or timeline.days_ahead
        slots, times = timeline.slots(today), timeline.slots(today, days_ahead + 1)
        until = self._known_until(now)
        means = self.streams.means(slots, until)
        record = self._record(today, means, now)
        past, clear = self.library.before(today), self.kind.physics.clear(today)
        if clear.any() and until >= slots[clear > 0][-1] + timeline.step:
            past.append(self.library.provisional(record))
        measured = self._measured(times, record.power_kw / self.kind.capacity, now)
        judged = clear[np.isfinite(measured[: len(slots)])].sum() > _ENOUGH_OF_TODAY * clear.sum()
        weather = self.runs.as_of(now, times)
        next_day = (times + timeline.step > now) & (times < timeline.day_start(today + 2))
        return Situation(
            self.kind,
            now,
            today,
            measured,
            mixed(weather, self._mixes),
            self.library.table(past),
            snow_today=record.snow if judged else None,
            observed=observed_in(means),
            received=_received(weather, next_day),
            side_by_side=self._side_by_side,
            days_ahead=days_ahead,
            weather_age_days=int(now - (self.runs.newest(now) or now)) // DAY,
            providers={
                name: power_kw / self.kind.capacity
                for name, power_kw in self.providers.as_of(now, times).items()
            },
        )

    def with_readings(self, earlier: Situation, now: float) -> Situation:
        """An `earlier` situation of the same day, with what has been read since."""
        today, until = earlier.today, self._known_until(now)
        means = self.streams.means(earlier.times[earlier.targets[0].span], until)
        forecast = earlier.derived(self._todays_forecast)
        measured = self._measured(
            earlier.times, self._cleaned(today, means, forecast, now).share, now
        )
        return earlier.later(now, measured, observed_in(means))

    def _todays_forecast(self, situation: Situation) -> Weather:
        return self._forecast_of(situation.today, situation.now)

    def _measured(self, times: IntArray, today: FloatArray, now: float) -> FloatArray:
        step, until = self.timeline.step, self._known_until(now)
        measured = np.full(len(times), np.nan)
        measured[: len(today)] = today
        if until > times[len(today)]:
            tomorrow = self.cleaned(self.timeline.day_of(now) + 1, now).share
            measured[len(today) : len(today) + len(tomorrow)] = tomorrow
        measured[times + step > until] = np.nan
        return measured

    def _known_until(self, now: float) -> float:
        if not self.kind.known_ahead:
            return now
        today = self.timeline.day_of(now)
        tomorrow = self.timeline.day_start(today + 1)
        return (
            self.timeline.day_start(today + 2) if self.kind.known_at(tomorrow) <= now else tomorrow
        )

    def cleaned(self, day: int, now: float) -> Cleaned:
        """What cleaning makes of an open day's readings so far."""
        until = self._known_until(now)
        means = self.streams.means(self.timeline.slots(day), until)
        return self._cleaned(day, means, self._forecast_of(day, now), until)

    def _record(self, day: int, means: Weather, until: float) -> Day:
        forecast = self._forecast_of(day, until)
        cleaned = self._cleaned(day, means, forecast, until)
        return record_of(day, cleaned, means, forecast, self.kind.capacity)

    def _forecast_of(self, day: int, until: float) -> Weather:
        """Analogues should carry a day-ahead forecast's errors; fresher runs only fill holes."""
        slots, eve = self.timeline.slots(day), min(self.timeline.issue_moment(day - 1), until)
        forecast = self.runs.as_of(min(until, self.timeline.day_start(day + 1) - 1), slots)
        for name, values in self.runs.as_of(eve, slots).items():
            forecast[name] = filled(values, forecast.get(name, np.nan))
        return plain(mixed(forecast, self._mixes))

    def _cleaned(self, day: int, means: Weather, forecast: Weather, until: float) -> Cleaned:
        before, finished = self.library.before(day), until >= self.timeline.day_start(day + 1)
        return cleaned_day(self._site, self.kind, day, means, forecast, before, finished)
