"""Build a graph from `features` to `output`, and check it against the model it came from."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import onnx
from numpy.typing import ArrayLike, DTypeLike
from onnx import TensorProto, helper, numpy_helper

from dayahead.basics.errors import BundleError
from dayahead.bundle.runtime import Graph
from dayahead.numerics.arrays import FloatArray

INPUT = "features"
# Pinned, because onnx's defaults run ahead of what onnxruntime accepts.
OPSET, ML_OPSET, IR_VERSION = 17, 5, 10
# In shares of a slot's clear-sky output.
TOLERANCE, USUAL_RANGE = 1e-4, 1.5
CHECKED_ROWS = 3000


class GraphBuilder:
    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []

    def constant(self, values: ArrayLike, dtype: DTypeLike = np.float32) -> str:
        name = f"c{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        name = f"n{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def affine(self, signal: str, weights: ArrayLike, biases: ArrayLike) -> str:
        product = self.node("MatMul", signal, self.constant(weights))
        return self.node("Add", product, self.constant(biases))

    def finish(self, output: str) -> bytes:
        graph = helper.make_graph(
            [*self._nodes, helper.make_node("Identity", [output], ["output"])],
            "member",
            [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, [None, self._inputs])],
            [helper.make_tensor_value_info("output", TensorProto.FLOAT, [None, None])],
            self._constants,
        )
        opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid("ai.onnx.ml", ML_OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)
        onnx.checker.check_model(model)
        return model.SerializeToString()


class Exportable(Protocol):
    """A fitted model that can write itself into a graph."""

    def predict(self, rows: FloatArray) -> FloatArray: ...

    def build(self, graph: GraphBuilder) -> str:
        """Add nodes that compute `predict` from `INPUT`, and return the last one's name."""


def checked_graph(name: str, models: Sequence[Exportable], rows: FloatArray) -> bytes:
    """One graph with the models' outputs side by side, checked against them on these rows.

    Of many rows, it takes an even spread, and those with each input's extremes.
    """
    spread = np.arange(0, len(rows), len(rows) // CHECKED_ROWS + 1)
    checked = np.union1d(spread, [rows.argmin(axis=0), rows.argmax(axis=0)])
    rows = rows[checked].astype(np.float32).astype(float)
    builder = GraphBuilder(rows.shape[1])
    graph = builder.finish(builder.node("Concat", *(m.build(builder) for m in models), axis=1))
    _check_parity(name, graph, rows, np.hstack([model.predict(rows) for model in models]))
    return graph


def _check_parity(name: str, graph: bytes, rows: FloatArray, expected: FloatArray) -> None:
    """Fail unless the controller's runtime gives what the fitted model gave for these rows."""
    runtime = Graph(name, graph)
    found = np.concatenate([runtime(rows[at : at + 512]) for at in range(0, len(rows), 512)])
    worst = np.abs(found - expected).max()
    # Single precision errs in proportion, and a load's peaks may be many times its mean.
    if not worst <= TOLERANCE * max(1, np.abs(expected).max() / USUAL_RANGE):
        raise BundleError(
            f"{name}: the ONNX graph and the fitted model differ by up to {worst:.3g} on "
            f"{len(rows)} training rows, so no bundle was written. This is a fault in dayahead "
            "or its libraries; forecast.members can leave the method out."
        )
