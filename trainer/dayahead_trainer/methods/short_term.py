"""Fit `fourier-ar`, Hsu's `dtw-forest` and `dtw-arima`, and Alhussein's `mh-cnn`."""

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from dayahead.basics.series import key_of
from dayahead.facts import NEIGHBOUR
from dayahead.members.short_term import HORIZON, FourierAr, LagGraph
from dayahead.memory.recent import anchor_slots
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.numerics.shapes import DAWN_SHARE
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import Exportable
from dayahead_trainer.learners.convolutions import fit_heads
from dayahead_trainer.learners.linear import Affine
from dayahead_trainer.learners.trees import Forest
from dayahead_trainer.methods.base import Fitted, Unsuitable, graph_file
from dayahead_trainer.methods.rows import MIN_ROWS, MOST_ROWS

DTW_LAGS, CNN_LAGS = 5, 24
VALIDATION_DAYS = 20


def fit_fourier_ar(name: str, examples: Examples) -> Fitted:
    recents = examples.recents()[-3 * VALIDATION_DAYS :: 3]
    slots_ahead = anchor_slots(examples.kind.timeline.step, HORIZON)

    def error(member: FourierAr) -> float:
        return sum(
            float(
                np.nansum(
                    np.square(
                        member.ahead(r, r.origins, slots_ahead, {})
                        - r.power[r.origins[:, None] + slots_ahead]
                    )
                )
            )
            for r in recents
        )

    days = min((FourierAr(days=days) for days in (30, 90, 730)), key=error).days
    return Fitted(
        {name: min((FourierAr(days=days, order=order) for order in (1, 2, 4)), key=error)}
    )


def fit_lag_graph(name: str, examples: Examples) -> Fitted:
    reporting = {
        n
        for past in examples.days.values()
        for n in past.record.observed
        if key_of(n).variable == NEIGHBOUR
    }
    count = 0 if name == "mh-cnn" else min(examples.site.methods.neighbours, len(reporting))
    member = LagGraph(
        graph=graph_file(name), lags=CNN_LAGS if name == "mh-cnn" else DTW_LAGS, neighbours=count
    )
    rows, targets, weights = _lag_rows(member, examples)
    if name == "mh-cnn":
        return Fitted.with_graph(
            name, member, [fit_heads(rows, targets, weights, CNN_LAGS)], rows[-2000:]
        )
    fit = _forest if name == "dtw-forest" else _autoregression
    return Fitted.with_graph(
        name,
        member,
        [fit(rows, *anchor) for anchor in zip(targets.T, weights.T, strict=True)],
        rows,
    )


def _lag_rows(member: LagGraph, examples: Examples) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A row for each slot as an origin; the index at each anchor; and what an error in it costs."""
    slots_ahead, blocks = anchor_slots(examples.kind.timeline.step, HORIZON), []
    for recent in examples.recents():
        places = recent.origins[:, None] + slots_ahead
        size = (recent.clear[places] + DAWN_SHARE) * (recent.clear[places] > 0)
        weights = np.where(np.isfinite(recent.power[places]), size**2, 0)
        targets = filled(recent.power[places] / np.maximum(size, DAWN_SHARE), 0.0)
        blocks.append(
            np.hstack([member.rows(recent, recent.origins), targets, weights])[weights.any(axis=1)]
        )
    if sum(map(len, blocks)) < MIN_ROWS:
        raise Unsuitable(f"it needs {MIN_ROWS} slots with output")
    rows, targets, weights = np.hsplit(
        np.vstack(blocks)[-MOST_ROWS:], [-2 * len(slots_ahead), -len(slots_ahead)]
    )
    return rows.astype(np.float32).astype(float), targets, weights


def _forest(rows: FloatArray, target: FloatArray, weights: FloatArray) -> Exportable:
    forest = RandomForestRegressor(
        30,
        max_features=1 / 3,
        min_samples_leaf=10,
        max_leaf_nodes=32,
        max_samples=min(len(rows), 4000),
        random_state=0,
    )
    return Forest(forest.fit(rows, target, weights + 1e-9))


def _autoregression(rows: FloatArray, target: FloatArray, weights: FloatArray) -> Exportable:
    """Regression on the lags, the Fourier terms and the neighbours. AICc chooses how many lags."""
    count = max((weights > 0).sum(), 2 * rows.shape[1])

    def fitted(order: int) -> tuple[float, Affine]:
        used = np.arange(rows.shape[1]) >= DTW_LAGS - order
        model, terms = Affine.ridge(rows * used, target, weights), used.sum() + 2
        squares = weights @ np.square(model.predict(rows)[:, 0] - target) + 1e-12
        return count * np.log(squares) + 2 * terms * count / (count - terms - 1), model

    return min(map(fitted, range(1, DTW_LAGS + 1)), key=lambda pair: pair[0])[1]
