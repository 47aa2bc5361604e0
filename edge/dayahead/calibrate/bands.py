"""Read the blended quantiles at the levels where the outcomes have really been falling."""

from collections.abc import Sequence

import numpy as np

from dayahead.calibrate.track import Track
from dayahead.facts import Outcome, Regime
from dayahead.numerics.arrays import BoolArray, FloatArray, weighted_quantile
from dayahead.numerics.quantiles import LEVELS, PERCENTS, SCORES, at_scores, normal_scores, score_of

HALF_LIFE_DAYS = 30.0
# The blended quantiles are taken as right with the weight of this many days of outcomes.
PRIOR_DAYS = 5.0
# Calibration trails the seasons, which cost about two points of coverage on validation days.
ALLOWANCE = 1.04
# What that leaves is fed back: the band widens by this share for each whole day's worth of slots
# that it has lately missed beyond its due, and narrows likewise, within these bounds.
FEEDBACK, LEAST_FEEDBACK, MOST_FEEDBACK = 0.08, 0.8, 1.25
NOMINAL_COVERAGE = 0.8
# Coverage counts the slots where the band's top is above this share of capacity.
LIT_SHARE = 0.05
# A day gives one energy outcome but many slots, so its calibration must remember longer.
ENERGY_HALF_LIFE_DAYS, ENERGY_PRIOR_DAYS = 60.0, 12.0
# Errors partly cancel within a day, so its energy varies less than summed quantiles say.
ENERGY_PRIOR_WIDTH = 0.8
_NOMINAL = normal_scores(PERCENTS / 100)


class Calibration:
    """One mapping for forecasts that had weather behind them, and one for those that had none."""

    def __init__(self, track: Track, outcomes: Sequence[Outcome]) -> None:
        scores = score_of(track.blended * track.level[:, None], track.actual)
        weights = track.fading(HALF_LIFE_DAYS)
        self._slots, self._energy = {}, {}
        for has_weather in (True, False):
            same = track.has_weather == has_weather
            found = _calibrated(scores[same], weights[same], _NOMINAL, PRIOR_DAYS)
            self._slots[has_weather] = found * _feedback(
                outcomes, "weather" if has_weather else "any"
            )
            days = [
                o for o in outcomes if len(o.energy_kwh) and o.energy_has_weather == has_weather
            ]
            summed = np.array([day.energy_kwh for day in days]).reshape(-1, len(SCORES))
            self._energy[has_weather] = _calibrated(
                score_of(summed, np.array([day.actual_kwh for day in days])),
                0.5 ** (np.arange(len(days))[::-1] / ENERGY_HALF_LIFE_DAYS),
                ENERGY_PRIOR_WIDTH * _NOMINAL,
                ENERGY_PRIOR_DAYS,
            )

    def percentiles(self, blended: FloatArray, has_weather: BoolArray) -> FloatArray:
        """The quantiles at 1 to 99%, for each slot."""
        if has_weather.all() or not has_weather.any():
            return at_scores(blended, SCORES, self._slots[bool(has_weather.all())])
        with_weather, without = (at_scores(blended, SCORES, self._slots[x]) for x in (True, False))
        return np.where(has_weather[:, None], with_weather, without)

    def energy_percentiles(self, summed: FloatArray, has_weather: bool) -> FloatArray:
        """A day's energy at 1 to 99%, read off the sum of its slots' blended quantiles."""
        return at_scores(summed[None], SCORES, self._energy[has_weather])[0]


def counted(top: FloatArray, has_nights: bool) -> BoolArray:
    """The slots that count toward coverage, from the band's top as a share of capacity."""
    return top > (LIT_SHARE if has_nights else -np.inf)


def coverage_80(quantiles: FloatArray, actual: FloatArray, has_nights: bool) -> float | None:
    """How often q10 to q90 held, over the slots that count. All is in shares of capacity."""
    low, high = quantiles[:, np.isin(LEVELS, (0.1, 0.9))].T
    lit = counted(high, has_nights)
    return float(((low <= actual) & (actual <= high))[lit].mean()) if lit.any() else None


def _feedback(outcomes: Sequence[Outcome], regime: Regime) -> float:
    """A factor on the band's scores, after adaptive conformal inference (Gibbs and Candès 2021).

    Unlike theirs, its memory fades, so that it can be rebuilt from the outcomes that are kept.
    """
    shortfall = sum(
        (NOMINAL_COVERAGE - day.coverage[regime]) * 0.5 ** (age / HALF_LIFE_DAYS)
        for age, day in enumerate(reversed(outcomes))
        if regime in day.coverage and not day.snow
    )
    return float(np.clip(np.exp(FEEDBACK * shortfall), LEAST_FEEDBACK, MOST_FEEDBACK))


def _calibrated(
    scores: FloatArray, weights: FloatArray, prior: FloatArray, prior_days: float
) -> FloatArray:
    weights = np.append(weights, np.full(len(prior), prior_days / len(prior)))
    found = ALLOWANCE * weighted_quantile(np.append(scores, prior), weights, PERCENTS / 100)
    # The median is left where it is: only the band is stretched or drawn in.
    return np.where(PERCENTS < 50, np.minimum(found, 0), np.maximum(found, 0)) * (PERCENTS != 50)
