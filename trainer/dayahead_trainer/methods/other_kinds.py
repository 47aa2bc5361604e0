"""Methods for one kind of series: `power-curve`, `wind-nn`, `vanilla`, `arx` and `lear`."""

from dataclasses import replace

import numpy as np

from dayahead.members.autoregression import Autoregression
from dayahead.members.baselines import Modelled
from dayahead.members.graph import SlotGraph
from dayahead_trainer.examples import Examples
from dayahead_trainer.importance import input_of
from dayahead_trainer.learners.vanilla import FEATURES, Vanilla
from dayahead_trainer.methods.base import Fitted, Unsuitable, graph_file, validation_start
from dayahead_trainer.methods.rows import Rows, rows_of, slot_rows
from dayahead_trainer.methods.search import best_member
from dayahead_trainer.methods.slot_models import ALL_LEVELS, networks

MOST_IDLE_SHARE = 0.05
VANILLA_DAYS = 730
VANILLA_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
LEAR_WINDOWS, LASSO_STRENGTHS = (84, 364, 728), (0.4, 0.8, 1.5)
# An input stays if shuffling it raises the error by this share.
LEAST_SENSITIVITY = 0.002


def fit_power_curve(name: str, examples: Examples) -> Fitted:
    _require(examples, "wind_speed")
    return Fitted({name: Modelled()})


def fit_wind_network(name: str, examples: Examples) -> Fitted:
    """Networks on the weather inputs to which a first fit's error is sensitive (Sharma, 6)."""
    _require(examples, "wind_speed")
    rows = slot_rows(examples, weather=True)
    split, inputs = validation_start(len(rows.target)), np.array([*map(input_of, rows.names)])
    first, held = networks(rows.part(slice(split)), 2, (16,)), rows.part(slice(split, None))
    shuffled = np.random.default_rng(0).permutation(held.values)

    def error(shuffle: str) -> float:
        found = first.predict(np.where(inputs == shuffle, shuffled, held.values))
        return float(np.abs(found[:, len(ALL_LEVELS) // 2] - held.target).mean())

    useful = [each for each in set(inputs) if error(each) > (1 + LEAST_SENSITIVITY) * error("")]
    rows = rows_of(
        examples,
        tuple(n for n in rows.names if input_of(n) in useful or n in rows.requires),
        rows.requires,
    )
    member = _member(name, rows, ALL_LEVELS).model_copy(update={"by_member": True})
    return Fitted.with_graph(name, member, [networks(rows, 6, (16, 16))], rows.values)


def fit_vanilla(name: str, examples: Examples) -> Fitted:
    """Fitted to the last two years. Its quantiles are those of its own relative errors."""
    _require(examples, "temp_air")
    rows = rows_of(examples, FEATURES, FEATURES[-1:], once_each=True)
    rows = rows.part(rows.days > rows.days.max() - VANILLA_DAYS)
    load = rows.target * rows.scale
    if (load <= 0).mean() > MOST_IDLE_SHARE:
        raise Unsuitable("its errors are shares of the load, which here is often zero or less")
    unit = float(load.mean())
    model = Vanilla.fit(rows.values, load / unit)
    misses = np.quantile(
        load / unit / np.maximum(model.predict(rows.values)[:, 0], 0.05), VANILLA_LEVELS
    )
    model = replace(model, multiples=tuple(misses / misses[len(misses) // 2]))
    member = _member(name, rows, VANILLA_LEVELS).model_copy(
        update={"unit": unit * examples.kind.capacity}
    )
    return Fitted.with_graph(name, member, [model], rows.values)


def fit_autoregression(name: str, examples: Examples) -> Fitted:
    if name == "arx":
        return Fitted({name: Autoregression(windows=examples.site.methods.arx_windows)})
    trials = [
        Autoregression(windows=LEAR_WINDOWS[1:2], lasso=strength) for strength in LASSO_STRENGTHS
    ]
    return Fitted(
        {name: Autoregression(windows=LEAR_WINDOWS, lasso=best_member(trials, examples).lasso)}
    )


def _require(examples: Examples, variable: str) -> None:
    found = examples.variables("forecast")
    if variable not in found and not (
        variable == "wind_speed" and any(n.startswith(variable) for n in found)
    ):
        raise Unsuitable(
            f"it needs weather forecasts of {variable} (history.forecast, or --simulate-forecast)"
        )


def _member(name: str, rows: Rows, levels: tuple[float, ...]) -> SlotGraph:
    return SlotGraph(
        graph=graph_file(name),
        features=rows.names,
        requires=rows.requires,
        defaults=tuple(rows.defaults),
        levels=levels,
    )
