"""Fade a forecast into the season's usual as its lead grows.

Members are fitted to next-day weather, so they are as sure of day 6's as of tomorrow's. The trust
is the share of their blend that is kept. It is learned for each lead from what it would have cost.
"""

from collections.abc import Sequence

import numpy as np

from dayahead.facts import Outcome, Regime
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import SCORES

TRUSTS = np.linspace(0, 1, 21)
HALF_LIFE_DAYS = 90.0
# The expected trust counts as much as this many days of outcomes.
PRIOR_DAYS = 30.0
# A trust that is off by one half costs about a tenth more error.
CURVATURE = 0.4
# How much sooner the band's edges give way than its middle, for each standard deviation.
TAIL_FADE = 0.8
# Skill is lost slowly at first, then faster.
_DECAY_SHAPE = 1.5


def starting_trust(lead: int, half_life_days: float) -> float:
    """
    >>> [round(starting_trust(lead, 4), 2) for lead in range(1, 8)]
    [1.0, 0.92, 0.78, 0.64, 0.5, 0.38, 0.28]
    """
    return float(0.5 ** (((lead - 1) / half_life_days) ** _DECAY_SHAPE))


def trust_kept(lead: int, later: int, half_life_days: float) -> float:
    """The share of the trust at one lead that is expected to be left at a later one."""
    return starting_trust(later, half_life_days) / starting_trust(lead, half_life_days)


def errors_by_trust(blend: FloatArray, seasonal: FloatArray, actual: FloatArray) -> FloatArray:
    """The mean absolute error that each of `TRUSTS` would have had on these slots."""
    return np.abs(seasonal + TRUSTS[:, None] * (blend - seasonal) - actual).mean(axis=1)


def learned_trust(outcomes: Sequence[Outcome], regime: Regime, expected: float) -> float:
    """The trust with the least recent error, drawn toward `expected` while outcomes are few."""
    found = [o.errors_by_trust_kw[regime] for o in outcomes if regime in o.errors_by_trust_kw]
    if not found:
        return expected
    weights = 0.5 ** (np.arange(len(found))[::-1] / HALF_LIFE_DAYS)
    errors = weights @ np.array(found)
    relative = weights.sum() * errors / (errors.min() + 1e-12)
    return float(TRUSTS[(relative + PRIOR_DAYS * CURVATURE * (TRUSTS - expected) ** 2).argmin()])


def faded(blend: FloatArray, seasonal: FloatArray, trust: FloatArray) -> FloatArray:
    """Each slot's quantiles, between the blend's and the season's.

    A half-believed forecast may be wholly wrong, so the tails take more of the season's. Without
    that, the band is too narrow until calibration has caught up.

    >>> narrow, wide = 5 + 0 * SCORES[None], 3 + SCORES[None]
    >>> faded(narrow, wide, np.array([0.5]))[0, [2, 6, 10]].round(2)
    array([2.52, 4.  , 4.46])
    """
    kept = trust[:, None] ** (1 + TAIL_FADE * np.abs(SCORES))
    return np.sort(kept * blend + (1 - kept) * seasonal, axis=1)
