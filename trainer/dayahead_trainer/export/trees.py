"""Any number of decision trees as one ONNX node."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from onnx.numpy_helper import from_array

from dayahead_trainer.export.graphs import INPUT, GraphBuilder

# ONNX's number for the mode BRANCH_LEQ.
_AT_MOST = 0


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
    roots, splits, leaves = [], list[Split](), list[tuple[int, float]]()
    children: dict[str, list[int]] = defaultdict(list)
    for target, tree in trees:
        # The operator wants a split at every root.
        tree = tree if isinstance(tree[0], Split) else [Split(0, 0.0, 1, 2), tree[0], tree[0]]
        roots.append(len(splits))
        places = []
        for node in tree:
            if isinstance(node, Split):
                places.append(len(splits))
                splits.append(node)
            else:
                places.append(len(leaves))
                leaves.append((target, node))
        for split in splits[roots[-1] :]:
            for side, child in (("true", split.left), ("false", split.right)):
                children[f"nodes_{side}nodeids"].append(places[child])
                children[f"nodes_{side}leafs"].append(int(not isinstance(tree[child], Split)))
    targets, values = zip(*leaves, strict=True)
    return graph.node(
        # It takes a third of the memory that `TreeEnsembleRegressor` does.
        "TreeEnsemble",
        INPUT,
        domain="ai.onnx.ml",
        n_targets=max(targets) + 1,
        tree_roots=roots,
        nodes_featureids=[split.feature for split in splits],
        nodes_modes=from_array(np.full(len(splits), _AT_MOST, np.uint8)),
        nodes_splits=from_array(np.array([rounded_down(s.threshold) for s in splits], np.float32)),
        leaf_targetids=targets,
        leaf_weights=from_array(np.array(values, np.float32)),
        **children,
    )
