"""Keep the curve from one slot to the next, since a new reading moves little but the next hours."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import HOUR
from dayahead.calibrate.limits import within_limits
from dayahead.engine.stages import CURVE_STAGES, run_stages
from dayahead.engine.state import EngineState
from dayahead.engine.table import Context, ForecastTable
from dayahead.facts import Issue
from dayahead.interfaces.kind import Kind
from dayahead.members.baselines import SmartPersistence
from dayahead.memory.site_memory import SiteMemory

# The curve is made again this often. `benchmarks/settings.py standing` has what that costs.
STANDS_FOR, STANDS_IN_THE_DARK = HOUR, 3 * HOUR


class CurveTerms(NamedTuple):
    """How a curve is made: as of when, and with which of the short cuts of `Context`."""

    moment: float
    may_rest: bool
    lean: bool

    @classmethod
    def of(cls, state: EngineState, now: float, todays_issue: Issue | None, lean: bool) -> Self:
        """The terms for a forecast now. They follow from stored facts, so a restart finds them.

        The moment is a full hour, or a later run's or issue's. In an issue's slot, none rests.
        """
        timeline, issued = state.timeline, todays_issue and todays_issue.issued
        moments = (
            _last_renewal(state.kind, now),
            timeline.day_start(timeline.day_of(now)),
            state.memory.runs.newest(now),
            state.memory.providers.newest_of_all(now),
            issued,
        )
        # With no correction of the next hours, the curve itself must follow each reading.
        moment = max(m for m in moments if m and m <= now) if state.model.nowcasts else now
        return cls(moment, not issued or timeline.slot_of(issued) != timeline.slot_of(now), lean)

    def context(self, state: EngineState) -> Context:
        return replace(state.context(self.moment), may_rest=self.may_rest, lean=self.lean)


def _last_renewal(kind: Kind, now: float) -> float:
    """The last full hour with light on either side, unless the dark has lasted too long."""
    today, hour = kind.timeline.day_of(now), now // STANDS_FOR * STANDS_FOR
    lit = kind.timeline.slots(today)[kind.physics.clear(today) > 0]
    while hour % STANDS_IN_THE_DARK and not (abs(lit - hour) <= STANDS_FOR).any():
        hour -= STANDS_FOR
    return hour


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

    def rests_on(self, key: SeriesKey, time: float) -> bool:
        """Whether a reading with this stamp would have counted. A counter's tells of the past."""
        # A price is out long before its slot.
        if self.context.situation.kind.known_ahead or time < self.moment:
            return True
        return time == self.moment and key.is_counter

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


class CurveCache:
    """The owner of the standing curve. It keeps one until its terms or its inputs change."""

    def __init__(self) -> None:
        self._kept: tuple[CurveTerms, StandingCurve] | None = None

    def get(self, terms: CurveTerms, state: EngineState) -> StandingCurve:
        if self._kept is None or self._kept[0] != terms:
            context = terms.context(state)
            self._kept = terms, StandingCurve.of(run_stages(CURVE_STAGES, context)[-1], context)
        return self._kept[1]

    def note_reading(self, key: SeriesKey, time: float) -> None:
        if self._kept and self._kept[1].rests_on(key, time):
            self.clear()

    def clear(self) -> None:
        self._kept = None
