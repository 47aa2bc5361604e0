"""Committees of networks as one ONNX graph."""

from collections.abc import Sequence

from dayahead_trainer.export.graphs import INPUT, GraphBuilder
from dayahead_trainer.learners.networks import Committee


def committees_graph(committees: Sequence[Committee]) -> bytes:
    """A graph whose output is each committee's mean, side by side."""
    graph = GraphBuilder(len(committees[0].centre))
    means = []
    for committee in committees:
        signal = graph.node("Sub", INPUT, graph.constant(committee.centre))
        signal = graph.node("Div", signal, graph.constant(committee.spread))
        signal = graph.node("Clip", signal, *map(graph.constant, committee.INPUT_RANGE))
        for depth, (weights, biases) in enumerate(committee.layers):
            signal = graph.node("Relu", signal) if depth else signal
            signal = graph.node("MatMul", signal, graph.constant(weights))
            signal = graph.node("Add", signal, graph.constant(biases))
        means.append(graph.node("ReduceMean", signal, axes=[0], keepdims=0))
    return graph.finish(graph.node("Concat", *means, axis=1))
