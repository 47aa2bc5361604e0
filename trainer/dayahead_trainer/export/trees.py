"""Any number of boosted models as one ONNX node."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from lightgbm import Booster

from dayahead_trainer.export.graphs import INPUT, GraphBuilder


def rounded_down(threshold: float) -> float:
    """The largest float32 that isn't above the threshold, so no float32 input changes sides.

    >>> rounded_down(0.1) <= 0.1 < float(np.float32(0.1))
    True
    """
    nearest = np.float32(threshold)
    return float(nearest if float(nearest) <= threshold else np.nextafter(nearest, -np.inf))


def boosters_graph(boosters: Sequence[Booster]) -> bytes:
    """A graph with one output column for each booster. Its input must hold no NaN."""
    columns: dict[str, list[Any]] = defaultdict(list)

    def append(**attributes: Any) -> None:
        for name, value in attributes.items():
            columns[name].append(value)

    trees = [
        (target, tree["tree_structure"])
        for target, booster in enumerate(boosters)
        for tree in booster.dump_model()["tree_info"]
    ]
    for tree, (target, root) in enumerate(trees):
        nodes = [root]
        for number, node in enumerate(nodes):
            leaf = "leaf_value" in node
            append(
                nodes_treeids=tree,
                nodes_nodeids=number,
                nodes_modes="LEAF" if leaf else "BRANCH_LEQ",
                nodes_featureids=node.get("split_feature", 0),
                nodes_values=rounded_down(node.get("threshold", 0.0)),
                nodes_truenodeids=0 if leaf else len(nodes),
                nodes_falsenodeids=0 if leaf else len(nodes) + 1,
            )
            if leaf:
                append(
                    target_treeids=tree,
                    target_nodeids=number,
                    target_ids=target,
                    target_weights=float(node["leaf_value"]),
                )
            else:
                nodes += [node["left_child"], node["right_child"]]
    graph = GraphBuilder(boosters[0].num_feature())
    return graph.finish(
        graph.node(
            "TreeEnsembleRegressor", INPUT, domain="ai.onnx.ml", n_targets=len(boosters), **columns
        )
    )
