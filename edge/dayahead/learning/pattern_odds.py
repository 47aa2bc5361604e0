"""How likely each day pattern is, for a day that has been forecast."""

from collections.abc import Sequence
from functools import cache
from random import Random

import numpy as np

from dayahead.basics.timeline import MOST_DAYS_AHEAD
from dayahead.facts import Centroids
from dayahead.interfaces.kind import Kind
from dayahead.interfaces.patterns import DayPatterns
from dayahead.learning.patterns import pattern_names
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.quantiles import SCORES
from dayahead.numerics.remembering import remembered
from dayahead.numerics.shapes import PARTS

SCENARIOS = 200
# The correlation of the errors in two parts of a day: what lasts all day, and in how many parts the
# rest fades.
LASTING_SHARE, FADING_PARTS = 0.3, 6.0
# The patterns' plain frequencies get this share, so that none is ever ruled out.
FREQUENCY_SHARE = 0.05


def pattern_probabilities(
    quantiles: FloatArray,
    clear: FloatArray,
    centroids: Centroids,
    kind: Kind,
    names: Sequence[str] = (),
) -> dict[str, float]:
    """By name, the likeliest first. `quantiles` has the day's slots by `quantiles.LEVELS`.

    Days are drawn from the quantiles, and each is labelled as a measured day would be.
    `names` are the patterns', if they are at hand.
    """
    if not clear.any():
        return {}
    counts = np.array(centroids.counts)
    drawn = _drawn_shares(quantiles, clear, centroids.shapes, kind.patterns)
    shares = drawn + FREQUENCY_SHARE * (counts / counts.sum() - drawn)
    by_name: dict[str, float] = {}
    for name, share in zip(names or pattern_names(centroids, kind), shares.tolist(), strict=True):
        by_name[name] = by_name.get(name, 0) + share
    return dict(sorted(by_name.items(), key=lambda item: -item[1]))


# The later days' curves stand from one slot to the next.
@remembered(4 * MOST_DAYS_AHEAD)
def _drawn_shares(
    quantiles: FloatArray, clear: FloatArray, shapes: FloatArray, patterns: DayPatterns
) -> FloatArray:
    """The share of the drawn days that lies nearest to each of the `shapes`."""
    parts, (below, along) = patterns.parts(quantiles.T, clear).ravel(), _scenarios()
    drawn = patterns.shapes_of(parts[below] + along * (parts[below + PARTS] - parts[below]))
    distances = np.square(shapes).sum(axis=1) - 2 * drawn @ shapes.T
    return np.bincount(distances.argmin(axis=1), minlength=len(shapes)) / SCENARIOS


@cache
def _scenarios() -> tuple[IntArray, FloatArray]:
    """Each part of each scenario: the quantile under it, and how far it lies toward the next.

    The places are in a flattened table of levels by parts. They are always the same.
    """
    random, places = Random(0), np.arange(PARTS)
    draws = np.array([[random.gauss(0, 1) for _ in places] for _ in range(SCENARIOS // 2)])
    fading = np.exp(-np.abs(places[:, None] - places) / FADING_PARTS)
    correlation = LASTING_SHARE + (1 - LASTING_SHARE) * fading
    scores = np.vstack([draws, -draws]) @ np.linalg.cholesky(correlation).T
    level = np.interp(scores, SCORES, np.arange(len(SCORES)))
    below = np.minimum(level.astype(int), len(SCORES) - 2)
    return below * PARTS + places, level - below
