"""Committees of networks that map one day's shape to a later day's (Wang 2019, 5.1.1)."""

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.features.shapes import PARTS
from dayahead.members.base import LEADS
from dayahead.members.graph import DayGraph
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.networks import committees_graph
from dayahead_trainer.learners.networks import Committee, Schedule, fit_committee, squared_loss
from dayahead_trainer.methods.base import Export, Fitted, day_pairs, graph_file, validation_start

NETWORKS = 30
RATES = (0.25, 0.5, 0.75)
_SCHEDULE = Schedule(steps=80, batch=10**6, rate=0.01, decay=0.1)


def sampled_committee(
    inputs: FloatArray, targets: FloatArray, day_rate: float, input_rates: FloatArray
) -> Committee:
    """One network for each input rate. Days and inputs are drawn with replacement.

    Each network holds 30% of its days back, to stop early. Its hidden layer is as wide as the
    mean of its inputs and outputs.
    """
    random, days = np.random.default_rng(0), len(inputs)
    say, holdout = np.zeros((2, len(input_rates), days))
    used = np.zeros((len(input_rates), inputs.shape[1]))
    for network, input_rate in enumerate(input_rates):
        drawn = random.integers(days, size=max(round(day_rate * days), 4))
        np.add.at(say[network], drawn[: validation_start(len(drawn))], 1)
        np.add.at(holdout[network], drawn[validation_start(len(drawn)) :], 1)
        used[network, random.integers(used.shape[1], size=round(input_rate * used.shape[1]))] = 1
    hidden = np.arange(PARTS) < (used.sum(axis=1, keepdims=True) + targets.shape[1]) / 2
    return fit_committee(
        inputs,
        targets,
        say=say,
        holdout=holdout,
        units=[used, hidden.astype(float)],
        start=targets.mean(axis=0),
        loss=squared_loss,
        schedule=_SCHEDULE,
    )


def fit_en3(examples: Examples) -> Fitted:
    shapes, input_rates = examples.table.shapes, np.repeat(RATES, NETWORKS // len(RATES))
    earlier, later = day_pairs(examples, 1)
    split = validation_start(len(later))

    def error(rate: float) -> float:
        trial = sampled_committee(shapes[earlier[:split]], shapes[later[:split]], rate, input_rates)
        return float(np.abs(trial.predict(shapes[earlier[split:]]) - shapes[later[split:]]).mean())

    day_rate = min(RATES, key=error)
    committees = [
        sampled_committee(shapes[before], shapes[after], day_rate, input_rates)
        for before, after in (day_pairs(examples, lead) for lead in LEADS)
    ]
    expected = np.hstack([committee.predict(shapes) for committee in committees])
    export = Export(committees_graph(committees), shapes, expected)
    return Fitted.with_graph("en3", DayGraph(graph=graph_file("en3")), export)
