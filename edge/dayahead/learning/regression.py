"""Fit a self-trained member: a ridge regression for the median, and a band from held-out errors.

It takes a fixed number of smooth steps, so any machine gets the same fit.
"""

from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from random import Random

import numpy as np

from dayahead.facts import Regression
from dayahead.members.self_trained import INPUT_RANGE, basis, knot_shares, stretch_of
from dayahead.numerics.arrays import FloatArray, IntArray, standardised, weighted_quantile
from dayahead.numerics.quantiles import LEVELS, MEDIAN

WAVES = 128
# The kernel's width in standard deviations, and how much more the leading inputs count in it.
KERNEL_WIDTH, LEADING_WEIGHT = 1.4, 3.5
# Ridge penalties, against the absolute error summed over days.
CONSTANT_PENALTY, LINEAR_PENALTY, LEEWAY_PENALTY, KERNEL_PENALTY = 0.1, 300.0, 200.0, 1.2
STRETCH_PENALTY = 40.0
REWEIGHTINGS = 4
# Reweighting divides by each error, so smaller ones count as this large: at first, and then.
FIRST_FLOOR, ERROR_FLOOR = 0.15, 0.05
# An error this many times the mean counts half, and a larger one less. An outage that cleaning
# missed would otherwise bend the fit where days are few, as they are at the newest season.
OUTLYING_ERRORS = 5.0
FOLDS = 4
KNOT_LEVELS = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
# Rows are expanded this many at a time, which bounds the memory.
CHUNK_ROWS = 400
# Examples keep three digits, so an input that varies by less than this share is a constant.
_LEAST_VARIATION = 2e-3


class MedianRegression:
    """Least absolute error with a ridge penalty, by reweighted least squares.

        minimise sum(weight * |error - basis(z) @ c|) + sum(penalty * c²) / 2

    `error` is the first guess's. A day's weights sum to about one. Rows of one `fold` are held out
    together.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        rows: FloatArray,
        weight: FloatArray,
        leeway: FloatArray,
        fold: IntArray,
        leading: Container[str],
        least_spreads: Mapping[str, float],
    ) -> None:
        self._weight, self._leeway, self._fold = weight, leeway, fold
        centre, spread = np.transpose([_centre_and_spread(column, weight) for column in rows.T])
        varying = np.flatnonzero(spread > _LEAST_VARIATION * np.abs(centre) + 1e-6)
        self.names = tuple(names[at] for at in varying)
        self._rows, self._varying = rows, varying
        least = [least_spreads.get(name, 0.0) for name in self.names]
        self._centre, self._spread = centre[varying], np.maximum(spread[varying], least)
        counts = np.array([LEADING_WEIGHT if name in leading else 1.0 for name in self.names])
        directions = np.array([_normal_draws(name) for name in self.names]).reshape(-1, WAVES)
        self._frequencies = directions * counts[:, None] / (KERNEL_WIDTH * np.linalg.norm(counts))
        self._phases = 2 * np.pi * np.arange(WAVES) / WAVES

    def fit(
        self, guess_name: str, guess: FloatArray, target: FloatArray, days: int, strength: float
    ) -> Regression:
        """`strength` multiplies the penalties."""
        error = target - guess
        penalties = [CONSTANT_PENALTY, LINEAR_PENALTY, LEEWAY_PENALTY, KERNEL_PENALTY * WAVES / 2]
        ridge = strength * np.diag(
            np.repeat(penalties, [1, len(self.names), len(self.names), WAVES])
        )
        coefficients = np.zeros(len(ridge))
        left = np.abs(error)
        for floor in (FIRST_FLOOR, *[ERROR_FLOOR] * (REWEIGHTINGS - 1)):
            grams, moments = np.zeros((FOLDS, *ridge.shape)), np.zeros((FOLDS, len(ridge)))
            outlying = OUTLYING_ERRORS * np.average(left, weights=self._weight) + 1e-9
            for fold, at, terms in self._chunks():
                left[at] = np.abs(error[at] - terms @ coefficients)
                believed = self._weight[at] / (1 + (left[at] / outlying) ** 4)
                root = np.sqrt(believed / np.maximum(left[at], floor))
                terms *= root[:, None]
                grams[fold] += terms.T @ terms
                moments[fold] += (root * error[at]) @ terms
            gram, moment = grams.sum(axis=0) + ridge, moments.sum(axis=0)
            coefficients = np.linalg.solve(gram, moment)

        # Errors on the rows that a fit has seen would make the band too narrow.
        without = [
            np.linalg.solve(gram - g, moment - m) for g, m in zip(grams, moments, strict=True)
        ]
        held_out = guess.copy()
        for fold, at, terms in self._chunks():
            held_out[at] += terms @ without[fold]
        knots, stretch, band = self._band(held_out, target - held_out)
        return Regression(
            days=days,
            guess=guess_name,
            names=self.names,
            centre=self._centre,
            spread=self._spread,
            frequencies=self._frequencies,
            phases=self._phases,
            coefficients=coefficients,
            stretch=stretch,
            knots=knots,
            band=band,
        )

    def _band(
        self, median: FloatArray, error: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The knots, how the inputs stretch the errors, and the errors' quantiles at each knot."""
        weight, count = self._weight, len(self.names)
        knots = weighted_quantile(median, weight, KNOT_LEVELS) + 1e-3 * KNOT_LEVELS
        shares = knot_shares(median, knots)
        near = shares * weight[:, None] + 1e-9
        usual = shares @ (np.abs(error) @ near / near.sum(axis=0))
        excess = np.minimum(np.abs(error) / (usual + 1e-6), 5) - 1
        gram, moment = STRETCH_PENALTY * np.eye(count), np.zeros(count)
        for _, at in self._parts():
            scores = self._scores(at)
            gram += scores.T @ (scores * weight[at, None])
            moment += (weight * excess)[at] @ scores
        stretch, plain = np.linalg.solve(gram, moment).astype(float), np.empty(len(error))
        for _, at in self._parts():
            plain[at] = error[at] / stretch_of(self._scores(at), stretch)
        band = np.array([weighted_quantile(plain, weights, LEVELS) for weights in near.T])
        return knots, stretch, band - band[:, [MEDIAN]]

    def _parts(self) -> Iterator[tuple[int, IntArray]]:
        for fold in range(FOLDS):
            rows = np.flatnonzero(self._fold == fold)
            for start in range(0, len(rows), CHUNK_ROWS):
                yield fold, rows[start : start + CHUNK_ROWS]

    def _chunks(self) -> Iterator[tuple[int, IntArray, FloatArray]]:
        for fold, at in self._parts():
            yield (
                fold,
                at,
                basis(self._scores(at), self._leeway[at], self._frequencies, self._phases),
            )

    def _scores(self, at: IntArray) -> FloatArray:
        return standardised(
            self._rows[at][:, self._varying], self._centre, self._spread, INPUT_RANGE
        )


def _centre_and_spread(column: FloatArray, weight: FloatArray) -> tuple[float, float]:
    known = np.isfinite(column)
    shares = weight[known] / (weight[known].sum() + 1e-12)
    centre = shares @ column[known]
    return float(centre), float(np.sqrt(shares @ np.square(column[known] - centre)))


@lru_cache(256)
def _normal_draws(name: str) -> FloatArray:
    """Seeded by the input's name, so that a new input leaves the others' waves as they are."""
    random = Random(name)
    return np.array([random.gauss(0, 1) for _ in range(WAVES)])
