"""A model for each weather cluster, or for each pair of them (Wang 2019, 4.1 and 4.2)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, WholeDayMember
from dayahead.members.spaces import Grouping, squared_distances
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.shapes import PARTS

# In a key of `Groups.models`, this stands for every cluster.
ANY_CLUSTER = -1


class Groups(WholeDayMember):
    """The weather forecast puts the target day in the nearest cluster, which picks the model.

    Days are shapes: the clear-sky index in each part of the day. The target day's shape is

        cluster-knn             the mean of the cluster's `k` days nearest in weather
        cluster-nn, -svr        f[cluster](the cluster's latest day)
        cluster-persistence     the cluster's latest day
        pair-nn, -svr           f[last complete day's cluster, cluster](last complete day)
        pair-persistence        the day that last completed the same pair of clusters

    The models f are in `graph`. `models` lists the gap in days, the earlier cluster and the
    later cluster of each, in the order of the graph's outputs.
    """

    type: Literal["groups"] = "groups"
    grouping: Grouping
    by: Literal["cluster", "pair"]
    k: int | None = Field(None, alias="neighbours")
    graph: str | None = None
    models: tuple[tuple[int, int, int], ...] = ()

    @property
    def needs_forecast(self) -> bool:
        return True

    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray | None:
        table, space = situation.table, self.grouping.space
        if (point := space.outlook(situation, target)) is None:
            return None
        labels, expected = self.grouping.of_days(table), int(self.grouping.labels(point)[0])
        rows, before = np.flatnonzero(labels == expected), ANY_CLUSTER
        if self.by == "pair":
            before, (earlier, later) = int(labels[-1]), table.pairs(gap_days)
            alike = later[(labels[earlier] == before) & (labels[later] == expected)]
            rows = np.array([-1]) if self.graph else alike if len(alike) else rows
        if not len(rows):
            return None
        if self.k:
            distances = squared_distances(point, space.points(table)[rows])[0]
            return table.shapes[rows[np.argsort(distances, kind="stable")[: self.k]]].mean(0)
        if not self.graph:
            return table.shapes[rows[-1]]
        # A rare pair or cluster has no model of its own, and falls back on a more general one.
        for pair in ((before, expected), (ANY_CLUSTER, expected), (ANY_CLUSTER, ANY_CLUSTER)):
            if (key := (gap_days, *pair)) in self.models:
                outputs = graphs[self.graph](table.shapes[rows[-1:]]).reshape(-1, PARTS)
                return outputs[self.models.index(key)]
        return None
