"""Tao Hong's vanilla regression: calendar classes, and cubics of the weather within them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from onnx import TensorProto
from scipy import sparse
from sklearn.linear_model import ridge_regression

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

# The columns of a row.
FEATURES = ("month", "weekday", "hour", "trend", "wx.temp_air:now")
# The classes overlap, and a short history leaves some empty. A slight ridge settles both.
RIDGE, SHORT_HISTORY_RIDGE = 0.01, 3.0
# Dividing the trend by this takes it out of the model.
_NO_TREND = 1e9
# For each term: the weights of month, weekday and hour that number its class, and its powers.
_TERMS = (((1, 0, 0), (0, 1, 2, 3)), ((0, 24, 1), (0,)), ((0, 0, 1), (1, 2, 3)))
_CLASSES = (12, 7 * 24, 24)
_WIDTH = sum(count * len(powers) for count, (_, powers) in zip(_CLASSES, _TERMS, strict=True)) + 1


def _places(rows: FloatArray) -> tuple[IntArray, IntArray]:
    """For each row, the coefficient that each of its terms takes; and each term's power."""
    places, powers, start = [], [], 0
    for count, (numbering, degrees) in zip(_CLASSES, _TERMS, strict=True):
        for degree in degrees:
            places.append(start + rows[:, :3] @ numbering)
            powers.append(degree)
            start += count
    return np.column_stack(places).astype(np.int64), np.array(powers)


@dataclass(frozen=True)
class Vanilla:
    """The vanilla benchmark, as given in Sobhani 2020, equation 1.

        load = b * trend + a[month] + a[weekday, hour]
             + sum for n = 1, 2, 3 of (c[month, n] + c[hour, n]) * T^n

    The paper's separate terms in weekday, hour and T are absorbed in these. Month, weekday and
    hour count from zero, the trend is in years, and T is the temperature. `centre` and `spread`
    standardise the last two. Each output is the load, in the target's unit, times one of
    `multiples`.
    """

    centre: FloatArray
    spread: FloatArray
    weights: FloatArray
    multiples: tuple[float, ...] = (1.0,)

    @classmethod
    def fit(cls, rows: FloatArray, target: FloatArray) -> Self:
        centre, spread = rows[:, 3:].mean(axis=0), rows[:, 3:].std(axis=0) + 1e-6
        # Less than a year can't tell a trend from the seasons.
        over_a_year = np.ptp(rows[:, 3]) > 1
        spread[0] = spread[0] if over_a_year else _NO_TREND
        design = cls(centre, spread, np.zeros(0))._design(rows)
        ridge = RIDGE if over_a_year else SHORT_HISTORY_RIDGE
        # Weighing stations takes hundreds of fits, and checking the input would slow each one.
        weights = ridge_regression(
            design, target - target.mean(), ridge, solver="cholesky", check_input=False
        )
        weights[: _CLASSES[0]] += target.mean()
        return cls(centre, spread, weights)

    def predict(self, rows: FloatArray) -> FloatArray:
        return (self._design(rows) @ self.weights)[:, None] * self.multiples

    def build(self, graph: GraphBuilder) -> str:
        def columns(*places: int) -> str:
            return graph.node("Gather", INPUT, graph.constant(places, np.int64), axis=1)

        def standard(column: int) -> str:
            centred = graph.node("Sub", columns(3 + column), graph.constant(self.centre[column]))
            return graph.node("Div", centred, graph.constant(self.spread[column]))

        starts, powers = _places(np.zeros((1, 3)))
        places = graph.affine(columns(0, 1, 2), _places(np.eye(3))[0] - starts, starts)
        weights = graph.node(
            "Gather", graph.constant(self.weights), graph.node("Cast", places, to=TensorProto.INT64)
        )
        terms = graph.node("Mul", weights, graph.node("Pow", standard(1), graph.constant(powers)))
        trend = graph.node("Mul", standard(0), graph.constant(self.weights[-1]))
        total = graph.node(
            "Add", graph.node("MatMul", terms, graph.constant(np.ones((len(powers), 1)))), trend
        )
        return graph.node("Mul", total, graph.constant(self.multiples))

    def _design(self, rows: FloatArray) -> sparse.csr_array:
        (trend, weather), (places, powers) = (
            ((rows[:, 3:] - self.centre) / self.spread).T,
            _places(rows),
        )
        cubic = np.vander(weather, 4, increasing=True)
        values = np.column_stack([cubic[:, powers], trend])
        places = np.column_stack([places, np.full(len(rows), _WIDTH - 1)])
        return sparse.csr_array(
            (values.ravel(), places.ravel(), np.arange(len(rows) + 1) * values.shape[1]),
            (len(rows), _WIDTH),
        )
