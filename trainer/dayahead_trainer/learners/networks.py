"""Train many small networks at once, as stacked matrices.

scikit-learn trains one network at a time and has no pinball loss.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

Single = NDArray[np.float32]
Layer = tuple[Single, Single]
# The loss of each output and its slope, from the output less the target.
Loss = Callable[[Single], tuple[Single, Single]]


def squared_loss(error: Single) -> tuple[Single, Single]:
    return np.square(error), error


def pinball_loss(levels: Sequence[float]) -> Loss:
    """The quantile loss, with one output for each level."""
    level = np.array(levels, np.float32)

    def loss(error: Single) -> tuple[Single, Single]:
        slope = (error > 0).astype(np.float32) - level
        return slope * error, slope

    return loss


@dataclass(frozen=True)
class Committee:
    """Networks of one depth. Weights are networks by inputs by outputs."""

    # In standard deviations: weather far outside the training data must not run away with it.
    INPUT_RANGE: ClassVar = (-4.0, 4.0)

    centre: FloatArray
    spread: FloatArray
    layers: list[Layer]

    def standardised(self, rows: FloatArray) -> Single:
        scaled = (rows.astype(np.float32) - self.centre) / self.spread
        return np.clip(scaled, *self.INPUT_RANGE).astype(np.float32)

    def each(self, rows: FloatArray) -> FloatArray:
        """Networks by rows by outputs."""
        return _forward(self.layers, self.standardised(rows))[-1].astype(float)

    def predict(self, rows: FloatArray) -> FloatArray:
        return self.each(rows).mean(axis=0)

    def build(self, graph: GraphBuilder) -> str:
        signal = graph.node("Sub", INPUT, graph.constant(self.centre))
        signal = graph.node("Div", signal, graph.constant(self.spread))
        signal = graph.node("Clip", signal, *map(graph.constant, self.INPUT_RANGE))
        for depth, layer in enumerate(self.layers):
            signal = graph.affine(graph.node("Relu", signal) if depth else signal, *layer)
        return graph.node("ReduceMean", signal, axes=[0], keepdims=0)


@dataclass(frozen=True)
class TrainingSchedule:
    steps: int
    batch: int
    rate: float
    decay: float
    # Noise added to the standardised inputs, against learning single days by heart.
    jitter: float = 0.0


def fit_committee(
    rows: FloatArray,
    targets: FloatArray,
    *,
    sample_weight: FloatArray,
    units: Sequence[FloatArray],
    start: FloatArray,
    loss: Loss,
    schedule: TrainingSchedule,
    holdout: FloatArray | None = None,
    seed: int = 0,
) -> Committee:
    """Fit by AdamW, from outputs that begin at `start`.

    `sample_weight` is each row's weight for each network. `units` masks each network's inputs
    and then each of its hidden layers. With `holdout` weights, each network is kept as it was
    when it did best on those rows.
    """
    random, count = np.random.default_rng(seed), len(sample_weight)
    layers, masks = [], []
    for before, after in pairwise([*units, np.ones((count, len(start)))]):
        masks.append((before[:, :, None] * after[:, None, :]).astype(np.float32))
        size = np.sqrt(2 / before.sum(axis=1))[:, None, None]
        weights = (random.normal(size=masks[-1].shape) * size * masks[-1]).astype(np.float32)
        layers.append((weights, np.zeros((count, 1, after.shape[1]), np.float32)))
    layers[-1][0][:] *= 0.1
    layers[-1][1][:] = start
    centre, spread = rows.mean(axis=0).astype(np.float32), rows.std(axis=0).astype(np.float32)
    committee = Committee(
        centre, np.where(spread > 1e-4 * np.abs(centre) + 1e-6, spread, 1), layers
    )

    inputs, wanted = committee.standardised(rows), targets.astype(np.float32)
    share = (sample_weight / sample_weight.mean(axis=1, keepdims=True)).astype(np.float32)
    shaken = random.standard_normal((4096, rows.shape[1]), np.float32)
    parameters = [parameter for layer in layers for parameter in layer]
    optimiser = Adam(parameters)
    best, lowest = [parameter.copy() for parameter in parameters], np.full(count, np.inf)
    for step in range(schedule.steps):
        if schedule.batch < len(rows):
            picked = random.integers(len(rows), size=(count, schedule.batch))
            noise = schedule.jitter * shaken[random.integers(len(shaken), size=picked.shape)]
            signals, target = _forward(layers, inputs[picked] + noise), wanted[picked]
            weight = np.take_along_axis(share, picked, axis=1)
        else:
            signals, target, weight = _forward(layers, inputs), wanted, share
        slope = loss(signals[-1] - target)[1] * weight[:, :, None] / weight.shape[1]
        rate = schedule.rate * min(1, (step + 1) / 10) * (1 - step / schedule.steps)
        optimiser.step(_backward(layers, masks, signals, slope), rate)
        for weights, _ in layers:
            weights *= 1 - rate * schedule.decay
        if holdout is not None and step % 5 == 0:
            errors = (loss(_forward(layers, inputs)[-1] - wanted)[0].mean(axis=2) * holdout).sum(1)
            for kept, parameter in zip(best, parameters, strict=True):
                kept[errors <= lowest] = parameter[errors <= lowest]
            lowest = np.minimum(errors, lowest)
    if holdout is not None:
        for kept, parameter in zip(best, parameters, strict=True):
            parameter[:] = kept
    return committee


def _forward(layers: list[Layer], inputs: Single) -> list[Single]:
    signals = [inputs]
    for depth, (weights, biases) in enumerate(layers, 1):
        signal = signals[-1] @ weights + biases
        signals.append(np.maximum(signal, 0) if depth < len(layers) else signal)
    return signals


def _backward(
    layers: list[Layer], masks: list[Single], signals: list[Single], slope: Single
) -> list[Single]:
    gradients: list[Single] = []
    for depth in reversed(range(len(layers))):
        of_weights = signals[depth].swapaxes(-1, -2) @ slope * masks[depth]
        gradients[:0] = of_weights, slope.sum(axis=1, keepdims=True)
        if depth:
            slope = slope @ layers[depth][0].swapaxes(1, 2) * (signals[depth] > 0)
    return gradients


class Adam:
    def __init__(self, parameters: list[Single]) -> None:
        self._state = [(each, np.zeros_like(each), np.zeros_like(each)) for each in parameters]
        self._steps = 0

    def step(self, gradients: list[Single], rate: float) -> None:
        self._steps += 1
        rate *= (1 - 0.99**self._steps) ** 0.5 / (1 - 0.9**self._steps)
        for (parameter, mean, square), gradient in zip(self._state, gradients, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            parameter -= rate * mean / (np.sqrt(square) + 1e-8)
