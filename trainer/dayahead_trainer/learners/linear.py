"""Models that are linear in their inputs, or in powers of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.linear_model import Ridge

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

# Just enough of a penalty to settle columns that agree.
AFFINE_RIDGE = 1e-4


@dataclass(frozen=True)
class LinearFilter:
    """A library's forecast from a fixed window, where that is an affine function of the window."""

    forecast: Callable[[FloatArray], FloatArray]
    width: int

    def predict(self, rows: FloatArray) -> FloatArray:
        return np.array([self.forecast(row) for row in rows])

    def build(self, graph: GraphBuilder) -> str:
        offset = self.forecast(np.zeros(self.width))
        return graph.affine(INPUT, self.predict(np.eye(self.width)) - offset, offset)


@dataclass(frozen=True)
class Polynomial:
    """A constant, plus a few inputs that are each raised to a power (Sharma 2018, 3.3).

        y = sum over terms of weight * x[column]^power + constant

    The constant is the last of `weights`. The paper's model has four terms.
    """

    columns: IntArray
    powers: IntArray
    weights: FloatArray

    @classmethod
    def best_terms(cls, rows: FloatArray, targets: FloatArray, degree: int, terms: int = 4) -> Self:
        """Add, one at a time, the term that most lowers the squared error."""
        columns = np.tile(np.arange(rows.shape[1]), degree)
        powers = np.repeat(np.arange(1, degree + 1), rows.shape[1])
        candidates = rows[:, columns] ** powers
        left, chosen = candidates - candidates.mean(axis=0), []
        for _ in range(terms):
            sizes = (left**2).sum(axis=0) + 1e-9
            chosen.append(best := int(((targets[:, 0] @ left) ** 2 / sizes).argmax()))
            left = left - np.outer(left[:, best], left[:, best] @ left / sizes[best])
        design = np.column_stack([candidates[:, chosen], np.ones(len(rows))])
        return cls(columns[chosen], powers[chosen], np.linalg.lstsq(design, targets, rcond=1e-6)[0])

    def predict(self, rows: FloatArray) -> FloatArray:
        return rows[:, self.columns] ** self.powers @ self.weights[:-1] + self.weights[-1]

    def build(self, graph: GraphBuilder) -> str:
        picked = graph.node("Gather", INPUT, graph.constant(self.columns, np.int64), axis=1)
        raised = graph.node("Pow", picked, graph.constant(self.powers))
        return graph.affine(raised, self.weights[:-1], self.weights[-1])


@dataclass(frozen=True)
class Affine:
    """y = rows @ weights + constant."""

    weights: FloatArray
    constant: float

    @classmethod
    def ridge(cls, rows: FloatArray, target: FloatArray, sample_weight: FloatArray) -> Self:
        """Minimise the weighted mean squared error plus `AFFINE_RIDGE` * sum(weights²)."""
        # The offset keeps the shares defined when every weight is zero.
        shares = (sample_weight + 1e-9) / (sample_weight + 1e-9).sum()
        fitted = Ridge(AFFINE_RIDGE, solver="cholesky").fit(rows, target, shares)
        return cls(fitted.coef_[:, None], float(fitted.intercept_))

    def predict(self, rows: FloatArray) -> FloatArray:
        return rows @ self.weights + self.constant

    def build(self, graph: GraphBuilder) -> str:
        return graph.affine(INPUT, self.weights, self.constant)
