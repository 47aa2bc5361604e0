"""How errors go together: those of several series, and those of one from slot to slot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts import Outcome
from dayahead.facts.reports import RESIDUAL_PARTS
from dayahead.numerics.arrays import FloatArray

SAMPLES = 1000
# An error is a sum of parts that fade in these times: a passing cloud's, up to the whole day's.
FADING_HOURS = np.array([1 / 6, 1, 4, 48])
# Their first shares, which give correlations of 0.8, 0.6 and 0.3 at 15 minutes, 1 and 4 hours.
PRIOR_SHARES = np.array([0.15, 0.2, 0.6, 0.05])
# What is assumed counts as much as this many hours of errors.
PRIOR_HOURS = 60
LAG_HOURS = (0, 1, 2, 3, 4, 6)


class Errors(NamedTuple):
    """A series' past errors as normal scores: by day, each hour's mean and the variance within."""

    step: int
    hourly: Mapping[int, FloatArray]
    within: FloatArray

    @classmethod
    def of(cls, step: int, outcomes: Mapping[int, Outcome]) -> Self:
        known = {day: each for day, each in outcomes.items() if len(each.residuals)}
        within = np.array([each.within for each in known.values()], float)
        return cls(step, {day: each.residuals for day, each in known.items()}, within)


@dataclass(frozen=True)
class Dependence:
    """A Gaussian copula: the correlations `between` series, and the `shares` of `FADING_HOURS`."""

    between: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, errors: Sequence[Errors], prior: FloatArray | float = 0.0) -> Self:
        """`prior` is the correlation between series that have no days in common."""
        days, absent = (
            sorted({d for each in errors for d in each.hourly}),
            [np.nan] * RESIDUAL_PARTS,
        )
        hourly = np.array(
            [[each.hourly.get(day, absent) for day in days] for each in errors], float
        )
        hourly = hourly.reshape(len(errors), len(days), RESIDUAL_PARTS)
        totals, shares = zip(*map(_variance_and_shares, errors, hourly), strict=True)
        # What varies within an hour is taken to be each series' own.
        scores = hourly.reshape(len(errors), -1) / np.sqrt(totals)[:, None]
        known, scores = np.isfinite(scores).astype(float), np.nan_to_num(scores)
        between = (scores @ scores.T + PRIOR_HOURS * prior) / (known @ known.T + PRIOR_HOURS)
        np.fill_diagonal(between, 1)
        return cls(between.clip(-1, 1), np.mean(shares, axis=0))

    def scores(self, step: int, count: int = SAMPLES, seed: int = 0) -> Iterator[FloatArray]:
        """For slot after slot, series by samples of standard normal scores. Every call agrees."""
        values, vectors = np.linalg.eigh(self.between)
        # The symmetric root, which unlike the eigenvectors is the same on every machine.
        root = vectors * np.sqrt(np.maximum(values, 1e-6)) @ vectors.T
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        random, shape = np.random.default_rng(seed), (len(FADING_HOURS), len(root), -(-count // 2))
        kept = np.exp(-step / HOUR / FADING_HOURS)[:, None, None]
        parts = random.standard_normal(shape)
        while True:
            half = root @ np.tensordot(np.sqrt(self.shares), parts, 1)
            yield np.hstack([half, -half])[:, :count]
            parts = kept * parts + np.sqrt(1 - kept**2) * random.standard_normal(shape)


def _variance_and_shares(errors: Errors, hourly: FloatArray) -> tuple[float, FloatArray]:
    """A slot's variance, and the fading parts' shares that best give the hours' covariances."""
    slots = np.arange(0, HOUR, errors.step) / HOUR
    apart = np.abs(np.add.outer(LAG_HOURS, np.subtract.outer(slots, slots)))
    # What a unit of each part adds to the hours' covariance at each lag, and to that within.
    effects = np.exp(-apart[..., None] / FADING_HOURS).mean(axis=(1, 2))
    effects = np.vstack([effects, 1 - effects[0]])
    hours = np.isfinite(hourly).sum() / max(len(hourly), 1)
    products = [(hourly[:, lag:] * hourly[:, : RESIDUAL_PARTS - lag], 1.0) for lag in LAG_HOURS]
    sums, counts = np.transpose(
        [
            (weight * np.nansum(each), weight * np.isfinite(each).sum())
            for each, weight in (*products, (errors.within, hours))
        ]
    )
    found = (sums + PRIOR_HOURS * effects @ PRIOR_SHARES) / (counts + PRIOR_HOURS)
    best, least, parts = PRIOR_SHARES, np.inf, range(len(FADING_HOURS))
    for used in ([*each] for size in parts for each in combinations(parts, size + 1)):
        tried = np.zeros(len(parts))
        tried[used] = np.linalg.lstsq(effects[:, used], found)[0]
        misfit = float(np.square(effects @ tried - found).sum())
        if tried.min() >= 0 and tried.any() and misfit < least:
            best, least = tried, misfit
    return found[0] + found[-1], best / best.sum()
