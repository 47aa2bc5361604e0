"""Correct the next hours by what the plant is doing now, with weights learned for each lead.

When a day closes, the corrections that could have been made at each of its slots are worked out
again from its facts. So what is learned doesn't depend on how often a forecast was asked for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray, filled, known_mean, weighted_quantile
from dayahead.facts import Leads
from dayahead.features.recent import Recent, anchor_leads, between_leads
from dayahead.features.situation import LOOK_BACK
from dayahead.quantiles import MEDIAN, PERCENTS, normal_scores
from dayahead.timeline import HOUR

# The correction counts in full up to the first, and has faded out by the second.
FULL_UNTIL, HORIZON = 4 * HOUR, 6 * HOUR
HALF_LIFE_DAYS = 45.0
# The starting weights count as much as this many days.
PRIOR_DAYS = 3.0
NEIGHBOURS = 4
SCORES_A_DAY = 12
# Each starting weight, and the hours in which it falls to 1/e. Any other signal starts at 0.
_PRIORS = {"last": (0.75, 1.0), "hour": (0.2, 4.0), "hours": (0.15, 8.0)}
_NOMINAL = normal_scores(PERCENTS / 100)
# Errors within the day are mostly small, and now and then large.
_PRIOR_SCORES = 0.7 * np.sinh(0.75 * _NOMINAL) / 0.75

Forecaster = Callable[[Recent, IntArray, IntArray], FloatArray]


@dataclass(frozen=True)
class Signals:
    """Origins by leads, as shares of capacity. `heard` is whether there was anything to go by."""

    values: dict[str, FloatArray]
    base: FloatArray
    spread: FloatArray
    heard: BoolArray


def signals(
    recent: Recent, base: FloatArray, scale: FloatArray, origins: IntArray, leads: IntArray,
    members: Mapping[str, Forecaster],
) -> Signals:  # fmt: skip
    """`base` is the day-ahead quantiles and `scale` the envelope, on the slots of `recent`."""
    step, median = recent.kind.timeline.step, base[:, MEDIAN]
    hour, targets = HOUR // step, origins[:, None] + leads
    size, top = scale[targets], np.nanmax(scale, initial=1e-12)
    seen = np.isfinite(recent.power + median) & (scale > 0.04 * top)

    def before(values: FloatArray, slots: int) -> FloatArray:
        """Over the last slots, as a share of the envelope. It leans to 0 in little light."""
        places = origins[:, None] + np.arange(-slots, 0)
        known = seen[places] & np.isfinite(values[places])
        total, light = (np.where(known, each[places], 0).sum(axis=1) for each in (values, scale))
        return (total / (light + 0.04 * top * slots))[:, None]

    miss, width = recent.power - median, base[:, MEDIAN + 4] - base[:, MEDIAN - 4]
    last, lately = before(miss, 1), before(miss, max(hour, 2))
    doubt = np.clip(width[targets] / np.maximum(size, 1e-12), 0, 1)
    own = np.where(seen, recent.index, np.nan)[origins - 1]
    sky = recent.sky[origins - 1]
    expected = (median / np.maximum(scale, 1e-12))[origins - 1]
    clouds = known_mean(recent.upwind(origins, leads, NEIGHBOURS)[1], axis=1)
    held = before(recent.power, 1) - median[targets] / np.maximum(size, 1e-12)
    held = np.where(seen[origins - 1, None], held, 0)
    shares = {
        "last": last,
        "hour": lately,
        "hours": before(miss, LOOK_BACK // step),
        "shortfall": np.minimum(lately, 0),
        "hour in doubt": lately * doubt,
        "held": held,
        "held in doubt": held * doubt,
        "skew": (base[targets, 2:-2].mean(axis=2) - median[targets]) / np.maximum(size, 1e-12),
        "hour in good light": lately * (scale[origins - 1] / top)[:, None],
        "bias": np.ones(size.shape),
        "bias when bright": median[targets] / np.maximum(size, 1e-12),
        "sky": (sky - own)[:, None],
        "sky trend": (
            sky - known_mean(recent.sky[origins[:, None] + np.arange(-max(hour, 2), 0)], 1)
        )[:, None],
        "sky alone": np.where(np.isnan(own), sky - expected, 0)[:, None],
        "neighbours": 1 - clouds - filled(own, expected)[:, None],
    }
    values = {name: share * size for name, share in shares.items()}
    values |= {
        name: ahead(recent, origins, leads) - median[targets] for name, ahead in members.items()
    }
    unrest = before(np.abs(np.diff(miss, prepend=np.nan)), 2 * hour)
    fresh = seen[origins[:, None] + np.arange(-2 * hour, 0)].any(axis=1)
    near = np.exp(-leads * step / (1.5 * HOUR)) * fresh[:, None]
    spread = (
        (0.4 - 0.27 * near) * width[targets] + (0.25 + 0.6 * near) * unrest * size + 0.01 * size
    )
    lately_seen = seen[np.maximum(origins[:, None] + np.arange(-20 * hour, 0), 0)].any(axis=1)
    heard = lately_seen | np.isfinite(sky) | np.isfinite(clouds[:, 0])
    return Signals(
        {name: filled(v, 0.0) for name, v in values.items()}, median[targets], spread, heard
    )


class Sharpener:
    """Least squares for each lead over the last weeks, and the errors that it has left."""

    def __init__(self, step: int, days: Sequence[Leads]) -> None:
        self._step, self.anchors = step, anchor_leads(step, HORIZON)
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
                ours = [at for at, name in enumerate((*names, "")) if name in (*day.signals, "")]
                theirs = [(*day.signals, "").index((*names, "")[at]) for at in ours]
                taken = day.gram[:, theirs][:, :, theirs]
                gram[:, np.array(ours)[:, None], ours] += weight * taken
            daily = np.einsum("aii->ai", gram) / max(self._fading.sum(), 1)
            # The floor holds back a signal that has been small so far.
            pull = PRIOR_DAYS * (daily[:, :-1] + 0.05 * daily[:, -1:]) + 1e-30
            normal = gram[:, :-1, :-1] + pull[..., None] * np.eye(count)
            self._weights[names] = np.linalg.solve(
                normal, (gram[:, :-1, -1] + pull * prior)[..., None]
            )[..., 0]
        return self._weights[names]

    def sharpened(self, found: Signals, percentiles: FloatArray) -> FloatArray:
        """The percentiles of the slots from one origin on, with the first hours corrected."""
        if not found.heard[0]:
            return percentiles
        leads = np.arange(found.base.shape[1])
        weights = between_leads(self.weights(tuple(found.values)), self.anchors, leads)
        point = found.base[0] + (np.array([*found.values.values()])[:, 0].T * weights).sum(axis=1)
        sharp = point[:, None] + found.spread[0, :, None] * between_leads(
            self._error_scores(), self.anchors, leads
        )
        say = np.clip((HORIZON - leads * self._step) / (HORIZON - FULL_UNTIL), 0, 1)[:, None]
        return np.vstack(
            [say * sharp + (1 - say) * percentiles[: len(leads)], percentiles[len(leads) :]]
        )

    def lesson(self, recent: Recent, parts: Sequence[tuple[IntArray, Signals]]) -> Leads | None:
        """What a finished day teaches. Each part is some origins, and their signals."""
        names = tuple(parts[0][1].values)
        inputs = np.concatenate([np.stack([*found.values.values()], axis=2) for _, found in parts])
        miss = np.concatenate(
            [recent.power[at[:, None] + self.anchors] - found.base for at, found in parts]
        )
        spread = np.concatenate([found.spread * found.heard[:, None] for _, found in parts])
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
        return Leads(signals=names, gram=gram, scores=np.array(scores))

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
