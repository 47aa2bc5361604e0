"""`nar`, `narx` and `poly`: trained one hour ahead, in open loop (Sharma 2018, 3.3 and 3.5)."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.members.recurrent import Hourly, Recurrent
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.examples import Examples
from dayahead_trainer.learners.linear import Polynomial
from dayahead_trainer.learners.networks import (
    Committee,
    TrainingSchedule,
    fit_committee,
    squared_loss,
)
from dayahead_trainer.methods.base import Fitted, Unsuitable, best_setting, graph_file
from dayahead_trainer.methods.rows import MIN_ROWS

HIDDEN = (3, 8)
DEGREES = (1, 2, 3, 4)
# Three neurons often start badly, so a few networks are averaged.
NETWORKS = 4
_SCHEDULE = TrainingSchedule(steps=1200, batch=128, rate=0.01, decay=0.05)


def fit_recurrent(name: str, examples: Examples) -> Fitted:
    """`poly` takes the irradiance forecast if there is one."""
    sources = [each for each in examples.variables("forecast") if key_of(each).variable == "ghi"]
    if name == "narx" and not sources:
        raise Unsuitable("it needs weather forecasts of ghi (history.forecast)")
    exogenous = sources[0] if sources and name != "nar" else ""
    inputs, targets = _one_hour_rows(examples, exogenous)
    fit, settings = (Polynomial.best_terms, DEGREES) if name == "poly" else (_network, HIDDEN)
    model = fit(inputs, targets, best_setting(settings, fit, inputs, targets))
    member = Recurrent(graph=graph_file(name), exogenous=exogenous)
    return Fitted.with_graph(name, member, [model], inputs)


def _one_hour_rows(examples: Examples, exogenous: str) -> tuple[FloatArray, FloatArray]:
    """The 24 hours before each issue time, where they were measured and had output."""
    rows = []
    for situation in examples.situations:
        series = Hourly.of(situation, exogenous)
        for hour in range(series.first - 24, series.first):
            if series.measured[hour] and series.power[hour] > 0:
                rows.append(np.append(series.row(hour, bool(exogenous)), series.power[hour]))
    rows = [row for row in rows if np.isfinite(row).all()]
    if len(rows) < MIN_ROWS:
        raise Unsuitable(f"it needs {MIN_ROWS} daylight hours with two days of readings before")
    return np.array(rows)[:, :-1], np.array(rows)[:, -1:]


def _network(inputs: FloatArray, targets: FloatArray, hidden: int) -> Committee:
    return fit_committee(
        inputs,
        targets,
        sample_weight=np.ones((NETWORKS, len(inputs))),
        units=[np.ones((NETWORKS, width)) for width in (inputs.shape[1], hidden)],
        start=targets.mean(axis=0),
        loss=squared_loss,
        schedule=_SCHEDULE,
    )
