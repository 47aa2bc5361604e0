"""Fit the starter network that ships in the package. `scripts/write-starter` runs this."""

from collections.abc import Iterable

import numpy as np

from dayahead.kinds import kind_of
from dayahead.kinds.pv.starter import Starter, starter_inputs
from dayahead.numerics.arrays import FloatArray, filled, known_mean
from dayahead.numerics.quantiles import LEVELS, MEDIAN
from dayahead.site import Site
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.learners.networks import TrainingSchedule, fit_committee, pinball_loss
from dayahead_trainer.progress import SILENT
from dayahead_trainer.training.physics import fit_physics

NETWORKS, HIDDEN = 4, 24
SCHEDULE = TrainingSchedule(1200, 128, 0.004, 1.0, 0.3)


def starter_rows(site: Site, history: History) -> FloatArray:
    """The inputs, then the physical model's error, then a weight. The weights sum to one."""
    kind, end = kind_of(site, fit_physics(site, history)), history.meter.days(site.timeline)[-1] + 1
    examples, blocks = collect_examples(site, kind, history, end, SILENT), []
    for situation in examples.situations:
        features = situation.features
        actual, guess = (
            kind.target.transform(features, curve)
            for curve in (examples.actual(situation), situation.physical)
        )
        block = np.column_stack([starter_inputs(features), actual - guess, situation.envelope])
        blocks.append(block[situation.ahead & np.isfinite(actual + features["wx.index"])])
    rows = np.concatenate(blocks)
    rows[:, -1] /= rows[:, -1].sum()
    return rows


def fit_starter(plants: Iterable[FloatArray], credit: str) -> Starter:
    """From each plant's `starter_rows`. It trains on every quantile, and keeps the median."""
    table = np.concatenate([*plants])
    rows, error, weight = table[:, :-2], table[:, -2], table[:, -1]
    committee = fit_committee(
        filled(rows, known_mean(rows)),
        error[:, None],
        sample_weight=np.tile(weight, (NETWORKS, 1)),
        units=[np.ones((NETWORKS, width)) for width in (rows.shape[1], HIDDEN)],
        start=np.quantile(error, LEVELS),
        loss=pinball_loss(LEVELS.tolist()),
        schedule=SCHEDULE,
    )
    (hidden_weights, hidden_biases), (output_weights, output_biases) = committee.layers
    # The mean of several networks with one hidden layer is one wider network.
    return Starter(
        credit=credit,
        centre=committee.centre,
        spread=committee.spread,
        hidden_weights=np.hstack([*hidden_weights]).astype(float),
        hidden_biases=hidden_biases.ravel().astype(float),
        output_weights=output_weights[..., MEDIAN].ravel().astype(float) / NETWORKS,
        output_bias=float(output_biases[..., MEDIAN].mean()),
    )
