"""Everything that is learned from the errors at one lead."""

from collections.abc import Sequence
from typing import get_args

from dayahead.calibrate.bands import Calibration
from dayahead.calibrate.level import LATER_HALF_LIFE_DAYS, LATER_PRIOR_WEIGHT, recent_level
from dayahead.calibrate.track import Track
from dayahead.combine.fading import learned_trust, trust_kept
from dayahead.combine.scoreboard import Scoreboard
from dayahead.combine.weights import STEADY_DAYS
from dayahead.facts import Outcome, Regime
from dayahead.interfaces.defaults import Defaults


class LeadLearner:
    """The members' errors, the trust in their blend, the level and the calibration.

    All but the calibration start from those of the lead before, which is `shorter`.
    """

    def __init__(self, defaults: Defaults, error_days: int, shorter: "LeadLearner | None") -> None:
        self._defaults, self._shorter = defaults, shorter
        self.lead: int = shorter.lead + 1 if shorter else 1
        self.scoreboard, self.season = Scoreboard(error_days), Scoreboard(STEADY_DAYS)
        self.trust: dict[Regime, float] = dict.fromkeys(get_args(Regime), 1.0)
        self.level = 1.0

    def score(self, day: Outcome) -> None:
        """Count the members' errors. Days must come in order."""
        if outcome := self._own(day):
            self.scoreboard.add(outcome)
            self.season.add(outcome)

    def refit(self, days: Sequence[Outcome]) -> None:
        """The shorter lead must have been refitted first."""
        outcomes = [outcome for outcome in map(self._own, days) if outcome]
        track, drifts = Track.of(outcomes), self._defaults.drifts
        self.calibration = Calibration(track, outcomes)
        if self._shorter is None:
            self.level = recent_level(track) if drifts else 1.0
            return
        if drifts:
            self.level = recent_level(
                track, self._shorter.level, LATER_HALF_LIFE_DAYS, LATER_PRIOR_WEIGHT
            )
        kept = trust_kept(self.lead - 1, self.lead, self._defaults.skill_half_life_days)
        for regime, trust in self._shorter.trust.items():
            self.trust[regime] = learned_trust(outcomes, regime, kept * trust)

    def scored_in(self, regime: Regime) -> "LeadLearner":
        """This lead, or until it has errors in this regime, the nearest shorter one that has."""
        if self._shorter is None or self.season.has_errors(regime):
            return self
        return self._shorter.scored_in(regime)

    def _own(self, day: Outcome) -> Outcome | None:
        return day.later.get(self.lead) if self._shorter else day
