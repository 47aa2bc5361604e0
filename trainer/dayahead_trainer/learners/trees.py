"""Boosted trees and forests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from lightgbm import Booster
from onnx import TensorProto
from sklearn.ensemble import RandomForestRegressor

from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder
from dayahead_trainer.export.trees import Split, Tree, tree_sums


@dataclass(frozen=True)
class Boosted:
    """One output for each LightGBM model. With `start`, they are added to that input column."""

    boosters: Sequence[Booster]
    start: int | None = None

    def predict(self, rows: FloatArray) -> FloatArray:
        sums = np.column_stack([np.asarray(b.predict(rows, num_threads=1)) for b in self.boosters])
        return sums if self.start is None else sums + rows[:, [self.start]]

    def build(self, graph: GraphBuilder) -> str:
        trees = (
            (target, _from_lightgbm(tree["tree_structure"]))
            for target, booster in enumerate(self.boosters)
            for tree in booster.dump_model()["tree_info"]
        )
        sums = tree_sums(graph, trees)
        if self.start is None:
            return sums
        column = graph.node("Gather", INPUT, graph.constant([self.start], np.int64), axis=1)
        return graph.node("Add", sums, column)


def _from_lightgbm(root: dict[str, Any]) -> Tree:
    nodes = [root]
    tree: list[Split | float] = []
    for node in nodes:
        if "leaf_value" in node:
            tree.append(float(node["leaf_value"]))
        else:
            tree.append(Split(node["split_feature"], node["threshold"], len(nodes), len(nodes) + 1))
            nodes += [node["left_child"], node["right_child"]]
    return tree


@dataclass(frozen=True)
class Forest:
    """A scikit-learn forest with any number of outputs."""

    forest: RandomForestRegressor

    def predict(self, rows: FloatArray) -> FloatArray:
        return self.forest.predict(rows).reshape(len(rows), -1)

    def build(self, graph: GraphBuilder) -> str:
        values = [tree.tree_.value[:, :, 0] for tree in self.forest.estimators_]
        return _mean_of_leaves(graph, self.forest, values)


class QuantileForest:
    """Quantiles of the training targets that share a row's leaves (Bracale 2020, 3.2).

        F(y) = mean over trees of the share of the leaf's targets that are at most y
        quantile q = the least y with F(y) >= q         (equations 2 to 4)

    Each leaf keeps its targets' distribution on a grid, so the graph needs no training rows.
    """

    # The grid spans at least this, which suits a clear-sky index, and all but the rarest targets.
    SPAN, RAREST, CELLS = (0.0, 1.5), 0.01, 30
    # Added to each cell's probability, so that an empty cell can be divided by.
    LEAST_MASS = 1e-3

    def __init__(
        self, forest: RandomForestRegressor, rows: FloatArray, target: FloatArray,
        levels: Sequence[float],
    ) -> None:  # fmt: skip
        self._forest, self._levels = forest, np.array(levels)
        low, high = np.quantile(target, [self.RAREST, 1 - self.RAREST])
        self._grid = np.linspace(min(low, self.SPAN[0]), max(high, self.SPAN[1]), self.CELLS + 1)
        # Rounding errors grow with the cells, unless this does too.
        self._least_mass = self.LEAST_MASS * np.ptp(self._grid) / np.ptp(self.SPAN)
        cells = np.clip(np.searchsorted(self._grid, target), 1, len(self._grid) - 1)
        self._below = []
        for tree, leaves in zip(forest.estimators_, forest.apply(rows).T, strict=True):
            counts = np.zeros((tree.tree_.node_count, len(self._grid)))
            np.add.at(counts, (leaves, cells), 1)
            self._below.append(counts.cumsum(axis=1) / np.maximum(counts.sum(axis=1), 1)[:, None])

    def predict(self, rows: FloatArray) -> FloatArray:
        reached = zip(self._below, self._forest.apply(rows).T, strict=True)
        below = np.mean([table[leaves] for table, leaves in reached], axis=0)[:, None, :]
        # The share of each grid cell that lies under the level, summed.
        under = (self._levels[:, None] - below[..., :-1]) / (np.diff(below) + self._least_mass)
        return self._grid[0] + np.clip(under, 0, 1) @ np.diff(self._grid)

    def build(self, graph: GraphBuilder) -> str:
        below = _mean_of_leaves(graph, self._forest, self._below)
        below = graph.node("Unsqueeze", below, graph.constant([1], np.int64))
        cells = np.arange(len(self._grid) - 1)
        low, high = (
            graph.node("Gather", below, graph.constant(at, np.int64), axis=2)
            for at in (cells, cells + 1)
        )
        mass = graph.node("Add", graph.node("Sub", high, low), graph.constant(self._least_mass))
        under = graph.node(
            "Div", graph.node("Sub", graph.constant(self._levels[:, None]), low), mass
        )
        under = graph.node("Clip", under, graph.constant(0), graph.constant(1))
        above_lowest = graph.node("MatMul", under, graph.constant(np.diff(self._grid)))
        return graph.node("Add", above_lowest, graph.constant(self._grid[0]))


def _mean_of_leaves(
    graph: GraphBuilder, forest: RandomForestRegressor, values: list[FloatArray]
) -> str:
    """The trees only number a row's leaves. A table holds each leaf's values."""
    trees: list[Tree] = []
    table: list[FloatArray] = []
    for estimator, by_node in zip(forest.estimators_, values, strict=True):
        fitted = estimator.tree_
        tree: list[Split | float] = []
        for node, (left, right) in enumerate(
            zip(fitted.children_left, fitted.children_right, strict=True)
        ):
            if left < 0:
                tree.append(float(len(table)))
                table.append(by_node[node])
            else:
                tree.append(
                    Split(int(fitted.feature[node]), fitted.threshold[node], int(left), int(right))
                )
        trees.append(tree)
    leaves = graph.node("Cast", tree_sums(graph, enumerate(trees)), to=TensorProto.INT64)
    reached = graph.node("Gather", graph.constant(np.array(table)), leaves)
    return graph.node("ReduceMean", reached, axes=[1], keepdims=0)
