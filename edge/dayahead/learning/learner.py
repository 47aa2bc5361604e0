"""What the engine takes from each finished day: errors by lead, and a pattern label."""

from collections.abc import Sequence

from dayahead.combine.weights import STEADY_DAYS
from dayahead.facts import Centroids, Issue, Label, Learned, NowcastStatistics, Outcome, Record
from dayahead.interfaces.kind import Kind
from dayahead.learning import patterns
from dayahead.learning.by_lead import LeadLearner
from dayahead.learning.limit import limit_changed, limit_kw_of
from dayahead.learning.scoring import score_day
from dayahead.memory.library import PastDay
from dayahead.nowcast.regression import NowcastRegression
from dayahead.numerics.arrays import FloatArray

KEPT_LABELS = 60
KEPT_OUTCOMES = 120


class Learner:
    """What the finished days teach. It is rebuilt from their outcomes and labels at a restart."""

    def __init__(
        self, model: str, kind: Kind, error_days: int, sources: list[Learned], regressing: bool
    ) -> None:
        self._model, self._error_days, self._regressing = model, error_days, regressing
        self._timeline, self._defaults = kind.timeline, kind.defaults
        self._limit_kw = limit_kw_of(kind)
        self.outcomes = {o.day: self._kept(o) for source in sources for o in source.outcomes}
        self.labels = {label.day: label for source in sources for label in source.labels}
        self.centroids = patterns.starting_centroids(model, kind)
        for source in sources:
            if source.centroids:
                self.centroids = Centroids(**dict(source.centroids) | {"model": model})
        self.by_lead: dict[int, LeadLearner] = {}
        self._passed_over: frozenset[int] = frozenset()
        self._rebuild()

    @property
    def next_day(self) -> LeadLearner:
        return self.by_lead[1]

    def close_day(
        self, past: PastDay, issues: Sequence[Issue], nowcasts: NowcastStatistics | None
    ) -> list[Record]:
        """Learn from the day. A day revised by late readings replaces itself."""
        facts: list[Record] = []
        if outcome := score_day(past, issues):
            facts.append(outcome := outcome.replacing(nowcasts=nowcasts))
            self._add(outcome)
        if past.shape is not None:
            facts += [self._label(past.day, past.shape, past.kind), self.centroids]
        return facts

    def forget_from(self, day: int) -> None:
        """Drop what lies in the future, as when a replay starts before the training ended."""
        self.labels = {d: label for d, label in self.labels.items() if d < day}
        if max(self.outcomes, default=0) >= day:
            self.outcomes = {d: outcome for d, outcome in self.outcomes.items() if d < day}
            self._rebuild()

    def pass_over(self, days: frozenset[int]) -> None:
        """These days' errors were the plant's doing, and say nothing of the forecasts to come."""
        if days != self._passed_over:
            self._passed_over = days
            self._rebuild()

    def counted(self) -> list[Outcome]:
        """The outcomes that are learned from. The others are kept only for their scores."""
        return [outcome for outcome in self.outcomes.values() if self._counts(outcome)]

    def _counts(self, outcome: Outcome) -> bool:
        return outcome.day not in self._passed_over and not self._is_outdated(outcome)

    def _is_outdated(self, outcome: Outcome) -> bool:
        """Whether its errors were shaped by another limit than the present one."""
        return limit_changed(outcome.limit_kw, self._limit_kw) and limit_changed(
            outcome.limit_kw, self._limit_kw, max(outcome.scale_kw.max(), outcome.actual_kw.max())
        )

    def _add(self, outcome: Outcome) -> None:
        in_order = outcome.day > max(self.outcomes, default=0)
        self.outcomes[outcome.day] = outcome = self._kept(outcome)
        if not in_order or not self._counts(outcome) or self._oldest_still_counts():
            self._rebuild()
            return
        for learner in self.by_lead.values():
            learner.score(outcome)
        self._refit()

    def _oldest_still_counts(self) -> bool:
        """Whether an outcome that is about to be let go is among some member's latest errors.

        That happens to a member that often sits out. A restart would not find that outcome.
        """
        if len(self.outcomes) <= KEPT_OUTCOMES:
            return False
        oldest, *others = (
            _scored_in(outcome) if self._counts(outcome) else set()
            for outcome in self.outcomes.values()
        )
        return any(sum(key in keys for keys in others) < STEADY_DAYS for key in oldest)

    def _label(self, day: int, shape: FloatArray, kind: Kind) -> Label:
        cluster = patterns.nearest(self.centroids, shape)
        name = patterns.describe(self.centroids, cluster, kind)
        if day not in self.labels:
            moved = patterns.moved(self.centroids, cluster, shape)
            self.centroids = moved.replacing(day=max(day, self.centroids.day))
        label = Label(day=day, model=self._model, cluster=cluster, name=name)
        self.labels = dict(sorted((self.labels | {day: label}).items())[-KEPT_LABELS:])
        return label

    def _kept(self, outcome: Outcome) -> Outcome:
        # For some days after a change of limit, the later leads are still of earlier issues.
        if any(map(self._is_outdated, outcome.later.values())):
            later = {lead: o for lead, o in outcome.later.items() if not self._is_outdated(o)}
            outcome = outcome.replacing(later=later)
        # The members' curves are most of an outcome, and only the regressions read them.
        return outcome if self._regressing else outcome.without_curves()

    def _rebuild(self) -> None:
        for lead in self._timeline.leads:
            shorter = self.by_lead.get(lead - 1)
            self.by_lead[lead] = LeadLearner(self._defaults, self._error_days, shorter)
        self._refit()
        for outcome in self.counted():
            for learner in self.by_lead.values():
                learner.score(outcome)

    def _refit(self) -> None:
        self.outcomes = dict(sorted(self.outcomes.items())[-KEPT_OUTCOMES:])
        outcomes = self.counted()
        for learner in self.by_lead.values():
            learner.refit(outcomes)
        days = [outcome.nowcasts for outcome in outcomes if outcome.nowcasts]
        self.nowcast = NowcastRegression(self._timeline.step, days)


def _scored_in(outcome: Outcome) -> set[tuple[int, str, str]]:
    """The lead, regime and member of each of its errors."""
    return {
        (lead, regime, name)
        for lead, part in {1: outcome, **outcome.later}.items()
        for regime, errors in part.errors_kw.items()
        for name in errors
    }
