"""What the engine takes from each finished day: errors, calibration and a pattern label."""

from dayahead import patterns
from dayahead.calibrate.bands import Calibration
from dayahead.calibrate.level import recent_level
from dayahead.calibrate.track import Track
from dayahead.combine.leads import Sharpener
from dayahead.combine.scoreboard import Scoreboard
from dayahead.combine.scoring import score_day
from dayahead.combine.weights import STEADY_DAYS
from dayahead.facts import Centroids, Issue, Label, Leads, Learned, Outcome, Record
from dayahead.features.kind import Kind
from dayahead.features.library import PastDay

KEPT_LABELS = 60
KEPT_OUTCOMES = 120


class Learning:
    def __init__(
        self, model: str, kind: Kind, error_days: int, sources: list[Learned], regressing: bool
    ) -> None:
        self._model, self._kind, self._error_days = model, kind, error_days
        self._step = kind.timeline.step
        self._regressing = regressing
        self.outcomes = {o.day: self._kept(o) for source in sources for o in source.outcomes}
        self.labels = {label.day: label for source in sources for label in source.labels}
        self.centroids = patterns.starting_centroids(model, kind)
        for source in sources:
            if source.centroids:
                self.centroids = Centroids(**dict(source.centroids) | {"model": model})
        self._rebuild()

    def close_day(self, past: PastDay, issues: list[Issue], leads: Leads | None) -> list[Record]:
        """Learn from the day. A day revised by late readings replaces itself."""
        facts: list[Record] = []
        if outcome := score_day(past, issues, self._step):
            outcome = outcome.model_copy(update={"leads": leads})
            in_order = past.day > max(self.outcomes, default=0)
            self.outcomes[past.day] = self._kept(outcome)
            if in_order:
                self.scoreboard.add(outcome)
                self.season.add(outcome)
                self._recalibrate()
            else:
                self._rebuild()
            facts.append(outcome)
        if past.shape is not None:
            cluster = patterns.nearest(self.centroids, past.shape)
            name = patterns.describe(self.centroids, cluster, self._kind)
            if past.day not in self.labels:
                moved = patterns.moved(self.centroids, cluster, past.shape)
                self.centroids = moved.model_copy(update={"day": max(past.day, self.centroids.day)})
            label = Label(day=past.day, model=self._model, cluster=cluster, name=name)
            self.labels = dict(sorted((self.labels | {past.day: label}).items())[-KEPT_LABELS:])
            facts += [label, self.centroids]
        return facts

    def forget_from(self, day: int) -> None:
        """Drop what lies in the future, as when a replay starts before the training ended."""
        self.outcomes = {d: outcome for d, outcome in self.outcomes.items() if d < day}
        self.labels = {d: label for d, label in self.labels.items() if d < day}
        self._rebuild()

    def _kept(self, outcome: Outcome) -> Outcome:
        """The members' curves are most of an outcome, and only the regressions read them."""
        return outcome if self._regressing else outcome.model_copy(update={"members_kw": {}})

    def _rebuild(self) -> None:
        outcomes = self._recalibrate()
        self.scoreboard = Scoreboard(self._error_days, outcomes)
        self.season = Scoreboard(STEADY_DAYS, outcomes)

    def _recalibrate(self) -> list[Outcome]:
        self.outcomes = dict(sorted(self.outcomes.items())[-KEPT_OUTCOMES:])
        outcomes = list(self.outcomes.values())
        track = Track.of(outcomes)
        self.calibration = Calibration(track, outcomes)
        self.level = recent_level(track) if self._kind.drifts else 1.0
        self.sharpener = Sharpener(self._step, [o.leads for o in outcomes if o.leads])
        return outcomes
