"""Learned members. Whatever the trainer fitted, here it is an ONNX graph."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from dayahead.members.base import Graphs, QuantileMember, WholeDayMember
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.numerics.quantiles import SCORES, at_scores, average_probabilities, normal_scores
from dayahead.numerics.shapes import PARTS
from dayahead.slots.sources import member_weathers

MOST_RUNS = 16


class SlotGraph(QuantileMember):
    """A row of features in, and that slot's output as a share of `scale` out.

    A slot that lacks one of `requires` is sat out. Any other missing feature takes its value
    from `defaults`, so a weather feed that drops a minor variable costs little.
    """

    type: Literal["slot-graph"] = "slot-graph"
    graph: str
    features: tuple[str, ...]
    requires: tuple[str, ...]
    defaults: tuple[float, ...]
    levels: tuple[float, ...]
    # If set, the outputs are multiples of this, and owe nothing to recent readings.
    unit: float | None = None
    # Whether to run once for each member of an ensemble weather forecast, and pool the results.
    by_member: bool = False

    @property
    def needs_forecast(self) -> bool:
        return bool(self.requires)

    def inputs(self, situation: Situation) -> tuple[IntArray, FloatArray]:
        """The slots that can be predicted, and their rows."""
        usable = situation.wanted & (situation.clear > 0)
        if self.requires:
            usable &= np.isfinite(situation.matrix(self.requires)).all(axis=1)
        rows = situation.matrix(self.features)[usable]
        return np.flatnonzero(usable), np.where(np.isfinite(rows), rows, self.defaults)

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        weathers = (
            member_weathers(situation.weather, situation.kind.physics.driver)
            if self.by_member
            else []
        )
        if not weathers:
            return self._predict(situation, graphs)
        pooled = [
            self._predict(replace(situation, weather=each), graphs) for each in weathers[:MOST_RUNS]
        ]
        return average_probabilities(pooled)

    def _predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        slots, rows = self.inputs(situation)
        curve = np.full((len(situation.times), len(SCORES)), np.nan)
        if len(slots):
            shares = np.sort(graphs[self.graph](rows), axis=1)
            shares = at_scores(shares, _scores_of(self.levels), SCORES)
            if self.unit:
                curve[slots] = shares * self.unit / situation.kind.capacity
            else:
                curve[slots] = situation.kind.target.inverse_transform(
                    situation.features, slots, shares
                )
        return curve


@cache
def _scores_of(levels: tuple[float, ...]) -> FloatArray:
    return normal_scores(np.array(levels))


class DayGraph(WholeDayMember):
    """The shapes of the last complete days in, and a shape for each gap out."""

    type: Literal["day-graph"] = "day-graph"
    graph: str
    days: int = 1

    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray:
        return graphs[self.graph](last_shapes(situation.table, self.days)).reshape(-1, PARTS)[
            gap_days - 1
        ]


def last_shapes(table: DayTable, days: int, end: int = -1) -> FloatArray:
    """One row: the days up to the table's row `end`. A missing day gets the others' mean."""
    rows = table.rows_of(table.days[end] + np.arange(1 - days, 1))
    shapes = table.shapes_in(rows)
    shapes[rows < 0] = shapes[rows >= 0].mean(axis=0)
    return shapes.reshape(1, -1)
