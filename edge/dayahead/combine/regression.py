"""Combine members by quantile regression on recent outcomes.

At each level q, the weights w minimise the pinball loss, and the combined quantile is

    qws     sum over members of w[m] * member's quantile q      (Bracale 2020, equation 11)
    qra     w[0] + sum over members of w[m] * member's median   (Serafin 2020, equations 4 and 5)
    qrm     w[0] + w[1] * mean of the members' medians          (equations 4 and 6)

`qra` and `qrm` are fitted on calibration windows of several lengths, whose distribution functions
are then averaged (Serafin, equation 7). Curves and outcomes are shares of capacity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.facts import Outcome
from dayahead.numerics.arrays import FloatArray, distinct
from dayahead.numerics.quantiles import (
    LEVELS,
    average_probabilities,
    median_of,
)
from dayahead.site.schema import MethodsSection

ITERATIONS = 25
MIN_ROWS = 40
# Cross-validation chooses the lasso's or the ridge's penalty among these.
PENALTIES = (1e-4, 1e-3, 1e-2)
FOLDS = 5
# Slight ridges, which settle the weights of members that agree.
LEAST_RIDGE, SUM_TO_ONE_RIDGE, QRA_RIDGE = 1e-7, 1e-5, 1e-4
# Reweighting divides by each error and weight, so smaller ones count as this large.
_SMALLEST_ERROR, _SMALLEST_WEIGHT = 1e-3, 1e-4


def quantile_regression(
    design: FloatArray, target: FloatArray, ridge: float = LEAST_RIDGE, lasso: float = 0.0
) -> FloatArray:
    """Weights that minimise the mean pinball loss at every level, by reweighted least squares.

        minimise mean(max(q * e, (q - 1) * e)) + ridge * sum(w²) + lasso * sum(|w|)

    q is the level, and e = target - design @ w (Bracale 2020, 3.3, 4.4 and 4.5).
    `design` is levels by rows by inputs, and `target` is rows or levels by rows.
    """
    count, inputs = design.shape[1:]
    target = np.broadcast_to(target, design.shape[:2])
    sample_weight, weights = np.ones(design.shape[:2]), np.ones((len(LEVELS), inputs))
    for _ in range(ITERATIONS):
        weighted = (design * sample_weight[..., None]).swapaxes(1, 2) / count
        penalty = 2 * ridge + lasso / np.maximum(np.abs(weights), _SMALLEST_WEIGHT)
        normal = weighted @ design + penalty[..., None] * np.eye(inputs)
        weights = np.linalg.solve(normal, weighted @ target[..., None])[..., 0]
        error = target - (design @ weights[..., None])[..., 0]
        slope = np.where(error > 0, LEVELS[:, None], 1 - LEVELS[:, None])
        sample_weight = slope / np.maximum(np.abs(error), _SMALLEST_ERROR)
    return weights


@dataclass(frozen=True)
class MemberCurves:
    """Members' curves over some slots, as shares of capacity."""

    curves: dict[str, FloatArray]
    scale: FloatArray
    hours: FloatArray

    def design(self, combine: str) -> FloatArray:
        """The regression's inputs: levels by slots by inputs."""
        if combine == "qws":
            banded = [curve for curve in self.curves.values() if curve.shape[1] > 1]
            shape = (len(self.scale), len(LEVELS))
            return np.stack(
                [np.broadcast_to(c, shape).T for c in banded or self.curves.values()], 2
            )
        points = np.column_stack([median_of(curve) for curve in self.curves.values()])
        points = points.mean(axis=1, keepdims=True) if combine == "qrm" else points
        # The intercept follows the envelope: a constant one would be as wide at dawn as at noon.
        columns = np.column_stack([self.scale, points])
        return np.broadcast_to(columns, (len(LEVELS), *columns.shape))


@dataclass(frozen=True)
class ScoredCurves(MemberCurves):
    actual: FloatArray

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], names: Sequence[str], capacity: float) -> Self | None:
        """The past slots in which all of these members were present, if there are enough."""
        outcomes = [outcome for outcome in outcomes if outcome.members_kw.keys() >= set(names)]
        if not outcomes:
            return None
        curves = {n: np.concatenate([o.members_kw[n] for o in outcomes]) / capacity for n in names}
        kept = np.isfinite([curve[:, 0] for curve in curves.values()]).all(axis=0)
        scale, hours, actual = (
            np.concatenate([getattr(outcome, field) for outcome in outcomes])[kept]
            for field in ("scale_kw", "hours", "actual_kw")
        )
        curves = {name: curve[kept] for name, curve in curves.items()}
        return (
            cls(curves, scale / capacity, hours, actual / capacity)
            if len(actual) >= MIN_ROWS
            else None
        )


def regressed(
    combine: str,
    slots: MemberCurves,
    outcomes: Sequence[Outcome],
    options: MethodsSection,
    capacity: float,
) -> FloatArray | None:
    """The slots' quantiles, or None until there are outcomes enough."""
    windows = [len(outcomes)] if combine == "qws" else options.calibration_windows
    design, curves = slots.design(combine), []
    for days in sorted({min(days, len(outcomes)) for days in windows}):
        if sample := ScoredCurves.of(outcomes[-days:], list(slots.curves), capacity):
            if combine == "qws":
                weights = _qws_weights(sample, slots.hours, options)
            else:
                fitted = quantile_regression(sample.design(combine), sample.actual, QRA_RIDGE)
                weights = fitted[:, None]
            curves.append(np.sort((design * weights).sum(axis=2).T, axis=1))
    return average_probabilities(curves) if len(curves) > 1 else next(iter(curves), None)


def _qws_weights(sample: ScoredCurves, hours: FloatArray, options: MethodsSection) -> FloatArray:
    """Levels by slots by members.

    The weights are free (Bracale 2020, 4.1), sum to one (4.3) or are penalised (4.4 and 4.5).
    Where each hour has its own (4.2), an hour with few outcomes takes the whole day's.
    """
    design, rule = sample.design("qws"), options.qws_weights
    penalty = (
        {rule: _best_penalty(design, sample.actual, rule)} if rule in ("lasso", "ridge") else {}
    )

    def fit(rows: FloatArray, actual: FloatArray) -> FloatArray:
        if rule != "sum-to-one":
            return quantile_regression(rows, actual, **penalty)
        # Departures from equal weights that sum to zero.
        mean = rows.mean(axis=2)
        free = quantile_regression(rows - mean[..., None], actual - mean, ridge=SUM_TO_ONE_RIDGE)
        return free - free.mean(axis=1, keepdims=True) + 1 / rows.shape[2]

    weights = np.repeat(fit(design, sample.actual)[:, None], len(hours), axis=1)
    for hour in distinct(hours) if options.qws_hourly else ():
        if (same := sample.hours == hour).sum() >= MIN_ROWS:
            weights[:, hours == hour] = fit(design[:, same], sample.actual[same])[:, None]
    return weights


def _best_penalty(design: FloatArray, actual: FloatArray, rule: str) -> float:
    """The penalty with the least pinball loss on held-out blocks of consecutive slots."""

    def loss(penalty: float) -> float:
        total = 0.0
        for fold in np.array_split(np.arange(len(actual)), FOLDS):
            rest = np.delete(design, fold, axis=1)
            weights = quantile_regression(rest, np.delete(actual, fold), **{rule: penalty})
            error = actual[fold, None] - (design[:, fold] * weights[:, None]).sum(axis=2).T
            total += np.maximum(LEVELS * error, (LEVELS - 1) * error).sum()
        return total

    return min(PENALTIES, key=loss)
