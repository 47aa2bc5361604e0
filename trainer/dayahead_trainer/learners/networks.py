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

# The last layer's weights start this much smaller, so that the outputs begin near their biases.
OUTPUT_WEIGHT_SCALE = 0.1
WARM_UP_STEPS = 10
VALIDATE_EVERY = 5
# Input noise comes from a table of this many rows, which is faster than drawing it at each step.
_NOISE_ROWS = 4096


def squared_loss(error: Single) -> tuple[Single, Single]:
    return np.square(error), error


def pinball_loss(levels: Sequence[float]) -> Loss:
    """The quantile loss, with one output for each level q: max(q * e, (q - 1) * e).

    e is the target less the output (Bracale 2020, equation 6).
    """
    level = np.array(levels, np.float32)

    def loss(error: Single) -> tuple[Single, Single]:
        slope = (error > 0).astype(np.float32) - level
        return slope * error, slope

    return loss


@dataclass(frozen=True)
class Committee:
    """ReLU networks of one depth, whose mean is the prediction.

    Each layer's weights are networks by inputs by outputs.
    """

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
    """`steps` updates on `batch` rows each, with a peak learning `rate` and weight `decay`."""

    steps: int
    batch: int
    rate: float
    decay: float
    # Noise added to the standardised inputs, against learning single days by heart.
    jitter: float = 0.0

    def rate_at(self, step: int) -> float:
        """The learning rate rises over the first steps, then falls in a straight line to zero."""
        return self.rate * min(1, (step + 1) / WARM_UP_STEPS) * (1 - step / self.steps)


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
    """Fit a committee of networks to `rows` and `targets`, which are scikit-learn's X and y.

    Args:
        rows: Samples by features.
        targets: Samples by outputs, or one column that all outputs share.
        sample_weight: Networks by samples. Zero leaves a sample out of that network's training.
        units: A mask for the features, then one for each hidden layer. Each is networks by
            units, with 1 where the network has the unit, so that networks can differ in size.
        start: Each output's initial bias, such as the targets' mean or quantiles.
        loss: `squared_loss`, or a `pinball_loss`.
        schedule: The settings of the optimiser, which is Adam with decoupled weight decay.
        holdout: Networks by samples: validation weights, for early stopping. Each network is
            kept as it was when its validation loss was lowest.
        seed: Fixes the initial weights, the batches and the noise.
    """
    random, count = np.random.default_rng(seed), len(sample_weight)
    masks = _connection_masks([*units, np.ones((count, len(start)))])
    layers = _initial_layers(units, masks, start, random)
    committee = Committee(*_centre_and_spread(rows), layers)

    inputs, targets32 = committee.standardised(rows), targets.astype(np.float32)
    share = (sample_weight / sample_weight.mean(axis=1, keepdims=True)).astype(np.float32)
    noise_table = random.standard_normal((_NOISE_ROWS, rows.shape[1]), np.float32)
    parameters = [parameter for layer in layers for parameter in layer]
    optimiser, early_stopping = Adam(parameters), _EarlyStopping(parameters)
    for step in range(schedule.steps):
        if schedule.batch < len(rows):
            picked = random.integers(len(rows), size=(count, schedule.batch))
            noise = schedule.jitter * noise_table[random.integers(_NOISE_ROWS, size=picked.shape)]
            signals, target = _forward(layers, inputs[picked] + noise), targets32[picked]
            weight = np.take_along_axis(share, picked, axis=1)
        else:
            signals, target, weight = _forward(layers, inputs), targets32, share
        slope = loss(signals[-1] - target)[1] * weight[:, :, None] / weight.shape[1]
        rate = schedule.rate_at(step)
        optimiser.step(_backward(layers, masks, signals, slope), rate)
        for weights, _ in layers:
            weights *= 1 - rate * schedule.decay
        if holdout is not None and step % VALIDATE_EVERY == 0:
            losses = loss(_forward(layers, inputs)[-1] - targets32)[0].mean(axis=2)
            early_stopping.record((losses * holdout).sum(axis=1))
    if holdout is not None:
        early_stopping.restore_best()
    return committee


def _connection_masks(units: Sequence[FloatArray]) -> list[Single]:
    """For each layer, networks by inputs by outputs: 1 where the network has both units."""
    return [
        (before[:, :, None] * after[:, None, :]).astype(np.float32)
        for before, after in pairwise(units)
    ]


def _initial_layers(
    units: Sequence[FloatArray], masks: list[Single], start: FloatArray, random: np.random.Generator
) -> list[Layer]:
    """He initialisation: normal weights, with a variance of 2 over the number of inputs."""
    layers = []
    for inputs, mask in zip(units, masks, strict=True):
        deviation = np.sqrt(2 / inputs.sum(axis=1))[:, None, None]
        weights = (random.normal(size=mask.shape) * deviation * mask).astype(np.float32)
        layers.append((weights, np.zeros((len(mask), 1, mask.shape[2]), np.float32)))
    output_weights, output_biases = layers[-1]
    output_weights *= OUTPUT_WEIGHT_SCALE
    output_biases[:] = start
    return layers


def _centre_and_spread(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's mean and standard deviation, or 1 if it is constant in single precision."""
    centre, spread = rows.mean(axis=0).astype(np.float32), rows.std(axis=0).astype(np.float32)
    return centre, np.where(spread > 1e-4 * np.abs(centre) + 1e-6, spread, 1)


class _EarlyStopping:
    """Remembers each network's parameters from when its validation loss was lowest."""

    def __init__(self, parameters: list[Single]) -> None:
        self._pairs = [(parameter, parameter.copy()) for parameter in parameters]
        self._lowest = np.full(len(parameters[0]), np.inf)

    def record(self, losses: FloatArray) -> None:
        improved = losses <= self._lowest
        for parameter, best in self._pairs:
            best[improved] = parameter[improved]
        self._lowest = np.minimum(losses, self._lowest)

    def restore_best(self) -> None:
        for parameter, best in self._pairs:
            parameter[:] = best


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
    """The Adam optimiser, which updates `parameters` in place.

        parameter -= rate * mean / (sqrt(square) + epsilon)

    `mean` and `square` are moving averages of the gradient and its square, which decay by beta 1
    and beta 2. The rate is corrected for their having started at zero.
    """

    BETA_1, BETA_2, EPSILON = 0.9, 0.99, 1e-8

    def __init__(self, parameters: list[Single]) -> None:
        self._state = [(each, np.zeros_like(each), np.zeros_like(each)) for each in parameters]
        self._steps = 0

    def step(self, gradients: list[Single], rate: float) -> None:
        self._steps += 1
        rate *= (1 - self.BETA_2**self._steps) ** 0.5 / (1 - self.BETA_1**self._steps)
        for (parameter, mean, square), gradient in zip(self._state, gradients, strict=True):
            mean += (1 - self.BETA_1) * (gradient - mean)
            square += (1 - self.BETA_2) * (gradient**2 - square)
            parameter -= rate * mean / (np.sqrt(square) + self.EPSILON)
