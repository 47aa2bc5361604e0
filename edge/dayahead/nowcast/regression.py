"""The signals' weights for each slot ahead, and the spread of the errors that they leave."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts import NowcastStatistics
from dayahead.memory.recent import Recent, anchor_slots, between_anchors
from dayahead.nowcast.signals import Signals
from dayahead.numerics.arrays import FloatArray, IntArray, clipped, weighted_quantile
from dayahead.numerics.quantiles import PERCENTS, normal_scores

# The correction counts in full up to the first, and has faded out by the second.
FULL_UNTIL, HORIZON = 4 * HOUR, 6 * HOUR
HALF_LIFE_DAYS = 45.0
# The starting weights count as much as this many days.
PRIOR_DAYS = 3.0
SCORES_A_DAY = 12
# Each starting weight, and the hours in which it falls to 1/e. Any other signal starts at 0.
_PRIORS = {"last": (0.75, 1.0), "hour": (0.2, 4.0), "hours": (0.15, 8.0)}
_NOMINAL = normal_scores(PERCENTS / 100)
# Errors within the day are mostly small, and now and then large.
_PRIOR_SCORES = 0.7 * np.sinh(0.75 * _NOMINAL) / 0.75


class NowcastRegression:
    """Least squares for each slot ahead over the last weeks, and the errors that it has left."""

    def __init__(self, step: int, days: Sequence[NowcastStatistics]) -> None:
        self._step, self.anchors = step, anchor_slots(step, HORIZON)
        days = [day for day in days if len(day.gram) == len(self.anchors)]
        self._days = days
        self._fading = 0.5 ** (np.arange(len(days))[::-1] / HALF_LIFE_DAYS)
        self._weights: dict[tuple[str, ...], FloatArray] = {}
        self._scores: FloatArray | None = None

    def weights(self, names: tuple[str, ...]) -> FloatArray:
        """Anchors by signals."""
        if names not in self._weights:
            hours = (self.anchors[:, None] + 0.5) * self._step / HOUR
            start, fall = np.array([_PRIORS.get(name, (0, 1)) for name in names]).T
            prior, count = start * np.exp(-hours / fall), len(names)
            gram = np.zeros((len(self.anchors), count + 1, count + 1))
            for day, weight in zip(self._days, self._fading, strict=True):
                if day.signals == names:
                    gram += weight * np.asarray(day.gram)
                    continue
                ours = [at for at, name in enumerate((*names, "")) if name in (*day.signals, "")]
                theirs = [(*day.signals, "").index((*names, "")[at]) for at in ours]
                gram[:, np.array(ours)[:, None], ours] += weight * day.gram.among(theirs)
            daily = np.einsum("aii->ai", gram) / max(self._fading.sum(), 1)
            # The floor holds back a signal that has been small so far.
            pull = PRIOR_DAYS * (daily[:, :-1] + 0.05 * daily[:, -1:]) + 1e-30
            normal = gram[:, :-1, :-1] + pull[..., None] * np.eye(count)
            self._weights[names] = np.linalg.solve(
                normal, (gram[:, :-1, -1] + pull * prior)[..., None]
            )[..., 0]
        return self._weights[names]

    def corrected(self, found: Signals, percentiles: FloatArray) -> FloatArray:
        """The percentiles of the slots from one origin on, with the first hours corrected."""
        if not found.usable[0]:
            return percentiles
        slots_ahead = np.arange(found.base.shape[1])
        weights = between_anchors(self.weights(tuple(found.values)), self.anchors, slots_ahead)
        point = found.base[0] + (np.array([*found.values.values()])[:, 0].T * weights).sum(axis=1)
        nowcast = np.fmax(point, found.least)[:, None] + found.spread[0, :, None] * between_anchors(
            self._error_scores(), self.anchors, slots_ahead
        )
        share = clipped((HORIZON - slots_ahead * self._step) / (HORIZON - FULL_UNTIL), 0, 1)[
            :, None
        ]
        return np.vstack(
            [
                share * nowcast + (1 - share) * percentiles[: len(slots_ahead)],
                percentiles[len(slots_ahead) :],
            ]
        )

    def day_statistics(
        self, recent: Recent, parts: Sequence[tuple[IntArray, Signals]]
    ) -> NowcastStatistics | None:
        """A finished day's sums of products and errors. A part is some origins, with signals."""
        names = tuple(parts[0][1].values)
        inputs = np.concatenate([np.stack([*found.values.values()], axis=2) for _, found in parts])
        miss = np.concatenate(
            [recent.power[at[:, None] + self.anchors] - found.base for at, found in parts]
        )
        spread = np.concatenate([found.spread * found.usable[:, None] for _, found in parts])
        usable = np.isfinite(miss) & (spread > 0)
        if not usable.any():
            return None
        rows = np.where(usable[..., None], np.concatenate([inputs, miss[..., None]], axis=2), 0)
        errors = (miss - (inputs * self.weights(names)).sum(axis=2)) / np.where(usable, spread, 1)
        lit = usable & (
            np.concatenate([recent.clear[at[:, None] + self.anchors] for at, _ in parts]) > 0.05
        )
        levels = np.arange(0.5, SCORES_A_DAY) / SCORES_A_DAY
        scores = [
            # A sample spread over the day, not its quantiles, which would lose the tails.
            column[kept][(levels * kept.sum()).astype(int)] if kept.any() else levels * np.nan
            for column, kept in zip(errors.T, lit.T, strict=True)
        ]
        gram = np.einsum("oai,oaj->aij", rows, rows) * recent.kind.capacity**2
        return NowcastStatistics(signals=names, gram=gram, scores=np.array(scores))

    def _error_scores(self) -> FloatArray:
        """Anchors by percentiles: the errors, in units of `spread`, about a median of 0."""
        if self._scores is None:
            weights = np.append(
                np.repeat(self._fading, SCORES_A_DAY) / SCORES_A_DAY, np.full(99, PRIOR_DAYS / 99)
            )
            rows = []
            for anchor in range(len(self.anchors)):
                scores = np.concatenate(
                    [*(day.scores[anchor] for day in self._days), _PRIOR_SCORES]
                )
                known = np.isfinite(scores)
                rows.append(weighted_quantile(scores[known], weights[known], PERCENTS / 100))
            found = np.array(rows)
            self._scores = np.where(PERCENTS < 50, np.minimum(found, 0), np.maximum(found, 0)) * (
                PERCENTS != 50
            )
        return self._scores
