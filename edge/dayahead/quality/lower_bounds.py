"""Estimate what was available in the slots where output was held down.

Leaving those slots out would leave only the dull ones to learn from. So a day's output, over that
in ideal weather, is taken as a Gaussian process about what the weather suggests, cut off at the
ideal. It is conditioned on the free slots, and then on lying above each held reading, by matching
the moments of a truncated normal (assumed-density filtering).
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dayahead.basics.timeline import GOLDEN_SECTION, HOUR
from dayahead.numerics.arrays import BoolArray, FloatArray, filled


class IndexPrior(NamedTuple):
    """The index is expected at `offset + slope * the weather's`, give or take `spread`."""

    offset: float
    slope: float
    spread: float


FORECAST, MEASURED, UNKNOWN = (
    IndexPrior(0.1, 0.9, 0.3),
    IndexPrior(0.0, 1.0, 0.1),
    IndexPrior(0.75, 0.0, 0.4),
)
# The shares of the variance that last all day, and that fade over some hours. The rest is a slot's.
DAY_SHARE, HOURS_SHARE, FADING = 0.45, 0.45, 2.5 * HOUR
# A reading's own error, as a share of capacity. It makes the index of a dim slot count for little.
READING_ERROR = 0.03
# Even clear days differ: their index, and its standard deviation from day to day.
CLEAR_INDEX, CLEAR_SPREAD = 0.97, 0.11


def estimated(
    share: FloatArray,
    held: BoolArray,
    clear: FloatArray,
    modelled: FloatArray,
    prior: IndexPrior,
    step: int,
    score: float = 0.0,
) -> FloatArray:
    """`share` with the held slots raised to an estimate, `score` deviations from the likeliest.

    >>> clear, share = np.array([0.4, 0.8, 0.8]), np.array([0.4, 0.1, 0.1])
    >>> estimated(share, share < 0.2, clear, clear, FORECAST, HOUR).round(1)
    array([0.4, 0.8, 0.8])
    """
    slots = np.flatnonzero((clear > 0) & np.isfinite(share))
    ideal, bounded = clear[slots], held[slots]
    index, suggested = share[slots] / ideal, modelled[slots] / ideal
    mean = filled(prior.offset + prior.slope * suggested, UNKNOWN.offset)
    spread = np.where(np.isfinite(suggested), prior.spread, UNKNOWN.spread)
    apart = np.abs(slots - slots[:, None]) * step
    alike = DAY_SHARE + HOURS_SHARE * np.exp(-apart / FADING)
    covariance = np.where(apart == 0, 1, alike) * spread * spread[:, None]
    noise = np.square(READING_ERROR / ideal)
    for at in np.argsort(bounded, kind="stable"):
        variance, link = covariance[at, at] + noise[at], covariance[at].copy()
        gap = (index[at] - mean[at]) / math.sqrt(variance)
        shift, shrink = _truncated(gap) if bounded[at] else (gap, 1.0)
        mean += link * (shift / math.sqrt(variance))
        covariance -= np.outer(link, link * (shrink / variance))
    found = mean + score * np.sqrt(np.maximum(np.diag(covariance), 0))
    result = share.copy()
    raised = np.maximum(np.minimum(found, CLEAR_INDEX + CLEAR_SPREAD * score), index) * ideal
    result[slots[bounded]] = raised[bounded]
    return result


def score_for(day: int) -> float:
    """A normal score that stands for a random draw, and is well spread over any few days.

    Were each day given its likeliest values, the bands would learn that such days are certain.
    """
    return NormalDist().inv_cdf(0.02 + 0.96 * (day * GOLDEN_SECTION % 1))


def _truncated(bound: float) -> tuple[float, float]:
    """A standard normal's mean above `bound`, and the share of its variance that is lost."""
    bound = min(bound, 6.0)
    mean = math.sqrt(2 / math.pi) * math.exp(-bound * bound / 2) / math.erfc(bound / math.sqrt(2))
    return mean, mean * (mean - bound)
