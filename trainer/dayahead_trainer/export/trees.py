"""Any number of decision trees as one ONNX node."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dayahead_trainer.export.graphs import INPUT, GraphBuilder


@dataclass(frozen=True)
class Split:
    """Rows go left if their feature is at most the threshold. Children are places in the tree."""

    feature: int
    threshold: float
    left: int
    right: int


# Each node is a split or a leaf's value, and the root is first.
Tree = Sequence[Split | float]


def rounded_down(threshold: float) -> float:
    """The largest float32 that isn't above the threshold, so no float32 input changes sides.

    >>> rounded_down(0.1) <= 0.1 < float(np.float32(0.1))
    True
    """
    nearest = np.float32(threshold)
    return float(nearest if float(nearest) <= threshold else np.nextafter(nearest, -np.inf))


def tree_sums(graph: GraphBuilder, trees: Iterable[tuple[int, Tree]]) -> str:
    """A node that adds each tree's leaf to the output column it is paired with.

    The input must hold no NaN.
    """
    columns: dict[str, list[Any]] = defaultdict(list)

    def append(**attributes: Any) -> None:
        for name, value in attributes.items():
            columns[name].append(value)

    for number, (target, tree) in enumerate(trees):
        for place, node in enumerate(tree):
            split = node if isinstance(node, Split) else Split(0, 0.0, 0, 0)
            append(
                nodes_treeids=number,
                nodes_nodeids=place,
                nodes_modes="BRANCH_LEQ" if node is split else "LEAF",
                nodes_featureids=split.feature,
                nodes_values=rounded_down(split.threshold),
                nodes_truenodeids=split.left,
                nodes_falsenodeids=split.right,
            )
            if node is not split:
                append(
                    target_treeids=number,
                    target_nodeids=place,
                    target_ids=target,
                    target_weights=node,
                )
    count = max(columns["target_ids"]) + 1
    return graph.node(
        "TreeEnsembleRegressor", INPUT, domain="ai.onnx.ml", n_targets=count, **columns
    )
