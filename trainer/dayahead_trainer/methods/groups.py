"""The cluster and pair methods (Wang 2019, 4.1 and 4.2)."""

from typing import get_args

import numpy as np

from dayahead.members.base import GAPS_DAYS
from dayahead.members.groups import Groups
from dayahead.members.spaces import Grouping
from dayahead.numerics.arrays import IntArray
from dayahead.site.schema import Representation
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import MIN_PAIRS, Fitted, Unsuitable, day_pairs, graph_file
from dayahead_trainer.methods.day_models import REGRESSORS
from dayahead_trainer.methods.search import best_member
from dayahead_trainer.methods.spaces import grouping, weather_space

# Each representation's variable, and how the names of its statistics start.
REPRESENTATIONS: dict[Representation, tuple[str, tuple[str, ...]]] = {
    "irradiance-mean": ("ghi", ("mean",)),
    "irradiance-profile": ("ghi", ("@",)),
    "temperature-mean": ("temp_air", ("mean",)),
    "temperature-range": ("temp_air", ("min", "mean", "max")),
    "temperature-profile": ("temp_air", ("@",)),
}
K_CHOICES = (5, 10, 20)
# A pair seen less often than this leaves its days to a more general model.
RARE_PAIR = 15
PAIR_CLUSTERS = range(2, 5)

Key = tuple[int, int, int]


def fit_groups(name: str, examples: Examples) -> Fitted:
    by, _, regressor = name.partition("-")
    if by == "pair":
        clusters = grouping(examples, weather_space(examples, "forecast"), PAIR_CLUSTERS)
        member = Groups(grouping=clusters, by="pair")
    else:
        member = _best_clustering(examples, regressor)
    if regressor not in REGRESSORS:
        return Fitted({name: member})
    shapes, pairs = examples.table.shapes, _training_pairs(examples, member)
    learner = REGRESSORS[regressor]
    models = [
        learner.fit(shapes[a], shapes[b], learner.best(shapes[a], shapes[b]))
        for a, b in pairs.values()
    ]
    member = member.model_copy(update={"graph": graph_file(name), "models": tuple(pairs)})
    return Fitted.with_graph(name, member, models, shapes)


def _best_clustering(examples: Examples, regressor: str) -> Groups:
    """The representation, and k, under which the cluster's nearest days predict best."""
    chosen = examples.site.methods.representation
    groupings: list[Grouping] = []
    for representation in (chosen,) if chosen else get_args(Representation):
        try:
            space = weather_space(examples, "forecast", *REPRESENTATIONS[representation])
            groupings.append(grouping(examples, space))
        except Unsuitable:
            if chosen:
                raise
    if not groupings:
        raise Unsuitable("it needs weather forecasts of ghi or temp_air (history.forecast)")
    counts = {"knn": K_CHOICES, "persistence": (None,)}.get(regressor, K_CHOICES[-1:])
    options = [Groups(grouping=g, by="cluster", k=k) for g in groupings for k in counts]
    best = best_member(options, examples)
    return best if regressor == "knn" else best.model_copy(update={"k": None})


def _training_pairs(examples: Examples, member: Groups) -> dict[Key, tuple[IntArray, IntArray]]:
    table, pairs = examples.table, {}
    labels, clusters = member.grouping.of_days(table), range(len(member.grouping.centres))
    for gap_days in GAPS_DAYS:
        earlier, later = pairs[gap_days, -1, -1] = day_pairs(examples, gap_days)
        for after in clusters:
            if member.by == "cluster":
                rows = np.flatnonzero(labels == after)
                latest = np.searchsorted(table.days[rows], table.days[rows] - gap_days, "right") - 1
                if (latest >= 0).sum() >= MIN_PAIRS:
                    pairs[gap_days, -1, after] = rows[latest[latest >= 0]], rows[latest >= 0]
                continue
            for before in (*clusters, -1):
                alike = (labels[later] == after) & ((labels[earlier] == before) | (before < 0))
                if alike.sum() >= RARE_PAIR:
                    pairs[gap_days, before, after] = earlier[alike], later[alike]
    return pairs
