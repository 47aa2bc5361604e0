"""Regressors from one day's shape to a later day's: Wang's committees, and their comparisons."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from dayahead.members.base import GAPS_DAYS
from dayahead.members.graph import DayGraph
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.shapes import PARTS
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import Exportable
from dayahead_trainer.learners.kernels import SupportVectors
from dayahead_trainer.learners.networks import (
    Committee,
    TrainingSchedule,
    fit_committee,
    squared_loss,
)
from dayahead_trainer.learners.trees import Forest
from dayahead_trainer.methods.base import (
    Fitted,
    best_setting,
    day_pairs,
    graph_file,
    validation_start,
)

COMMITTEE_SIZE = 30
RATES = (0.25, 0.5, 0.75)
_SCHEDULE = TrainingSchedule(steps=80, batch=10**6, rate=0.01, decay=0.1)


@dataclass(frozen=True)
class Regressor:
    """A way to fit, and the settings to choose among on validation days."""

    fit: Callable[[FloatArray, FloatArray, Any], Exportable]
    settings: Sequence[Any]

    def best(self, inputs: FloatArray, targets: FloatArray) -> Any:
        return best_setting(self.settings, self.fit, inputs, targets)


def draw_samples(
    days: int, inputs: int, day_rate: float | None, input_rates: Sequence[float | None]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each network: how often it trains on each day, validates on it, and its input mask.

    Draws are with replacement; a rate of None takes everything. 30% of the days validate.
    """
    random = np.random.default_rng(0)
    sample_weight, holdout = np.zeros((2, len(input_rates), days))
    used = np.zeros((len(input_rates), inputs))

    def draw(count: int, rate: float | None, fewest: int) -> Any:
        size = max(round((rate or 0) * count), fewest)
        return random.permutation(count) if rate is None else random.integers(count, size=size)

    for network, input_rate in enumerate(input_rates):
        drawn = draw(days, day_rate, 4)
        np.add.at(sample_weight[network], drawn[: validation_start(len(drawn))], 1)
        np.add.at(holdout[network], drawn[validation_start(len(drawn)) :], 1)
        used[network, draw(inputs, input_rate, 1)] = 1
    return sample_weight, holdout, used


def sampled_networks(
    inputs: FloatArray,
    targets: FloatArray,
    day_rate: float | None = None,
    input_rates: Sequence[float | None] = (None,),
    hidden: int | None = None,
) -> Committee:
    """By default the hidden layer is as wide as the mean of a network's inputs and outputs."""
    sample_weight, holdout, used = draw_samples(len(inputs), inputs.shape[1], day_rate, input_rates)
    widths = np.full(len(used), hidden) if hidden else (used.sum(axis=1) + targets.shape[1]) // 2
    return fit_committee(
        inputs,
        targets,
        sample_weight=sample_weight,
        holdout=holdout,
        units=[used, (np.arange(widths.max()) < widths[:, None]).astype(float)],
        start=targets.mean(axis=0),
        loss=squared_loss,
        schedule=_SCHEDULE,
    )


def _trees(share: float, inputs: FloatArray, targets: FloatArray, leaf: int) -> Forest:
    forest = RandomForestRegressor(
        COMMITTEE_SIZE, min_samples_leaf=leaf, max_features=share, random_state=0
    )
    return Forest(forest.fit(inputs, targets))


_THIRDS = np.repeat(RATES, COMMITTEE_SIZE // len(RATES)).tolist()
REGRESSORS = {
    "en1": Regressor(
        lambda x, y, rate: sampled_networks(x, y, rate, [None] * COMMITTEE_SIZE), RATES
    ),
    "en2": Regressor(
        lambda x, y, rate: sampled_networks(x, y, None, [rate] * COMMITTEE_SIZE), RATES
    ),
    "en3": Regressor(lambda x, y, rate: sampled_networks(x, y, rate, _THIRDS), RATES),
    "nn": Regressor(lambda x, y, width: sampled_networks(x, y, hidden=width), (5, 10, PARTS)),
    "svr": Regressor(
        lambda x, y, setting: SupportVectors(x, y, *setting), [*product((0.1, 1.0), (0.05, 0.3))]
    ),
    "forest": Regressor(partial(_trees, 1 / 3), (5, 10, 20)),
    "bagging": Regressor(partial(_trees, 1.0), (5, 10, 20)),
}


def fit_day_model(name: str, examples: Examples) -> Fitted:
    regressor, shapes = REGRESSORS[name], examples.table.shapes
    pairs = [day_pairs(examples, gap_days) for gap_days in GAPS_DAYS]
    setting = regressor.best(shapes[pairs[0][0]], shapes[pairs[0][1]])
    models = [regressor.fit(shapes[earlier], shapes[later], setting) for earlier, later in pairs]
    return Fitted.with_graph(name, DayGraph(graph=graph_file(name)), models, shapes)
