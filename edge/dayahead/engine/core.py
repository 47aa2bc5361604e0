"""The engine has no clock, socket, file or thread. It is told things, and returns forecasts."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import MOST_DAYS_AHEAD
from dayahead.engine.closing import CLOSING_STEPS, Closing
from dayahead.engine.forecast import Forecast
from dayahead.engine.model import Model
from dayahead.engine.nominating import nominate
from dayahead.engine.stages import CURVE_STAGES, READING_STAGES, STAGES, run_stages
from dayahead.engine.standing import CurveCache, CurveTerms, StandingCurve
from dayahead.engine.state import EngineState
from dayahead.engine.table import Context, ForecastTable, Stage
from dayahead.facts import (
    Checkpoint,
    Issue,
    Learned,
    ProviderRun,
    Readings,
    Record,
    Schedule,
    SlotMeans,
    WeatherRun,
)
from dayahead.facts.issued import Lack
from dayahead.facts.nominations import Nomination
from dayahead.memory.site_memory import LONGEST_OPEN_DAYS
from dayahead.nomination.gates import Opening
from dayahead.plant.live import gist_of_live_state, until_key
from dayahead.site import Site

# After a gap in a replay, forecasts are issued for at most this many of the days in it.
CATCH_UP_DAYS = 40
KEPT_ISSUES = LONGEST_OPEN_DAYS + MOST_DAYS_AHEAD + 1


class Engine(EngineState):
    """The forecaster of one site.

    `sources` are the facts to start from, later ones over earlier: a bundle's, a store's.
    """

    def __init__(self, site: Site, model: Model, sources: Sequence[Learned] = ()) -> None:
        super().__init__(site, model, sources)
        self._void_issues = [stamp for source in sources for stamp in source.progress.void_issues]
        self.issues = {
            issue.day: issue
            for source in sources
            for issue in source.issues
            if issue.issued not in self._void_issues
        }
        latest = sources[-1] if sources else Learned()
        self.now = latest.progress.now
        self.unconfirmed = list(latest.progress.unconfirmed)
        # Until then, no slot ends and nothing falls due.
        self._quiet_until = self._closed_on = self._version = 0
        self._in_force: object = None
        self._facts: list[Record] = []
        self._curves = CurveCache()
        self._new_readings: dict[SeriesKey, array[float]] = defaultdict(lambda: array("d"))
        if self.now is not None:
            self._forget_future(self.timeline.day_of(self.now))

    @property
    def version(self) -> int:
        """A number that grows whenever the forecast's inputs change.

        That is with each slot, day-ahead, calendar and real change of the live state, and each run
        when it comes and when it starts to count. Readings, even late ones, wait for the next.
        """
        if (now := self.now) is not None:
            runs = self.memory.runs.newest(now), self.memory.providers.newest_of_all(now)
            live = gist_of_live_state(self.memory.streams, now, self.kind.capacity)
            if (in_force := (self.timeline.slot_of(now), runs, live)) != self._in_force:
                self._in_force, self._version = in_force, self._version + 1
        return self._version

    def add_reading(self, name: SeriesKey | str, time: float, value: float) -> bool:
        """Take a possible reading of a series, by its key or name. False if it is too old."""
        key = key_of(name) if isinstance(name, str) else name
        time -= time % self.memory.streams.resolution(key)
        if taken := self.memory.add_reading(key, time, value):
            self._new_readings[key].extend((time, value))
            self._curves.note_reading(key, time)
        return taken

    def add_run(self, run: WeatherRun) -> None:
        """Take a weather run. It counts from the moment of its `issued`."""
        if kept := self.memory.add_run(run):
            self._changed(kept)

    def add_provider_run(self, run: ProviderRun) -> None:
        """Take somebody else's forecast of the plant. It counts from the moment of its `issued`."""
        if kept := self.memory.add_provider_run(run):
            self._changed(kept)

    def set_live(self, variable: str, time: float, value: float, until: float = np.nan) -> None:
        """Take a limit or an availability. A `value` of NaN lifts it."""
        self.add_reading(SeriesKey(variable), time, value)
        if until == until or until_key(variable) in self.memory.streams:
            self.add_reading(until_key(variable), time, until)

    @property
    def schedule(self) -> Schedule:
        """The calendar that has no name."""
        return self.memory.plant.calendars.get("", Schedule())

    @schedule.setter
    def schedule(self, schedule: Schedule) -> None:
        self.set_schedule(schedule)

    def set_schedule(self, schedule: Schedule) -> None:
        """Replace the calendar of that name. One that names an unknown part raises MessageError."""
        if kept := self.memory.set_schedule(schedule, self.now):
            self._changed(kept)

    def refuse_schedule(self, name: str, problem: str) -> None:
        """Keep a calendar as it is, with the reason why it was not replaced."""
        if kept := self.memory.plant.calendars.refused(name, problem, self.memory.open_since):
            self.memory.plant.calendars.put(kept)
            self._changed(kept)

    def take_over(self, facts: Sequence[Record]) -> None:
        """Take what another engine was told and has published, but nothing that it learned."""
        for fact in facts:
            if isinstance(fact, Readings):
                for time, value in zip(fact.times.tolist(), fact.values.tolist(), strict=True):
                    self.add_reading(fact.name, time, value)
            elif isinstance(fact, WeatherRun):
                self.add_run(fact)
            elif isinstance(fact, ProviderRun):
                self.add_provider_run(fact)
            elif isinstance(fact, Schedule):
                self.memory.plant.calendars.put(fact)
                self._changed(fact)
            elif isinstance(fact, Issue):
                self.issues[fact.day] = fact
                self._changed(fact)
            elif isinstance(fact, Nomination):
                self._keep(fact)

    def advance(self, now: float) -> list[Forecast]:
        """Let time pass, and return the day-ahead forecasts that fell due on the way.

        Every other gate on the way issues too. What was missed earlier today is made up now.
        """
        if self.now is not None and self.now <= now < self._quiet_until:
            self.now = now
            return []
        since = now - 1 if self.now is None else self.now
        today, issued = self.timeline.day_of(now), []
        for day in range(max(self.timeline.day_of(since), today - CATCH_UP_DAYS), today + 1):
            for due, _ in self.gates.openings(day):
                if since < due <= now:
                    self.jump(due)
                    issued += self.issue_if_due()
        self.jump(now)
        return issued + self.issue_if_due()

    def jump(self, now: float) -> None:
        """Set the time, forward or back. Days that have ended close, but nothing is issued."""
        timeline, today = self.timeline, self.timeline.day_of(now)
        before, self.now = None if self.now is None else timeline.day_of(self.now), now
        if before is None or today < before:
            self._forget_future(today)
        if before is not None and today < before:
            self.memory.reopen(today)
        due = timeline.slot_of(now) + timeline.step, *(o.due for o in self.gates.openings(today))
        self._quiet_until = min(moment for moment in due if moment > now)
        self._close_days(Closing(today, today != before, today != self._closed_on))

    def issue_if_due(self) -> list[Forecast]:
        """Issue at each gate whose time has come, and return the day-ahead if it is among them.

        A load or a price waits for its first reading.
        """
        assert self.now is not None
        today, issued = self.timeline.day_of(self.now), []
        if today not in self.issues and self.now >= self.timeline.issue_moment(today):
            context = self.context(self.now)
            if context.situation.has_basis:
                issued.append(self._issue(self._afresh(context), context))
        if (due := self.gates.due(self.now)) and (forecast := self.forecast(lean=True)).has_basis:
            for opening in due:
                self._nominate(forecast, opening)
        return issued

    @property
    def has_unsaved_days_or_issues(self) -> bool:
        """Whether a day has closed or a gate has issued since the last `drain`."""
        return any(isinstance(fact, Nomination | SlotMeans) for fact in self._facts)

    @property
    def todays_issue(self) -> Issue | None:
        return None if self.now is None else self.issues.get(self.timeline.day_of(self.now))

    def reissue(self, only_if_better: bool = False) -> list[Forecast]:
        """Replace today's day-ahead forecast, if it is out, with one as of now."""
        if self.now is None or (old := self.todays_issue) is None:
            return []
        # The rolling forecast has the same inputs, and costs far less.
        if only_if_better and not self._gains_on(old, self.forecast(lean=True)):
            return []
        context = self.context(self.now)
        forecast = replace(self._afresh(context), revision=old.revision + 1)
        if only_if_better and not self._gains_on(old, forecast):
            return []
        return [self._issue(forecast, context)]

    def forecast(self, lean: bool = False) -> Forecast:
        """The forecast as of now. Asking for it changes nothing.

        A `lean` one has the same numbers, and no curves of the members that have no weight in it.
        """
        assert self.now is not None
        terms = CurveTerms.of(self, self.now, self.todays_issue, lean)
        table, context = self._curves.get(terms, self).at(self.now, self.memory)
        return self._finished(READING_STAGES, context, table)

    def stages(self) -> dict[str, ForecastTable]:
        """The table of the forecast as of now, after each stage."""
        assert self.now is not None
        context = CurveTerms.of(self, self.now, self.todays_issue, lean=False).context(self)
        tables = run_stages(CURVE_STAGES, context)
        table, context = StandingCurve.of(tables[-1], context).at(self.now, self.memory)
        tables += run_stages(READING_STAGES, context, table)
        return {
            stage.__name__: replace(each, ahead=table.ahead)
            for stage, each in zip(STAGES, tables, strict=True)
        }

    def drain(self) -> list[Record]:
        """The facts that have arisen since the last call, to be stored together."""
        facts: list[Record] = [
            Readings(
                name=key.name, times=np.frombuffer(pairs)[::2], values=np.frombuffer(pairs)[1::2]
            )
            for key, pairs in self._new_readings.items()
        ]
        progress = Checkpoint(
            now=self.now,
            sealed_day=self.memory.sealed_day,
            open_days=self.memory.open_days,
            unconfirmed=tuple(self.unconfirmed),
            shares=self.memory.plant.shares,
            habits=self.memory.plant.habits,
            void_issues=tuple(self._void_issues),
        )
        facts, self._facts = [*facts, *self._facts, progress], []
        self._new_readings.clear()
        return facts

    def _changed(self, *facts: Record) -> None:
        """Every change but a reading passes through here."""
        self._facts += facts
        self._version += 1
        self._curves.clear()

    def _close_days(self, closing: Closing) -> None:
        try:
            for step in CLOSING_STEPS:
                step(closing, self)
            self._closed_on = closing.today
        finally:
            # A step that fails must not lose what those before it have finished.
            if closing.facts or closing.is_new_day:
                self._changed(*closing.facts)

    def _afresh(self, context: Context) -> Forecast:
        """With no standing curve, and with every member."""
        return self._finished(STAGES, context)

    def _finished(
        self, stages: Sequence[Stage], context: Context, table: ForecastTable | None = None
    ) -> Forecast:
        plant = self.memory.outlook(context.situation.now)
        forecast = Forecast.of(run_stages(stages, context, table)[-1], context, plant.schedule)
        issued = context.situation.issue_behind(1) or self.memory.runs.newest(context.situation.now)
        return replace(forecast, weather_issued=issued, plant=plant)

    def _gains_on(self, old: Issue, new: Forecast) -> bool:
        """Whether it has an input that the old one lacked, or a run that was out in time."""
        if Lack.WEATHER in new.lacks and Lack.WEATHER not in old.lacks:
            return False
        if {*old.lacks} - {*new.lacks}:
            return True
        due, had = self.timeline.issue_moment(old.day), old.weather_issued or 0
        if (self.memory.runs.newest(due) or 0) <= had:
            return False
        return (self.memory.situation(due, days_ahead=1).issue_behind(1) or 0) > had

    def _issue(self, forecast: Forecast, context: Context) -> Forecast:
        examples = self.self_training.remember(context.situation) if self.trains_itself else ()
        self.issues[forecast.today] = issue = forecast.as_issue(forecast.day_ahead_payload())
        self.issues = dict(sorted(self.issues.items())[-KEPT_ISSUES:])
        self._void_issues = [stamp for stamp in self._void_issues if stamp != issue.issued]
        self._changed(*examples, issue)
        self._nominate(forecast, self.gates.day_ahead(forecast.today))
        return forecast

    def _nominate(self, forecast: Forecast, opening: Opening) -> None:
        span = self.gates.span(opening, forecast.issued)
        self._keep(nominate(forecast, opening, span, self.gates.next_number(span.day)))

    def _keep(self, nomination: Nomination) -> None:
        self.gates.issued.append(nomination)
        self._facts.append(nomination)

    def _forget_future(self, today: int) -> None:
        self.learning.forget_from(today)
        self.self_training.forget_after(today)
        self._facts += self.gates.void_later_days(self.now or 0)
        void = [self.issues.pop(day).issued for day in [*self.issues] if day > today]
        self._void_issues = [*self._void_issues, *void][-KEPT_ISSUES:]
