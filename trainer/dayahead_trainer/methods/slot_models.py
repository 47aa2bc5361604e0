"""Quantile models of each slot: `gbm`, Bracale's `qnn`, `qr` and `qrf`, and Li's `lube`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import lightgbm
import numpy as np
from sklearn.ensemble import RandomForestRegressor

from dayahead.numerics.quantiles import LEVELS, median_of
from dayahead_trainer.examples import Examples
from dayahead_trainer.export.graphs import Exportable
from dayahead_trainer.learners.bounds import NOMINAL, Bounds, coverage_width, fit_bounds
from dayahead_trainer.learners.networks import (
    Committee,
    TrainingSchedule,
    fit_committee,
    pinball_loss,
)
from dayahead_trainer.learners.trees import Boosted, QuantileForest
from dayahead_trainer.methods.base import Fitted, validation_start
from dayahead_trainer.methods.rows import Rows, fit_slot_method

ALL_LEVELS = tuple(LEVELS.tolist())
# Each level costs a whole boosted model, in time and in the controller's memory.
BOOSTED_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
BOOSTING = {
    "objective": "quantile",
    "extra_trees": True,
    "feature_fraction": 0.5,
    "max_bin": 63,
    "seed": 0,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
# The quantile loss sees only an error's sign, so its trees are slow to find a load that switches
# on and off. Where the target spreads this much, they start from what like days had.
STEPPED_SPREAD, LIKE_DAYS_FEATURE = 0.5, "lag.alike"
NETWORKS, QUICK_NETWORKS = 8, 3


@dataclass(frozen=True)
class Effort:
    """Trees, leaves and learning rate for the median and the other levels; and the networks."""

    median: tuple[int, int, float]
    others: tuple[int, int, float]
    hidden: tuple[int, ...]
    schedule: TrainingSchedule
    enough_days: int = 1000


# Chosen on validation days. Sun and wind are mostly their forecasts' noise, so their models are
# held back more than those of load and price.
EFFORTS = {
    "pv": Effort(
        (220, 20, 0.04), (90, 12, 0.09), (32, 32), TrainingSchedule(600, 128, 0.004, 1.5, 0.35)
    ),
    "wind": Effort(
        (250, 20, 0.05),
        (130, 14, 0.08),
        (48, 32),
        TrainingSchedule(1500, 128, 0.004, 0.5, 0.15),
        300,
    ),
    "load": Effort(
        (350, 24, 0.08), (120, 14, 0.15), (64, 32), TrainingSchedule(3000, 128, 0.004, 0.1, 0.02)
    ),
    "price": Effort(
        (350, 24, 0.06), (120, 14, 0.12), (64, 32), TrainingSchedule(2500, 128, 0.004, 0.3, 0.05)
    ),
}


def fit_slot_model(name: str, examples: Examples) -> Fitted:
    return fit_slot_method(name, examples, *LEARNERS[name])


def boost(rows: Rows) -> Boosted:
    settings = BOOSTING | {"min_data_in_leaf": max(2 * rows.per_day, 20)}
    stepped = rows.kind == "load" and rows.target.std() > STEPPED_SPREAD
    start = rows.names.index(LIKE_DAYS_FEATURE) if stepped else None
    target = rows.target if start is None else rows.target - rows.values[:, start]
    data = lightgbm.Dataset(rows.values, target, weight=rows.scale, params=settings)

    def boosted(level: float) -> lightgbm.Booster:
        # The meter alone says little, so more trees would only learn its noise.
        effort = EFFORTS[rows.kind]
        size = effort.median if level == 0.5 else effort.others
        size = (
            size
            if rows.requires
            else (80, 8, 0.07)
            if rows.kind in ("pv", "wind")
            else effort.others
        )
        shape = {"alpha": level, "num_leaves": size[1], "learning_rate": size[2]}
        return lightgbm.train(settings | shape, data, size[0])

    return Boosted([boosted(level) for level in BOOSTED_LEVELS], start)


def quick_error(rows: Rows) -> float:
    """The error on the later rows of a small boosted median or of networks, whichever is less.

    It is for choosing between inputs. Networks gain from many inputs that are alike, where trees
    don't, and the ensemble's weight goes to the better of the two.
    """
    split = validation_start(len(rows.target))
    known, later = rows.part(slice(split)), rows.part(slice(split, None))
    settings = BOOSTING | {
        "alpha": 0.5,
        "num_leaves": 16,
        "min_data_in_leaf": max(2 * rows.per_day, 20),
    }
    data = lightgbm.Dataset(known.values, known.target, weight=known.scale, params=settings)
    medians = (
        Boosted([lightgbm.train(settings, data, 150)]).predict(later.values)[:, 0],
        median_of(networks(known, QUICK_NETWORKS, EFFORTS[rows.kind].hidden).predict(later.values)),
    )
    return min(float(np.abs(median - later.target) @ later.scale) for median in medians)


def networks(rows: Rows, count: int, hidden: Sequence[int]) -> Committee:
    """Networks trained on the pinball loss. With no hidden layer, that is quantile regression."""
    return fit_committee(
        rows.values,
        rows.target[:, None],
        sample_weight=np.tile(rows.scale, (count, 1)),
        units=[np.ones((count, width)) for width in (len(rows.names), *hidden)],
        start=np.quantile(rows.target, LEVELS),
        loss=pinball_loss(ALL_LEVELS),
        schedule=_schedule(rows),
    )


def _schedule(rows: Rows) -> TrainingSchedule:
    """The less history there is, the nearer to the most careful schedule."""
    careful, own = EFFORTS["pv"].schedule, EFFORTS[rows.kind].schedule
    plenty = min(len(np.unique(rows.days)) / EFFORTS[rows.kind].enough_days, 1)
    steps, decay, jitter = (
        getattr(careful, key) * (getattr(own, key) / getattr(careful, key)) ** plenty
        for key in ("steps", "decay", "jitter")
    )
    return replace(own, steps=round(steps), decay=decay, jitter=jitter)


def _forest(rows: Rows) -> QuantileForest:
    def grown(part: slice, leaves: int, trees: int) -> QuantileForest:
        values, target = rows.values[part], rows.target[part]
        forest = RandomForestRegressor(
            trees,
            max_leaf_nodes=leaves,
            min_samples_leaf=max(rows.per_day // 4, 5),
            max_features=0.3,
            max_samples=min(len(target), 5000),
            random_state=0,
        )
        return QuantileForest(
            forest.fit(values, target, rows.scale[part]), values, target, ALL_LEVELS
        )

    split = validation_start(len(rows.target))

    def loss(leaves: int) -> float:
        error = rows.target[split:, None] - grown(slice(split), leaves, 10).predict(
            rows.values[split:]
        )
        return float(
            (np.maximum(LEVELS * error, (LEVELS - 1) * error).T * rows.scale[split:]).mean()
        )

    return grown(slice(None), min((16, 64), key=loss), 40)


def _bounds(rows: Rows) -> Bounds:
    split = validation_start(len(rows.target))

    def criterion(units: int) -> float:
        low, _, high = (
            fit_bounds(rows.values[:split], rows.target[:split], units)
            .predict(rows.values[split:])
            .T
        )
        return float(coverage_width(low, high, rows.target[split:], NOMINAL))

    return fit_bounds(rows.values, rows.target, min((20, 60), key=criterion))


LEARNERS: dict[str, tuple[tuple[float, ...], Callable[[Rows], Exportable]]] = {
    "gbm": (BOOSTED_LEVELS, boost),
    "qnn": (ALL_LEVELS, lambda rows: networks(rows, NETWORKS, EFFORTS[rows.kind].hidden)),
    "qr": (ALL_LEVELS, lambda rows: networks(rows, 1, ())),
    "qrf": (ALL_LEVELS, _forest),
    "lube": ((0.05, 0.5, 0.95), _bounds),
}
