"""The six steps that close a day, in order. `docs/reference/architecture.md` describes each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dayahead.engine.nowcasting import hindcast_origins, signals_at
from dayahead.engine.stages import level, members, run_stages, weights
from dayahead.engine.state import EngineState
from dayahead.facts import NowcastStatistics, Record, SlotMeans
from dayahead.memory.library import PastDay
from dayahead.memory.recent import Recent


@dataclass
class Closing:
    """One pass through the steps. It is made with each slot, and mostly finds nothing to do."""

    today: int
    # Whether the date has just changed; and whether that, or the engine has just started.
    is_new_day: bool
    is_first_today: bool
    # From `finish_days`: the days that have ended, or that late readings have revised.
    days: list[tuple[PastDay, list[SlotMeans]]] = field(default_factory=list)
    # What the steps leave to be stored.
    facts: list[Record] = field(default_factory=list)

    @property
    def may_refit(self) -> bool:
        return self.is_first_today or bool(self.days)


def finish_days(closing: Closing, state: EngineState) -> None:
    """Turn each ended day's readings into slots, clean them, and add the day to the library."""
    for past, slots in state.memory.close_days(closing.today):
        closing.facts += slots
        if past:
            closing.facts.append(past.record)
            closing.days.append((past, slots))


def excuse_changes(closing: Closing, state: EngineState) -> None:
    """Stop counting the errors of the days on which the plant or an input had changed unseen."""
    state.learning.pass_over(state.memory.library.misjudged)


def score_days(closing: Closing, state: EngineState) -> None:
    """Judge each day's forecasts, which moves the weights, level and calibration; and label it."""
    model = state.model
    for past, slots in closing.days:
        # An issue that was made when the day's values were out already forecast nothing.
        known_at = state.kind.known_at(state.timeline.day_start(past.day + 1) - 1)
        issues = [
            issue
            for _, issue in sorted(state.issues.items())
            if issue.model == model.id and issue.day <= past.day and issue.issued <= known_at
        ]
        scored = model.nowcasts and any(issue.day >= past.day - 1 for issue in issues)
        scored &= bool(slots)
        nowcasts = _hindcast(state, state.memory.recent(past, slots)) if scored else None
        closing.facts += state.learning.close_day(past, issues, nowcasts)


def fit_physics(closing: Closing, state: EngineState) -> None:
    """Fit the orientation or the power curve again, if that is due."""
    if state.trains_itself and closing.may_refit:
        fitted = state.physics_fitting.refit_if_due(closing.today, state.memory.library, state.kind)
        if fitted:
            closing.facts.append(fitted)
            state.use_fitted_physics()


def self_train(closing: Closing, state: EngineState) -> None:
    """Fit the self-trained members again, if that is due."""
    if state.trains_itself and closing.may_refit:
        closing.facts += state.self_training.refit_if_due(
            closing.today, state.memory.library, state.kind, [past.day for past, _ in closing.days]
        )


def seal_days(closing: Closing, state: EngineState) -> None:
    """Let go of the readings that are too old to change, with their issues and calendars."""
    if closing.is_new_day:
        state.memory.seal(closing.today)
        for empty in state.memory.plant.calendars.expired(state.memory.open_since):
            state.memory.plant.calendars.put(empty)
            closing.facts.append(empty)
        sealed = min(state.memory.sealed_day or 0, max(state.issues, default=0))
        oldest = sealed - state.timeline.days_ahead
        state.issues = {day: issue for day, issue in state.issues.items() if day >= oldest}
        state.gates.forget_before(sealed)


CLOSING_STEPS: tuple[Callable[[Closing, EngineState], None], ...] = (
    finish_days,
    excuse_changes,
    score_days,
    fit_physics,
    self_train,
    seal_days,
)


def _hindcast(state: EngineState, day: Recent) -> NowcastStatistics | None:
    """What the corrections that could have been made in a finished day teach."""
    nowcast, parts = state.learning.nowcast, []
    for origins in hindcast_origins(day):
        context = state.context(int(day.times[origins[0]]), days_ahead=1)
        table = run_stages((members, weights, level), replace(context, lean=True))[-1]
        parts.append((origins, signals_at(table, context, day, origins, nowcast.anchors)))
    return nowcast.day_statistics(day, parts) if parts else None
