"""Keep the curve from one slot to the next, since a new reading moves little but the next hours."""

from dataclasses import dataclass, replace
from typing import Self

from dayahead.basics.timeline import HOUR
from dayahead.calibrate.limits import within_limits
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import COUNTER, Issue
from dayahead.members.baselines import SmartPersistence
from dayahead.memory.site_memory import SiteMemory

# The curve is made again this often. `benchmarks/settings.py standing` has what that costs.
STANDS_FOR = HOUR


def curve_moment(memory: SiteMemory, now: float, todays_issue: Issue | None) -> float:
    """The moment as of which the curve is made: the full hour, or a later run's or issue's.

    It follows from the stored facts alone, so a restart finds the same.
    """
    timeline = memory.timeline
    moments = (
        now // STANDS_FOR * STANDS_FOR,
        timeline.day_start(timeline.day_of(now)),
        memory.runs.newest(now),
        memory.providers.newest_of_all(now),
        todays_issue and todays_issue.issued,
    )
    return max(moment for moment in moments if moment and moment <= now)


@dataclass(frozen=True)
class StandingCurve:
    """The table after the stages that make the curve, and what the later ones read beside it."""

    table: ForecastTable
    context: Context

    @classmethod
    def of(cls, table: ForecastTable, context: Context) -> Self:
        return cls(table, replace(context, situation=context.situation.without_model_inputs()))

    @property
    def moment(self) -> float:
        return self.context.situation.now

    @property
    def terms(self) -> tuple[float, bool, bool]:
        return self.moment, self.context.may_rest, self.context.lean

    def rests_on(self, series: str, time: float) -> bool:
        """Whether a reading with this stamp would have counted. A counter's tells of the past."""
        # A price is out long before its slot.
        if self.context.model.kind.known_ahead or time < self.moment:
            return True
        return time == self.moment and series.startswith(COUNTER)

    def at(self, now: float, memory: SiteMemory) -> tuple[ForecastTable, Context]:
        """With the readings that have come since."""
        if now == self.moment:
            return self.table, self.context
        situation = memory.with_readings(self.context.situation, now)
        table, rows = self.table, slice(-len(self.table.times), None)
        # Backtests judge the next hours against smart persistence, which a stale curve would wrong.
        yardsticks = {
            name: within_limits(member.predict(situation, {})[rows], table.live, situation)
            for name, member in self.context.members.items()
            if not self.context.lean and type(member) is SmartPersistence
        }
        table = replace(table, ahead=situation.ahead[rows], curves=table.curves | yardsticks)
        return table, replace(self.context, situation=situation)
