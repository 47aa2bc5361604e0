"""How several series' errors go together, with each other and from hour to hour."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts import Outcome
from dayahead.memory.library import WEATHER_PARTS as HOURS
from dayahead.numerics.arrays import FloatArray

SAMPLES = 1000
# The starting correlations count as much as this many hours: none between series, and these
# within one, an hour and six hours apart.
PRIOR_HOURS, PRIOR_NEXT, PRIOR_LATER, LATER = 60, 0.8, 0.35, 6


@dataclass(frozen=True)
class Dependence:
    """A Gaussian copula. Of each series' error, `lasting` stays all day; the rest fades."""

    between: FloatArray
    lasting: float
    hourly: float

    @classmethod
    def of(cls, outcomes: Sequence[Mapping[int, Outcome]]) -> Self:
        days = sorted({day for each in outcomes for day in each})
        scores = np.full((len(outcomes), len(days), HOURS), np.nan)
        for place, each in enumerate(outcomes):
            for row, day in enumerate(days):
                if day in each and len(each[day].residuals):
                    scores[place, row] = each[day].residuals
        between = np.array([[_correlation(one, other, 0) for other in scores] for one in scores])
        np.fill_diagonal(between, 1)
        following, later = (
            _correlation(scores[..., gap:], scores[..., :-gap], prior)
            for gap, prior in ((1, PRIOR_NEXT), (LATER, PRIOR_LATER))
        )
        lasting = float(np.clip(later - max(following - later, 0) ** 2 / 4, 0, 0.95))
        return cls(between, lasting, float(np.clip((following - lasting) / (1 - lasting), 0, 0.99)))

    def scores(self, step: int) -> Iterator[FloatArray]:
        """For slot after slot, series by samples of standard normal scores. Every call agrees."""
        values, vectors = np.linalg.eigh(self.between)
        root = vectors * np.sqrt(np.maximum(values, 1e-6))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        random, kept = np.random.default_rng(0), self.hourly ** (step / HOUR)

        def draw() -> FloatArray:
            half = root @ random.standard_normal((len(root), SAMPLES // 2))
            return np.hstack([half, -half])

        all_day, passing = draw(), draw()
        while True:
            passing = kept * passing + np.sqrt(1 - kept**2) * draw()
            yield np.sqrt(self.lasting) * all_day + np.sqrt(1 - self.lasting) * passing


def _correlation(one: FloatArray, other: FloatArray, prior: float) -> float:
    both = np.isfinite(one + other)
    if both.sum() < 3 or not (one[both].std() and other[both].std()):
        return prior
    found = float(np.corrcoef(one[both], other[both])[0, 1])
    return float((both.sum() * found + PRIOR_HOURS * prior) / (both.sum() + PRIOR_HOURS))
