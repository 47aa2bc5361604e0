"""Support vector regression with several outputs."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.svm import SVR

from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

# Errors smaller than this cost nothing. It is in the targets' unit, the clear-sky index.
EPSILON = 0.03


class SupportVectors:
    """One model for each output. They share their rows, so the graph has a single kernel.

        y = sum over training rows r of weight[r] * exp(-gamma * |x - r|²) + constant

    `cost` is scikit-learn's C.
    """

    def __init__(self, rows: FloatArray, targets: FloatArray, cost: float, gamma: float) -> None:
        self._rows, self._gamma = rows, gamma
        kernel = self._kernel(rows)
        self._models = [
            SVR(kernel="precomputed", C=cost, epsilon=EPSILON).fit(kernel, t) for t in targets.T
        ]

    def predict(self, rows: FloatArray) -> FloatArray:
        kernel = self._kernel(rows)
        return np.column_stack([model.predict(kernel) for model in self._models])

    def build(self, graph: GraphBuilder) -> str:
        weights = np.zeros((len(self._rows), len(self._models)))
        for column, model in enumerate(self._models):
            weights[model.support_, column] = model.dual_coef_[0]
        rows = graph.node("Unsqueeze", INPUT, graph.constant([1], np.int64))
        differences = graph.node("Sub", rows, graph.constant(self._rows))
        squared = graph.node("ReduceSumSquare", differences, axes=[2], keepdims=0)
        kernel = graph.node("Exp", graph.node("Mul", squared, graph.constant(-self._gamma)))
        return graph.affine(kernel, weights, [model.intercept_[0] for model in self._models])

    def _kernel(self, rows: FloatArray) -> FloatArray:
        return np.exp(-self._gamma * cdist(rows, self._rows, "sqeuclidean"))
