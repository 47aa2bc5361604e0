"""Read the blended quantiles at the levels where the outcomes have really been falling."""

from collections.abc import Sequence

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.facts import Outcome
from dayahead.quantiles import PERCENTS, SCORES, at_scores, normal_scores, score_of

CALIBRATION_DAYS = 60
# The blended quantiles are taken as right with the weight of this many days of outcomes.
PRIOR_DAYS = 6.0
# Slots with less than this share of the day's peak say little, and much of that is rounding.
_DIM = 0.1
_NOMINAL = normal_scores(PERCENTS / 100)


class Calibration:
    """One mapping for slots that had a weather forecast, and one for those that had none."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._scores = {
            informed: _calibrated_scores(outcomes[-CALIBRATION_DAYS:], informed)
            for informed in (True, False)
        }

    def percentiles(self, blended: FloatArray, informed: BoolArray) -> FloatArray:
        """The quantiles at 1 to 99%, for each slot."""
        with_weather, without = (at_scores(blended, SCORES, self._scores[x]) for x in (True, False))
        return np.where(informed[:, None], with_weather, without)


def _calibrated_scores(outcomes: Sequence[Outcome], informed: bool) -> FloatArray:
    scores, weights = [_NOMINAL], [np.full(len(_NOMINAL), PRIOR_DAYS / len(_NOMINAL))]
    for outcome in outcomes:
        bright = outcome.scale_kw > _DIM * outcome.scale_kw.max()
        slots = bright & ((outcome.informed > 0) == informed)
        scores.append(score_of(outcome.blended_kw[slots], outcome.actual_kw[slots]))
        weights.append(np.full(slots.sum(), 1 / max(bright.sum(), 1)))
    score, weight = np.concatenate(scores), np.concatenate(weights)
    order = np.argsort(score, kind="stable")
    reached = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    found = np.interp(PERCENTS / 100, reached, score[order])
    # The median stays the members' own: only the band is stretched or drawn in.
    return np.where(PERCENTS < 50, np.minimum(found, 0), np.maximum(found, 0)) * (PERCENTS != 50)
