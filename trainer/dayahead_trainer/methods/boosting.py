"""`gbm`: a boosted quantile model of each slot."""

import lightgbm
import numpy as np

from dayahead_trainer.examples import Examples
from dayahead_trainer.export.trees import boosters_graph
from dayahead_trainer.methods.base import Export, Fitted
from dayahead_trainer.methods.rows import Rows, fit_slot_method

LEVELS = (0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
_SETTINGS = {
    "objective": "quantile",
    "learning_rate": 0.06,
    "feature_fraction": 0.5,
    "max_bin": 63,
    "seed": 0,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}


def fit_gbm(examples: Examples) -> Fitted:
    return fit_slot_method("gbm", examples, LEVELS, _boost)


def _boost(rows: Rows) -> Export:
    # The meter alone says little, so more trees would only learn its noise.
    rounds, leaves = (120, 12) if rows.requires else (40, 6)
    # A day's slots are much alike, so a leaf should span several days at any step.
    smallest_leaf = max(round(2 * len(rows.days) / len(np.unique(rows.days))), 20)
    settings = _SETTINGS | {"num_leaves": leaves, "min_data_in_leaf": smallest_leaf}
    data = lightgbm.Dataset(rows.values, rows.target, weight=rows.scale, params=settings)
    boosters = [lightgbm.train(settings | {"alpha": level}, data, rounds) for level in LEVELS]
    expected = np.column_stack(
        [booster.predict(rows.values, num_threads=1) for booster in boosters]
    )
    return Export(boosters_graph(boosters), rows.values, expected)
