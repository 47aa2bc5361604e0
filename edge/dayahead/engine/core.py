"""The engine has no clock, socket, file or thread. It is told things, and returns forecasts."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.timeline import MOST_DAYS_AHEAD
from dayahead.engine.combining import REGRESSIONS
from dayahead.engine.forecast import Forecast
from dayahead.engine.model import Model
from dayahead.engine.nowcasting import hindcast_origins, signals_at
from dayahead.engine.stages import (
    CURVE_STAGES,
    READING_STAGES,
    STAGES,
    level,
    members,
    run_stages,
    weights,
)
from dayahead.engine.standing import StandingCurve, curve_moment
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import (
    BESIDE_METER,
    PLANT_SERIES,
    Checkpoint,
    Issue,
    Leads,
    Learned,
    ProviderRun,
    Readings,
    Record,
    Schedule,
    SlotMeans,
    WeatherRun,
)
from dayahead.kinds import kind_of
from dayahead.learning.learner import Learner
from dayahead.learning.physics import PhysicsFitting
from dayahead.learning.self_training import SelfTraining
from dayahead.memory.library import PastDay
from dayahead.memory.recent import Recent
from dayahead.memory.site_memory import LONGEST_OPEN_DAYS, SiteMemory
from dayahead.site import Site

# After a gap in a replay, forecasts are issued for at most this many of the days in it.
CATCH_UP_DAYS = 40
KEPT_ISSUES = LONGEST_OPEN_DAYS + MOST_DAYS_AHEAD + 1
# The plant's own series keep one reading a second; weather and single inverters one in this
# many. That bounds memory.
COARSE_RESOLUTION = 10


class Engine:
    """`sources` are the facts to start from, later ones over earlier: a bundle's, a store's."""

    def __init__(self, site: Site, model: Model, sources: Sequence[Learned] = ()) -> None:
        self.site, self.model = site, model
        self.timeline = model.kind.timeline
        self.memory = SiteMemory(site, model.kind, model.mixes, model.trained_until + 1)
        self.learning = Learner(
            model.id, model.kind, site.forecast.error_days, [*sources], model.combine in REGRESSIONS
        )
        self.self_training = SelfTraining(model.id, sources if self._trains_itself else ())
        self._physics = PhysicsFitting(site, model.id, model.trained_days, sources)
        if self._trains_itself:
            self._use_fitted_physics()
        self._void_issues = [stamp for source in sources for stamp in source.progress.void_issues]
        self.issues = {
            issue.day: issue
            for source in sources
            for issue in source.issues
            if issue.issued not in self._void_issues
        }
        self.now: float | None = None
        self.schedule = Schedule()
        self.unconfirmed: list[tuple[str, float, float]] = []
        # Until then, no slot ends and nothing falls due.
        self._quiet_until = self._trained_on = 0
        self._facts: list[Record] = []
        self._standing: StandingCurve | None = None
        self._new_readings: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for source in sources:
            self.memory.restore(source)
            self.now, self.schedule = source.progress.now, source.schedule
            self.unconfirmed = list(source.progress.unconfirmed)
        self._follow_memory()
        if self.now is not None:
            self._forget_future(self.timeline.day_of(self.now))

    def add_reading(self, name: str, time: float, value: float) -> bool:
        """Take a possible reading. False if it is too old to count."""
        time -= time % (1 if name in PLANT_SERIES or name in BESIDE_METER else COARSE_RESOLUTION)
        if taken := self.memory.add_reading(name, time, value):
            self._new_readings[name].extend((time, value))
            if self._standing and self._standing.rests_on(name, time):
                self._standing = None
        return taken

    def add_run(self, run: WeatherRun) -> None:
        """Take a weather run. It counts from the moment of its `issued`."""
        if kept := self.memory.add_run(run):
            self._facts.append(kept)
            self._standing = None

    def add_provider_run(self, run: ProviderRun) -> None:
        """Take somebody else's forecast of the plant. It counts from the moment of its `issued`."""
        if kept := self.memory.add_provider_run(run):
            self._facts.append(kept)
            self._standing = None

    def set_schedule(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._facts.append(schedule)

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
                self.set_schedule(fact)
            elif isinstance(fact, Issue):
                self.issues[fact.day], self._standing = fact, None
                self._facts.append(fact)

    def advance(self, now: float) -> list[Forecast]:
        """Let time pass, and return the day-ahead forecasts that fell due on the way.

        If today's was missed earlier, it is made up now.
        """
        if self.now is not None and self.now <= now < self._quiet_until:
            self.now = now
            return []
        since = now - 1 if self.now is None else self.now
        today, issued = self.timeline.day_of(now), []
        for day in range(max(self.timeline.day_of(since), today - CATCH_UP_DAYS), today + 1):
            due = self.timeline.issue_moment(day)
            if since < due <= now:
                self.jump(due)
                issued += self.issue_if_due()
        self.jump(now)
        return issued + self.issue_if_due()

    def jump(self, now: float) -> None:
        """Set the time, forward or back. Days that have ended close, but nothing is issued."""
        today = self.timeline.day_of(now)
        before = None if self.now is None else self.timeline.day_of(self.now)
        self.now = now
        if before is None or today < before:
            self._forget_future(today)
        if before is not None and today < before:
            self.memory.reopen(today)
        self._quiet_until = min(
            due
            for due in (
                self.timeline.slot_of(now) + self.timeline.step,
                self.timeline.issue_moment(today),
            )
            if due > now
        )
        changed_days = []
        closed = self.memory.close_days(today)
        if closed or today != before:
            self._standing = None
        self._follow_memory()
        for past, slots in closed:
            self._facts += slots
            if past:
                self._facts += [past.record, *self._learn(past, slots)]
                changed_days.append(past.day)
        if self._trains_itself and (changed_days or today != self._trained_on):
            self._train(today, changed_days)
        if today != before:
            self.memory.seal(today)
            # An issue is needed until all of its days are sealed.
            sealed = min(self.memory.sealed_day or 0, max(self.issues, default=0))
            oldest = sealed - self.timeline.days_ahead
            self.issues = {day: issue for day, issue in self.issues.items() if day >= oldest}

    def issue_if_due(self) -> list[Forecast]:
        """Issue today's day-ahead forecast, if its time has come and it isn't out yet."""
        assert self.now is not None
        today = self.timeline.day_of(self.now)
        if today in self.issues or self.now < self.timeline.issue_moment(today):
            return []
        context = self._context(self.now)
        return [self._issue(self._forecast(context), context)]

    @property
    def todays_issue(self) -> Issue | None:
        return None if self.now is None else self.issues.get(self.timeline.day_of(self.now))

    def reissue(self, only_if_better: bool = False) -> list[Forecast]:
        """Replace today's day-ahead forecast, if it is out, with one as of now."""
        if self.now is None or (old := self.todays_issue) is None:
            return []
        context = self._context(self.now)
        forecast = replace(self._forecast(context), revision=old.revision + 1)
        if only_if_better and not self._gains_on(old, forecast):
            return []
        return [self._issue(forecast, context)]

    def _gains_on(self, old: Issue, new: Forecast) -> bool:
        """It has an input that the old one lacked, or a run that was out by the issue time."""
        if "weather" in new.lacks and "weather" not in old.lacks:
            return False
        out_by_then = self.memory.runs.newest(self.timeline.issue_moment(old.day)) or 0
        return bool({*old.lacks} - {*new.lacks}) or out_by_then > (old.weather_issued or 0)

    def _issue(self, forecast: Forecast, context: Context) -> Forecast:
        if self._trains_itself:
            self._facts += self.self_training.remember(context.situation)
        self.issues[forecast.today] = issue = forecast.as_issue(forecast.day_ahead_payload())
        self.issues = dict(sorted(self.issues.items())[-KEPT_ISSUES:])
        self._void_issues = [stamp for stamp in self._void_issues if stamp != issue.issued]
        self._facts.append(issue)
        self._standing = None
        return forecast

    def forecast(self, lean: bool = False) -> Forecast:
        """The forecast as of now. Asking for it changes nothing.

        A `lean` one has the same numbers, and no curves of the members that have no weight in it.
        """
        assert self.now is not None
        terms, standing = (*self._curve_terms(self.now), lean), self._standing
        if not (standing and standing.terms == terms):
            context = self._curve_context(*terms)
            standing = StandingCurve.of(run_stages(CURVE_STAGES, context)[-1], context)
            self._standing = standing
        table, context = standing.at(self.now, self.memory)
        return self._finished(run_stages(READING_STAGES, context, table)[-1], context)

    def stages(self) -> dict[str, ForecastTable]:
        """The table of the forecast as of now, after each stage."""
        assert self.now is not None
        context = self._curve_context(*self._curve_terms(self.now), lean=False)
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
            Readings(name=name, times=np.frombuffer(pairs)[::2], values=np.frombuffer(pairs)[1::2])
            for name, pairs in self._new_readings.items()
        ]
        progress = Checkpoint(
            now=self.now,
            sealed_day=self.memory.sealed_day,
            open_days=self.memory.open_days,
            unconfirmed=tuple(self.unconfirmed),
            shares=self.memory.streams.shares,
            void_issues=tuple(self._void_issues),
        )
        facts, self._facts = [*facts, *self._facts, progress], []
        self._new_readings.clear()
        return facts

    def _context(self, moment: float, days_ahead: int | None = None) -> Context:
        situation = self.memory.situation(moment, days_ahead)
        members = self.model.members_for(situation, self.self_training.members)
        return Context(self.site, self.model, situation, self.learning, self.issues, members)

    def _forecast(self, context: Context) -> Forecast:
        return self._finished(run_stages(STAGES, context)[-1], context)

    def _finished(self, table: ForecastTable, context: Context) -> Forecast:
        forecast = Forecast.of(table, context, self.schedule)
        return replace(forecast, weather_issued=self.memory.runs.newest(context.situation.now))

    def _curve_terms(self, now: float) -> tuple[float, bool]:
        """As of when the curve is made, and whether members may rest. In an issue's slot, none."""
        issue, slot_of = self.todays_issue, self.timeline.slot_of
        # With no correction of the next hours, the curve itself must follow each reading.
        moment = curve_moment(self.memory, now, issue) if self.model.nowcasts else now
        return moment, not (issue and slot_of(issue.issued) == slot_of(now))

    def _curve_context(self, moment: float, may_rest: bool, lean: bool) -> Context:
        return replace(self._context(moment), may_rest=may_rest, lean=lean)

    @property
    def _trains_itself(self) -> bool:
        return self.site.forecast.self_training and self.model.corrected

    def _train(self, today: int, changed_days: list[int]) -> None:
        self._trained_on = today
        if fitted := self._physics.refit_if_due(today, self.memory.library, self.model.kind):
            self._facts.append(fitted)
            self._use_fitted_physics()
        self._facts += self.self_training.refit_if_due(
            today, self.memory.library, self.model.kind, changed_days
        )

    def _use_fitted_physics(self) -> None:
        fitted, parameters = self._physics.latest, self._physics.parameters(self.model.kind)
        if fitted and parameters:
            self.memory.use(kind_of(self.site, parameters), fitted.fitted_on)
            self._follow_memory()

    def _follow_memory(self) -> None:
        """The memory has the kind that suits the plant as it is now."""
        if self.model.kind is not self.memory.kind:
            self.model = replace(self.model, kind=self.memory.kind)
        self.learning.pass_over(self.memory.library.misjudged)

    def _learn(self, past: PastDay, slots: list[SlotMeans]) -> list[Record]:
        # An issue that was made when the day's values were out already forecast nothing.
        known_at = self.model.kind.known_at(self.timeline.day_start(past.day + 1) - 1)
        issues = [
            issue
            for _, issue in sorted(self.issues.items())
            if issue.model == self.model.id and issue.day <= past.day and issue.issued <= known_at
        ]
        scored = self.model.nowcasts and any(issue.day >= past.day - 1 for issue in issues)
        leads = self._hindcast(self.memory.recent(past, slots)) if scored else None
        return self.learning.close_day(past, issues, leads)

    def _hindcast(self, day: Recent) -> Leads | None:
        """What the corrections that could have been made in a finished day teach."""
        nowcast, parts = self.learning.nowcast, []
        for origins in hindcast_origins(day):
            context = self._context(int(day.times[origins[0]]), days_ahead=1)
            table = run_stages((members, weights, level), replace(context, lean=True))[-1]
            parts.append((origins, signals_at(table, context, day, origins, nowcast.anchors)))
        return nowcast.day_statistics(day, parts) if parts else None

    def _forget_future(self, today: int) -> None:
        self.learning.forget_from(today)
        self.self_training.forget_after(today)
        void = [self.issues.pop(day).issued for day in [*self.issues] if day > today]
        self._void_issues = [*self._void_issues, *void][-KEPT_ISSUES:]
