"""A model for each weather cluster, or for each pair of them (Wang 2019, 4.1 and 4.2)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, WholeDayMember
from dayahead.members.spaces import Grouping, squared_distances
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.shapes import PARTS


class Groups(WholeDayMember):
    """The weather forecast puts the target day in a cluster, which picks a past day to start from.

    By cluster, that is the cluster's latest day. By pair it is the last complete day, or for
    persistence the day that last completed the same pair. With `k`, the answer is the
    mean of that many days of the cluster; with a `graph`, a model's output; else the day itself.

    `models` lists each model's lead, earlier cluster and later cluster, in the order of the
    graph's outputs; -1 stands for any cluster.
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
        self, situation: Situation, target: TargetDay, lead: int, graphs: Graphs
    ) -> FloatArray | None:
        table, space = situation.table, self.grouping.space
        if (point := space.outlook(situation, target)) is None:
            return None
        labels, expected = self.grouping.of_days(table), int(self.grouping.labels(point)[0])
        rows, before = np.flatnonzero(labels == expected), -1
        if self.by == "pair":
            before, (earlier, later) = int(labels[-1]), table.pairs(lead)
            alike = later[(labels[earlier] == before) & (labels[later] == expected)]
            rows = np.array([-1]) if self.graph else alike if len(alike) else rows
        if not len(rows):
            return None
        if self.k:
            distances = squared_distances(point, space.points(table)[rows])[0]
            return table.shapes[rows[np.argsort(distances, kind="stable")[: self.k]]].mean(0)
        if not self.graph:
            return table.shapes[rows[-1]]
        for key in ((lead, before, expected), (lead, -1, expected), (lead, -1, -1)):
            if key in self.models:
                outputs = graphs[self.graph](table.shapes[rows[-1:]]).reshape(-1, PARTS)
                return outputs[self.models.index(key)]
        return None
