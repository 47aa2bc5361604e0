"""Training examples: what was known at past moments, and what came of it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import staggered
from dayahead.facts import NEIGHBOUR, Change, ProviderRun, WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import DayTable, PastDay, Source
from dayahead.memory.recent import Recent
from dayahead.memory.site_memory import SiteMemory
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead.slots.sources import Mix
from dayahead.slots.weather import interval_ends
from dayahead_trainer.history import History
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.parallel import in_parallel
from dayahead_trainer.progress import Progress
from dayahead_trainer.survey import changes_in

# A weather variable is used if this many days have it, and half as many as have the commonest.
MIN_WEATHER_DAYS = 10
# Slot-level models serve at every slot, so they also learn from this many other moments a day.
MOMENTS_A_DAY = 2
# Features are worked out for this many situations in one job.
BATCH = 90


@dataclass(frozen=True)
class Examples:
    """Everything before the day `end`. `runs` are the weather runs still in force then.

    `situations` are those of each day's issue time, and `between_issues` those of other moments.
    """

    site: Site
    kind: Kind
    end: int
    situations: list[Situation]
    days: dict[int, PastDay]
    runs: list[WeatherRun]
    mixes: dict[str, Mix] = field(default_factory=dict)
    closed: dict[int, Recent] = field(default_factory=dict)
    between_issues: list[Situation] = field(default_factory=list)
    provider_runs: list[ProviderRun] = field(default_factory=list)

    @cached_property
    def table(self) -> DayTable:
        return DayTable(self.days.values())

    @property
    def changes(self) -> tuple[Change, ...]:
        """The steps in the plant's strength. `kind` has followed them."""
        return changes_in(self.days)

    def before(self, end: int, history: History) -> Self:
        start = self.kind.timeline.day_start(end)
        days = {day: past for day, past in self.days.items() if day < end}
        return replace(
            self,
            end=end,
            situations=[situation for situation in self.situations if situation.today < end],
            between_issues=[each for each in self.between_issues if each.today < end],
            days=days,
            kind=days[max(days)].kind if days else self.kind,
            runs=_runs_in_force(history, start, self.kind.timeline.day_start(end - 2)),
            provider_runs=[
                run
                for run in history.provider_runs
                if self.kind.timeline.day_start(end - 2) <= run.issued < start
            ],
        )

    def mixed_only(self, mixes: dict[str, Mix]) -> Self:
        """As the controller will see the issues, under mixes that have no source beside them."""
        situations = [replace(each, side_by_side=frozenset()) for each in self.situations]
        changed = replace(self, mixes=mixes, situations=situations)
        changed.work_out_features()
        return changed

    def work_out_features(self) -> None:
        """Fill the situations' caches now, so that forked workers don't each do it."""
        # In order of time, since neighbours share much of the work.
        ordered = sorted((*self.situations, *self.between_issues), key=lambda each: each.now)
        batches = [ordered[at : at + BATCH] for at in range(0, len(ordered), BATCH)]
        found = in_parallel(lambda batch: [each.features for each in batch], batches)
        for situation, features in zip(ordered, chain.from_iterable(found), strict=True):
            vars(situation)["features"] = features

    def actual(self, situation: Situation) -> FloatArray:
        """What the meter went on to read in the situation's slots, cleaned."""
        actual = np.full(len(situation.times), np.nan)
        for target in situation.targets:
            if target.day in self.days:
                actual[target.span] = self.days[target.day].power
        return actual

    def recents(self) -> list[Recent]:
        return [recent for day, recent in sorted(self.closed.items()) if day < self.end]

    @property
    def side_by_side(self) -> tuple[str, ...]:
        """The single sources that the models are to see."""
        return tuple(
            name for mix in self.mixes.values() if mix.side_by_side for name in mix.weights
        )

    def summary_names(self, source: Source) -> set[str]:
        """Every statistic that the days' weather summaries have, judged from a spread of days."""
        sample = self.table.rows[:: max(len(self.table) // 40, 1)]
        return {name for past in sample for name in past.summary(source)}

    def variables(self, source: Source) -> tuple[str, ...]:
        counts = Counter(name for past in self.table.rows for name in getattr(past.record, source))
        enough = max(MIN_WEATHER_DAYS, max(counts.values(), default=0) / 2)
        return tuple(
            sorted(
                name
                for name, count in counts.items()
                if count >= enough and key_of(name).variable != NEIGHBOUR
            )
        )


def collect_examples(
    site: Site,
    kind: Kind,
    history: History,
    end: int,
    progress: Progress,
    mixes: dict[str, Mix] | None = None,
) -> Examples:
    """Replay the history before `end` through the code that the daemon runs."""
    timeline, memory = kind.timeline, SiteMemory(site, kind, mixes or {})
    feed = Feed(history, kind)
    situations: list[Situation] = []
    between_issues: list[Situation] = []
    days: dict[int, PastDay] = {}
    closed: dict[int, Recent] = {}
    metered = history.meter.days(timeline)
    # Only days with readings are visited, so a stray stamp from 1970 costs nothing.
    visits = sorted({day + offset for day in metered for offset in (0, 1) if day + offset <= end})
    for day in progress.over(visits, "Building features"):
        feed.deliver(memory, timeline.day_start(day))
        for past, slots in memory.close_days(day):
            if past:
                days[past.day] = past
                if slots or past.day not in closed:
                    closed[past.day] = memory.recent(past, slots)
        memory.seal(day)
        times, issue = timeline.slots(day), timeline.issue_moment(day)
        others = times[(staggered(day, MOMENTS_A_DAY) * len(times)).astype(int)].tolist()
        for moment in sorted({issue, *others}) if day < end else ():
            feed.deliver(memory, moment)
            situation = memory.situation(moment, days_ahead=1)
            (situations if moment == issue else between_issues).append(situation)
    days = dict(sorted(days.items()))
    situations, between_issues = (
        [each for each in made if not _was_misled(each, days)]
        for made in (situations, between_issues)
    )
    examples = Examples(site, kind, end, situations, days, [], mixes or {}, closed, between_issues)
    return examples.before(end, history)


def _was_misled(situation: Situation, days: dict[int, PastDay]) -> bool:
    """Whether it has the values of an input whose fault showed only later."""
    known = {fault.input for fault in situation.faults}
    targets = (days[target.day] for target in situation.targets if target.day in days)
    return any(f.misled(p.day) and f.input not in known for p in targets for f in p.record.faults)


def _runs_in_force(history: History, moment: int, since: int) -> list[WeatherRun]:
    runs = [run for run in history.runs if run.issued < moment < interval_ends(run, 1)[-1]]
    return [run for run in runs if run.issued >= since] or runs[-1:]
