"""The grid of levels on which members and the ensemble give their quantiles.

Between and beyond the levels, a quantile curve runs straight against the normal score.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.samples import WEIBULL, sample_quantile

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
MEDIAN = len(LEVELS) // 2
PERCENTS = np.arange(1, 100)


def normal_scores(levels: FloatArray) -> FloatArray:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


SCORES = normal_scores(LEVELS)


def at_scores(quantiles: FloatArray, have: FloatArray, want: FloatArray) -> FloatArray:
    """Rows of quantiles at the scores `have`, read at the scores `want`.

    >>> at_scores(np.array([[0.0, 1.0, 3.0]]), np.array([-1.0, 0, 1]), np.array([-0.5, 2]))
    array([[0.5, 5. ]])
    """
    low = have[1:-1].searchsorted(want)
    along = (want - have[low]) / (have[low + 1] - have[low])
    return quantiles[:, low] * (1 - along) + quantiles[:, low + 1] * along


def score_of(quantiles: FloatArray, values: FloatArray) -> FloatArray:
    """The normal score at which each row's curve reaches its value."""
    rows = np.arange(len(values))
    low = np.clip((quantiles < values[:, None]).sum(axis=1) - 1, 0, len(SCORES) - 2)
    below, above = quantiles[rows, low], quantiles[rows, low + 1]
    along = (values - below) / np.maximum(above - below, 1e-9)
    return np.clip(SCORES[low] + along * (SCORES[low + 1] - SCORES[low]), -6, 6)


def median_of(curve: FloatArray) -> FloatArray:
    """The middle column of a member's curve, whether it has one column or all the levels."""
    return curve[:, curve.shape[1] // 2]


# For each level, how far its quantile lies from a point forecast toward zero or toward the
# envelope. It serves when no member has quantiles; calibration then fits it to the plant.
_DEFAULT_REACH = np.array(
    [-0.97, -0.85, -0.7, -0.45, -0.26, -0.11, 0, 0.15, 0.33, 0.55, 0.8, 1.0, 1.3]
)


def default_spread(point: FloatArray, scale: FloatArray) -> FloatArray:
    """Each level's distance from a point forecast."""
    below = np.maximum(point, 0.05 * scale)
    above = np.maximum(1.05 * scale - point, 0.12 * scale)
    return _DEFAULT_REACH * np.where(_DEFAULT_REACH < 0, below[:, None], above[:, None])


def average_probabilities(curves: Sequence[FloatArray]) -> FloatArray:
    """The quantiles of an equal mixture of the distributions, which is wider than their mean."""
    fine = [at_scores(np.sort(c, axis=1), SCORES, normal_scores(PERCENTS / 100)) for c in curves]
    return sample_quantile(np.hstack(fine), LEVELS, axis=1, alpha=WEIBULL).T
