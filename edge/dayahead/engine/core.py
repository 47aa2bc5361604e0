"""The engine has no clock, socket, file or thread. It is told things, and returns forecasts."""

from array import array
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dayahead.arrays import filled
from dayahead.calibrate.limits import held_back, within_limits
from dayahead.combine.meta import day_context
from dayahead.combine.regression import Slots
from dayahead.engine.combining import REGRESSIONS, Combiner
from dayahead.engine.forecast import Forecast
from dayahead.engine.intraday import lesson_of, sharpen
from dayahead.engine.learning import Learning
from dayahead.engine.model import Model
from dayahead.facts import (
    PLANT_SERIES,
    Issue,
    Learned,
    Progress,
    Readings,
    Record,
    Schedule,
    WeatherRun,
)
from dayahead.facts import Slots as SlotMeans
from dayahead.features.knowledge import LONGEST_OPEN_DAYS, Knowledge
from dayahead.features.library import PastDay
from dayahead.site import Site
from dayahead.timeline import DAY, HOUR

# After a gap in a replay, forecasts are issued for at most this many of the days in it.
CATCH_UP_DAYS = 40
KEPT_ISSUES = LONGEST_OPEN_DAYS + 2
# The plant's own series keep one reading a second; weather and single inverters one in this
# many. That bounds memory.
COARSE_RESOLUTION = 10


class Engine:
    """`sources` are the facts to start from, later ones over earlier: a bundle's, a store's."""

    def __init__(self, site: Site, model: Model, sources: Sequence[Learned] = ()) -> None:
        self.site, self.model = site, model
        self.timeline = model.kind.timeline
        self.knowledge = Knowledge(site, model.kind, model.mixes)
        self.learning = Learning(
            model.id, model.kind, site.forecast.error_days, [*sources], model.combine in REGRESSIONS
        )
        self.issues = {issue.day: issue for source in sources for issue in source.issues}
        self.now: float | None = None
        self.schedule = Schedule()
        self.doubted: list[tuple[str, float, float]] = []
        # Until then, no slot ends and nothing falls due.
        self._quiet_until = 0
        self._facts: list[Record] = []
        self._new_readings: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for source in sources:
            self.knowledge.restore(source)
            self.now, self.schedule = source.progress.now, source.schedule
            self.doubted = list(source.progress.doubted)
        if self.now is not None:
            self._forget_future(self.timeline.day_of(self.now))

    def add_reading(self, name: str, time: float, value: float) -> bool:
        """Take a possible reading. False if it is too old to count."""
        time -= time % (1 if name in PLANT_SERIES else COARSE_RESOLUTION)
        if taken := self.knowledge.add_reading(name, time, value):
            self._new_readings[name].extend((time, value))
        return taken

    def add_run(self, run: WeatherRun) -> None:
        """Take a weather run. It counts from the moment of its `issued`."""
        if kept := self.knowledge.add_run(run):
            self._facts.append(kept)

    def set_schedule(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self._facts.append(schedule)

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
            self.knowledge.reopen(today)
        self._quiet_until = min(
            due
            for due in (
                self.timeline.slot_of(now) + self.timeline.step,
                self.timeline.issue_moment(today),
            )
            if due > now
        )
        for past, slots in self.knowledge.close_days(today):
            self._facts += slots
            if past:
                issues = (self.issues.get(day) for day in (past.day - 1, past.day))
                own = [issue for issue in issues if issue and issue.model == self.model.id]
                self._facts += [past.record, *self._learn(past, slots, own)]
        if today != before:
            self.knowledge.seal(today)
            # An issue is needed until both of its days are sealed.
            sealed = min(self.knowledge.sealed_day or 0, max(self.issues, default=0))
            self.issues = {day: each for day, each in self.issues.items() if day >= sealed - 1}

    def issue_if_due(self) -> list[Forecast]:
        """Issue today's day-ahead forecast, if its time has come and it isn't out yet."""
        assert self.now is not None
        today = self.timeline.day_of(self.now)
        if today in self.issues or self.now < self.timeline.issue_moment(today):
            return []
        forecast = self.forecast()
        self.issues[today] = issue = forecast.as_issue(forecast.day_ahead_payload())
        self.issues = dict(sorted(self.issues.items())[-KEPT_ISSUES:])
        self._facts.append(issue)
        return [forecast]

    def forecast(self) -> Forecast:
        """The forecast as of now. Asking for it changes nothing."""
        assert self.now is not None
        kind, situation = self.model.kind, self.knowledge.situation(self.now)
        wanted = situation.wanted
        live, informed = situation.clear[wanted] > 0, situation.informed[wanted]
        scale, times, ahead = (
            situation.features["scale"][wanted],
            situation.times[wanted],
            situation.ahead[wanted],
        )
        curves = {
            name: within_limits(curve[wanted], live, kind)
            for name, curve in self.model.curves(situation).items()
        }
        context = day_context(situation)
        combiner = Combiner(self.site, self.model, self.learning, context)
        slots = Slots(curves, scale, (times % DAY // HOUR).astype(float))
        blended, weights = combiner.combine(slots, live, informed)
        # A named method's forecast is its own, uncorrected.
        level = 1.0 if self.model.method else self.learning.level
        if not self.model.method and "bare" in situation.features:
            physical, bare = (situation.features[name][wanted] for name in ("physical", "bare"))
            blended = held_back(blended, np.where(bare < 1, physical * bare / level, np.inf))
        percentiles = self.learning.calibration.percentiles(level * blended[ahead], informed[ahead])
        if kind.known_ahead:
            percentiles = filled(situation.measured[situation.ahead, None], percentiles)
        elif not self.model.method:
            learned = self.learning.sharpener, self.issues
            percentiles = sharpen(self.model, *learned, situation, level * blended, percentiles)
        earlier = filled(situation.measured, situation.features["physical"])[~situation.ahead]
        return Forecast(
            site=self.site,
            model=self.model,
            issued=int(self.now),
            context=context,
            level=level,
            schedule=self.schedule,
            calibration=self.learning.calibration,
            times=times[ahead],
            earlier_kw=earlier * kind.capacity,
            live=live[ahead],
            informed=informed[ahead],
            scale_kw=scale[ahead] * kind.capacity,
            members_kw={name: curve[ahead] * kind.capacity for name, curve in curves.items()},
            weights=weights[ahead],
            blended_kw=blended[ahead] * kind.capacity,
            percentiles_kw=within_limits(percentiles, live[ahead], kind) * kind.capacity,
            missing_weather=tuple(
                n for n in self.model.inputs.forecast if n not in situation.received
            ),
        )

    def drain(self) -> list[Record]:
        """The facts that have arisen since the last call, to be stored together."""
        facts: list[Record] = [
            Readings(name=name, times=np.frombuffer(pairs)[::2], values=np.frombuffer(pairs)[1::2])
            for name, pairs in self._new_readings.items()
        ]
        progress = Progress(
            now=self.now,
            sealed_day=self.knowledge.sealed_day,
            open_days=self.knowledge.open_days,
            doubted=tuple(self.doubted),
            shares=self.knowledge.streams.shares,
        )
        facts, self._facts = [*facts, *self._facts, progress], []
        self._new_readings.clear()
        return facts

    def _learn(self, past: PastDay, slots: list[SlotMeans], issues: list[Issue]) -> list[Record]:
        if self.model.kind.known_ahead:
            # On the day itself its values were known, so only the eve's forecast can be judged.
            return self.learning.close_day(past, [i for i in issues if i.day < past.day], None)
        leads = lesson_of(
            self.model, self.learning.sharpener, issues, self.knowledge.recent(past, slots)
        )
        return self.learning.close_day(past, issues, leads)

    def _forget_future(self, today: int) -> None:
        self.learning.forget_from(today)
        self.issues = {day: issue for day, issue in self.issues.items() if day <= today}
