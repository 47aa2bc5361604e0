"""`kde` and `qknn`: choose each variable's bandwidth, and the number of cases."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.members.analogues import Analogues, most_similar
from dayahead.memory.library import WEATHER_PARTS
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, Unsuitable, validation_start
from dayahead_trainer.methods.rows import MIN_ROWS

COUNTS = (10, 20, 40, 80)
# Lotfi's coefficients: a bandwidth as a share of the variable's range.
COEFFICIENTS = (0.05, 0.1, 0.2, 0.4, 1.0)
MOST_QUERIES = 400


def fit_analogues(name: str, examples: Examples) -> Fitted:
    variables = [v for v in examples.variables("forecast") if not key_of(v).is_angle]
    if not variables:
        raise Unsuitable("it needs weather forecasts (history.forecast)")
    clock = tuple(examples.kind.patterns.conditions(examples.end, {}, WEATHER_PARTS))
    names = (*clock, *variables)
    cases = np.concatenate([past.cases(names) for past in examples.table.rows])
    if len(cases) < MIN_ROWS:
        raise Unsuitable(f"it needs {MIN_ROWS} daylight hours with every forecast variable")
    split = validation_start(len(cases))
    known, asked = cases[:split], cases[split:]
    asked = asked[np.random.default_rng(0).permutation(len(asked))[:MOST_QUERIES]]
    centre = np.mean if name == "kde" else np.median

    def error(bandwidths: FloatArray, k: int) -> float:
        chosen = most_similar(
            asked[:, :-1] / bandwidths, known[:, :-1] / bandwidths, known[:, -1], k
        )
        # The sun's height stands in for the power that an error in the index costs.
        cost = np.abs(asked[:, 0]) if names[0] == "sun.up" else 1
        return float((np.abs(centre(chosen, axis=1) - asked[:, -1]) * cost).mean())

    bandwidths = np.maximum(cases[:, :-1].std(axis=0), 1e-6)
    if name == "kde":
        ranges, shares = np.maximum(np.ptp(cases[:, :-1], axis=0), 1e-6), np.full(len(names), 0.4)
        # One variable at a time, the weather's first.
        for place in [*range(len(clock), len(names)), *range(len(clock))]:
            trials = [np.where(np.arange(len(names)) == place, c, shares) for c in COEFFICIENTS]
            shares = min(trials, key=lambda trial: error(trial * ranges, COUNTS[1]))
        bandwidths = shares * ranges
    member = Analogues(
        names=names,
        bandwidths=tuple(bandwidths),
        k=min(COUNTS, key=lambda k: error(bandwidths, k)),
        centre="mean" if name == "kde" else "median",
    )
    return Fitted({name: member})
