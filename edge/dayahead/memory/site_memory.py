"""The readings, weather runs and past days that a site has seen."""

from collections.abc import Mapping
from functools import partial, reduce

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.decode.values import MOST_VARIABLES
from dayahead.facts import (
    METER,
    Change,
    Day,
    Learned,
    ProviderRun,
    Schedule,
    SlotMeans,
    WeatherRun,
)
from dayahead.facts.inputs import Input
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.quality import Cleaned
from dayahead.memory.coverage import driver_issues, received
from dayahead.memory.forecasts import Forecasts
from dayahead.memory.library import DayLibrary, PastDay
from dayahead.memory.open_days import OpenDay
from dayahead.memory.recent import Recent
from dayahead.memory.recording import day_frame, observed_in, with_fault
from dayahead.memory.sheets import Vetter
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, IntArray, filled
from dayahead.plant.day import PlantDay
from dayahead.plant.outlook import Outlook
from dayahead.plant.state import PlantState
from dayahead.quality.change import JUDGED_DAYS, with_next_change
from dayahead.quality.providers import usable_provider_run
from dayahead.quality.weather import usable_run
from dayahead.site import Site
from dayahead.slots.around import reduced
from dayahead.slots.providers import ProviderBook
from dayahead.slots.runs import RunBook
from dayahead.slots.sources import Mix, mixed
from dayahead.slots.streams import Streams
from dayahead.slots.weather import Weather, with_snow_gain
from dayahead.vetting.verdict import LASTING_STRAINS

# Raw readings stay for today and this many earlier days, so that late ones still count.
OPEN_DAYS = 2
LONGEST_OPEN_DAYS = 14
# Today is judged for snow once this share of its clear-sky energy has been measured.
_ENOUGH_OF_TODAY = 0.15
# An input whose readings have all been impossible for this long has a fault.
_IMPOSSIBLE_FOR = 2 * HOUR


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
        self.plant = PlantState(site, self.streams)
        self.runs = RunBook(
            self.timeline, kind.physics.clear_sky, site.weather.max_age_hours * HOUR
        )
        self.providers = ProviderBook(self.timeline, site.weather.max_age_hours * HOUR)
        self.library = DayLibrary(kind, fitted_on)
        self._vetter = Vetter(site, self.library)
        # The last impossible reading of each input: its time and value.
        self._impossible: dict[Input, tuple[float, float]] = {}
        self.sealed_day: int | None = None
        self._changed_days: set[int] = set()
        self._latest_span = (0, 0, 0)
        self._looked_at = 0

    def restore(self, learned: Learned) -> None:
        for record in learned.days:
            self.library.add(record)
        days = [past.record for _, past in sorted(self.library.days.items())]
        # The last to be seen, since the last day may be one that a wrong clock left.
        known = (day.changes for day in reversed(days) if day.changes)
        changes = max(known, key=lambda each: each[-1].seen, default=())
        if changes != self.library.changes:
            self.library.follow(changes)
        for run in learned.runs:
            self.runs.add(run)
        for provided in learned.provider_runs:
            self.providers.restore(provided)
        for readings in learned.readings:
            self.streams[key_of(readings.name)].extend(readings.times, readings.values)
        for calendar in (learned.schedule, *learned.calendars):
            self.plant.calendars.put(calendar)
        self.plant.shares, self.plant.habits = learned.progress.shares, learned.progress.habits
        self.sealed_day = learned.progress.sealed_day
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
            start, end = self.timeline.day_start(day), self.timeline.day_start(day + 1)
            self._latest_span = day, start, end
        if key.is_setting:
            # An old limit is still in force, so it is taken, whatever has become of its day.
            self._revise(day)
        elif self.sealed_day is None or day >= self.sealed_day:
            self._changed_days.add(day)
        else:
            return False
        self.streams[key].add(time, value)
        return True

    def note_impossible(self, key: SeriesKey, time: float, value: float) -> None:
        """Take note of a reading that was refused, so that a lasting cause can be named."""
        of = Input("observed" if key.is_weather else "beside", key._replace(part="").name)
        self._impossible = dict([*self._impossible.items()][-MOST_VARIABLES:]) | {of: (time, value)}

    def add_run(self, run: WeatherRun) -> WeatherRun | None:
        """The run as it is kept, or None if it is an outage or says nothing new."""
        usable = usable_run(run, self.kind.physics.clear_sky)
        usable = reduced(usable) if self._site.around_km else usable
        usable = with_snow_gain(usable) if self.kind.physics.has_nights else usable
        if not (usable.values or usable.impossible) or self.runs.repeats(usable):
            return None
        self.runs.check_room(usable)
        return self.runs.add(usable)

    def add_provider_run(self, run: ProviderRun) -> ProviderRun | None:
        """The run as it is kept, or None if it is an outage or says nothing new."""
        usable = usable_provider_run(run, *self.kind.possible_kw, self.kind.physics.clear_sky)
        return usable and self.providers.add(usable)

    def set_schedule(self, schedule: Schedule, now: float | None = None) -> Schedule | None:
        """The calendar as it is kept, or None if it says nothing new. Raises MessageError."""
        calendars, since = self.plant.calendars, self.open_since
        if any(period.away for period in schedule.periods):
            self._check_away()
        old = calendars.get(schedule.name, Schedule(name=schedule.name))
        kept = calendars.successor(schedule, self.plant.known_sizes(), now or 0, since)
        if kept.model_dump() == old.model_dump():
            return None
        calendars.put(kept)
        # An outage that is declared afterwards still mends the days that are open.
        if now and (changed := {*kept.periods} ^ {*old.periods}):
            today = self.timeline.day_of(now)
            first = self.timeline.day_of(min(period.start for period in changed))
            for day in range(max(first, today - LONGEST_OPEN_DAYS), today):
                self._revise(day)
        return kept

    def _check_away(self) -> None:
        if not self.kind.features.spells:
            raise MessageError("away is for a load. For a plant, give available")
        if any((past.hourly < 0).any() for past in [*self.library.days.values()][-7:]):
            raise MessageError("away is for a load that doesn't export, and this one lately has")

    def _revise(self, day: int) -> None:
        """Have a day closed again, if its readings are at hand. A bundle's days have none."""
        if day not in self._changed_days and day >= (self.sealed_day or 0):
            newest = self.streams.newest(
                self.streams.metered(), self.timeline.day_start(day + 1) - 1
            )
            if newest and newest >= self.timeline.day_start(day):
                self._changed_days.add(day)

    @property
    def open_since(self) -> float:
        """Readings from then on may still change what is learned."""
        return self.timeline.day_start(self.sealed_day) if self.sealed_day else 0

    def plant_day(self, day: int, until: float, learn: bool = False) -> PlantDay:
        return self.plant.day(day_frame(self.library, day), until, learn)

    def open_slots(self, now: float) -> dict[int, Weather]:
        """Today's slots as far as they are known, and tomorrow's if those come out ahead."""
        today, until = self.timeline.day_of(now), self._known_until(now)
        days = (day for day in (today, today + 1) if self.timeline.day_start(day) < until)
        return {day: self.plant_day(day, until).means for day in days}

    def outlook(self, now: float) -> Outlook:
        """The plant's state, from now to the horizon."""
        if self.plant.is_plain:
            return Outlook()
        today = self.timeline.day_of(now)
        horizon = self.timeline.day_start(today + self.timeline.days_ahead + 1)
        return self.plant.outlook(day_frame(self.library, today), now, horizon)

    def close_days(self, today: int) -> list[tuple[PastDay | None, list[SlotMeans]]]:
        """Finish each earlier day that has new readings.

        Gives its entry in the library, unless nothing new is known of it, and its slots.
        """
        # A day without readings still joins the library, for the sake of its weather forecast.
        if today - 1 not in self.library.days and today - 1 != self._looked_at:
            self._looked_at = today - 1
            self._changed_days.add(today - 1)
        closed: list[tuple[PastDay | None, list[SlotMeans]]] = []
        for day in sorted(day for day in self._changed_days if day < today):
            self._changed_days.remove(day)
            end, slots = self.timeline.day_start(day + 1), self.timeline.slots(day)
            means, findings = (found := self.plant_day(day, end, learn=True)).means, found.findings
            record, old = self._sound_day(day, means, end).record, self.library.days.get(day)
            changes = old.record.changes if old else self._changes_with(record)
            record = record.replacing(changes=changes, plant=findings if any(findings) else None)
            # A message that the broker sent twice must not teach the day twice.
            usable = (record.forecast or record.faults or METER in means) and (
                old is None or old.record.model_dump_json() != record.model_dump_json()
            )
            facts = [
                SlotMeans(name=name, times=slots.astype(float), values=means[name])
                for name in means
            ]
            closed += [(self.library.add(each), []) for each in self._misled_before(record)]
            closed.append((self.library.add(record) if usable else None, facts))
        return closed

    def _misled_before(self, record: Day) -> list[Day]:
        """The last days again, without the inputs whose faults have only now shown."""
        revised = []
        for past in self.library.before(record.day)[-len(LASTING_STRAINS) :]:
            known = {fault.input for fault in past.record.faults}
            faults = [f for f in record.faults if f.since <= past.day and f.input not in known]
            revised += [reduce(with_fault, faults, past.record)] if faults else []
        return revised

    def _changes_with(self, record: Day) -> tuple[Change, ...]:
        """Look for a step in the plant's strength as a new day closes, and follow one."""
        known, earlier = self.library.changes, self.library.before(record.day)
        # A later day that is far off, or has no readings, is only the trace of a wrong clock.
        later = map(self.library.days.get, range(record.day, record.day + LONGEST_OPEN_DAYS))
        if self.kind.strengthened and not any(past and past.has_shape for past in later):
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
        ahead, impossible = self._forecasts(now, times), self._lately_impossible(now)
        came = self._open_day(today, self.plant_day(today, until).means, now)
        day = came.without(came.judge(ahead, impossible, day_ahead=True)[0])
        judge = partial(came.judge, impossible=impossible)
        sound = ahead.sound(slice(len(slots)), judge, faults := judge(ahead))
        past, clear = self.library.before(today), self.kind.physics.clear(today)
        if clear.any() and until >= slots[clear > 0][-1] + timeline.step:
            past.append(self.library.provisional(day.record))
        # As the record has it, so that today is the same here and in the table.
        power_kw = (day.cleaned.share * self.kind.capacity).astype(np.float32).astype(float)
        measured = self._measured(times, power_kw / self.kind.capacity, now)
        judged = clear[np.isfinite(measured[: len(slots)])].sum() > _ENOUGH_OF_TODAY * clear.sum()
        return Situation(
            self.kind,
            now,
            today,
            measured,
            mixed(weather := sound.named("forecast"), self._mixes),
            self.library.table(past),
            snow_today=day.cleaned.snow if judged else None,
            observed=observed_in(day.sound_means),
            received=received(self.kind, weather, now),
            side_by_side=self._side_by_side,
            days_ahead=days_ahead,
            weather_issued=driver_issues(self.kind, sound),
            providers={n: kw / self.kind.capacity for n, kw in sound.named("provider").items()},
            faults=tuple((day.faults | faults[0] | faults[1]).values()),
            away=self.plant.calendars.absences(now - DAY, times[-1] + timeline.step),
        )

    def with_readings(self, earlier: Situation, now: float) -> Situation:
        """An `earlier` situation of the same day, with what has been read since."""
        today, until = earlier.today, self._known_until(now)
        means = self.plant_day(today, until).means
        forecast, faults = earlier.derived(self._todays_forecast), earlier.faults
        day = self._open_day(today, means, now, forecast).without({f.input: f for f in faults})
        measured = self._measured(earlier.times, day.cleaned.share, now)
        return earlier.later(now, measured, observed_in(day.sound_means))

    def _todays_forecast(self, situation: Situation) -> dict[Input, FloatArray]:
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
        means = self.plant_day(day, until).means
        if day == self.timeline.day_of(now):
            return self._sound_day(day, means, until, now).cleaned
        faults = self.library.days[day].record.faults if day in self.library.days else ()
        came = self._open_day(day, means, until, self._forecast_of(day, now))
        return came.without({fault.input: fault for fault in faults}).cleaned

    def _sound_day(self, day: int, means: Weather, until: float, now: float = np.inf) -> OpenDay:
        moment = min(now, until, self.timeline.day_start(day + 1) - 1)
        came = self._open_day(day, means, until, self._forecast_of(day, moment))
        ahead = self._forecasts(moment, self.timeline.slots(day, 2))
        return came.without(came.judge(ahead, self._lately_impossible(moment), day_ahead=True)[0])

    def _open_day(
        self,
        day: int,
        means: Weather,
        until: float,
        forecast: dict[Input, FloatArray] | None = None,
    ) -> OpenDay:
        forecast = self._forecast_of(day, until) if forecast is None else forecast
        parts = self._site, self._vetter, self.library, self._mixes
        return OpenDay(*parts, day, until, means, forecast, {})

    def _forecasts(self, moment: float, slots: IntArray) -> Forecasts:
        return Forecasts.as_of(self.runs, self.providers, moment, slots)

    def _forecast_of(self, day: int, until: float) -> dict[Input, FloatArray]:
        """Analogues should carry a day-ahead forecast's errors; fresher runs only fill holes."""
        slots, eve = self.timeline.slots(day), min(self.timeline.issue_moment(day - 1), until)
        forecast = self._forecasts(min(until, self.timeline.day_start(day + 1) - 1), slots).columns
        for of, values in self._forecasts(eve, slots).columns.items():
            forecast[of] = filled(values, forecast.get(of, np.nan))
        return forecast

    def _lately_impossible(self, now: float) -> dict[Input, float]:
        """The inputs that have lately had only impossible readings, each with the last of them."""
        found = {}
        for of, (time, value) in self._impossible.items():
            parts = (key for key in self.streams if key._replace(part="") == of.key)
            sound_until = self.streams.newest(parts, now) or 0
            if abs(now - time) < _IMPOSSIBLE_FOR < time - sound_until:
                found[of] = value
        return found
