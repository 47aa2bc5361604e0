"""The multi-headed convolutional network of `mh-cnn` (Alhussein 2020, 3.2), trained in numpy."""

from dataclasses import dataclass

import numpy as np

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder
from dayahead_trainer.learners.networks import OUTPUT_WEIGHT_SCALE, Adam, Layer, Single

# The paper's kernel sizes, in slots, for each head's two convolutions.
KERNELS = ((3, 5), (5, 7), (7, 9))
# The paper has twice these filters, and a dropout of 0.5.
FILTERS, DENSE, DROPOUT = (32, 16), 48, 0.2
BATCH, RATE, MOST_STEPS, CHECK_EVERY, PATIENCE = 128, 0.002, 3000, 50, 8
# The learning rate falls by the paper's factor whenever a check finds no gain.
RATE_DECAY = 0.85
# A short history gets no more than one step for this many rows.
ROWS_PER_STEP = 4
# The validation rows are thinned to about this many.
CHECKED_ROWS = 2000
# A column that barely varies is not scaled up beyond this.
LEAST_SPREAD = 0.05
_PREDICTED_AT_ONCE = 512


def _windows(length: int, channels: int, kernel: int) -> IntArray:
    """For each position, the places of its inputs in a row that runs position by position."""
    starts = np.arange(length - kernel + 1)[:, None] * channels
    return starts + np.arange(kernel * channels)


@dataclass(frozen=True)
class Heads:
    """Three heads of two one-dimensional convolutions each, joined by a dense layer.

        head = relu(conv(relu(conv(series))))
        outputs = dense(relu(dense([the three heads, row])))

    A row's first columns are the two series, each of `length` slots. `centre` and `spread`
    standardise the row. In training, dropout is applied to the heads' outputs.
    """

    length: int
    centre: Single
    spread: Single
    layers: list[Layer]

    def places(self, head: int) -> tuple[IntArray, IntArray]:
        first, second = KERNELS[head]
        interleaved = np.arange(2 * self.length).reshape(2, -1).T.ravel()
        return interleaved[_windows(self.length, 2, first)], _windows(
            self.length - first + 1, FILTERS[0], second
        )

    def forward(self, rows: FloatArray, kept: Single | float = 1.0) -> list[Single]:
        """Each layer's input, then the output."""
        inputs = (rows.astype(np.float32) - self.centre) / self.spread
        signals, outputs = [], []
        for head in range(len(KERNELS)):
            signal = inputs
            for places, (weights, biases) in zip(
                self.places(head), self.layers[2 * head :], strict=False
            ):
                signals.append(signal.take(places, axis=1).reshape(-1, places.shape[1]))
                signal = np.maximum(signals[-1] @ weights + biases, 0).reshape(len(rows), -1)
            outputs.append(signal)
        signals.append(np.hstack([np.hstack(outputs) * kept, inputs]))
        signals.append(np.maximum(signals[-1] @ self.layers[-2][0] + self.layers[-2][1], 0))
        return [*signals, signals[-1] @ self.layers[-1][0] + self.layers[-1][1]]

    def backward(self, signals: list[Single], slope: Single, kept: Single) -> list[Single]:
        hidden = slope @ self.layers[-1][0].T * (signals[-2] > 0)
        joined = (hidden @ self.layers[-2][0].T * (signals[-3] > 0))[:, : kept.shape[1]] * kept
        slopes, at = [], 0
        for head in range(len(KERNELS)):
            positions, kernel = len(self.places(head)[1]), KERNELS[head][1]
            second = joined[:, at : (at := at + positions * FILTERS[1])].reshape(-1, FILTERS[1])
            spread = second @ self.layers[2 * head + 1][0].T * (signals[2 * head + 1] > 0)
            spread = spread.reshape(len(slope), positions, kernel, FILTERS[0])
            first = np.zeros((len(slope), positions + kernel - 1, FILTERS[0]), np.float32)
            for tap in range(kernel):
                first[:, tap : tap + positions] += spread[:, :, tap]
            slopes += [first.reshape(-1, FILTERS[0]), second]
        pairs = zip(signals, [*slopes, hidden, slope], strict=False)
        return [
            gradient for signal, each in pairs for gradient in (signal.T @ each, each.sum(axis=0))
        ]

    def predict(self, rows: FloatArray) -> FloatArray:
        starts = range(0, len(rows), _PREDICTED_AT_ONCE)
        blocks = [self.forward(rows[at : at + _PREDICTED_AT_ONCE])[-1] for at in starts]
        return np.vstack(blocks).astype(float)

    def build(self, graph: GraphBuilder) -> str:
        inputs = graph.node(
            "Div",
            graph.node("Sub", INPUT, graph.constant(self.centre)),
            graph.constant(self.spread),
        )
        outputs = []
        for head in range(len(KERNELS)):
            signal = inputs
            for places, layer in zip(self.places(head), self.layers[2 * head :], strict=False):
                windows = graph.node("Gather", signal, graph.constant(places, np.int32), axis=1)
                signal = graph.node("Flatten", graph.node("Relu", graph.affine(windows, *layer)))
            outputs.append(signal)
        hidden = graph.affine(graph.node("Concat", *outputs, inputs, axis=1), *self.layers[-2])
        return graph.affine(graph.node("Relu", hidden), *self.layers[-1])


def fit_heads(rows: FloatArray, targets: FloatArray, weights: FloatArray, length: int) -> Heads:
    """Adam on the weighted squared error, kept as it did best on the last tenth of the rows."""
    random, split = np.random.default_rng(0), len(rows) * 9 // 10
    width = sum((length - first - second + 2) * FILTERS[1] for first, second in KERNELS)
    shapes = [
        s
        for first, second in KERNELS
        for s in ((2 * first, FILTERS[0]), (FILTERS[0] * second, FILTERS[1]))
    ]
    shapes += [(width + rows.shape[1], DENSE), (DENSE, targets.shape[1])]
    layers = [
        ((random.normal(size=s) / np.sqrt(s[0])).astype(np.float32), np.zeros(s[1], np.float32))
        for s in shapes
    ]
    layers[-1][0][:] *= OUTPUT_WEIGHT_SCALE
    layers[-1][1][:] = (targets * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-9)
    centre, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), LEAST_SPREAD)
    model = Heads(length, centre.astype(np.float32), spread.astype(np.float32), layers)
    parameters = [parameter for layer in layers for parameter in layer]
    optimiser, rate = Adam(parameters), RATE
    checked = slice(split, None, max((len(rows) - split) // CHECKED_ROWS, 1))
    best, lowest, waited = [each.copy() for each in parameters], np.inf, 0
    for step in range(1, min(MOST_STEPS, max(len(rows) // ROWS_PER_STEP, 2 * CHECK_EVERY)) + 1):
        picked = random.integers(split, size=BATCH)
        kept = ((random.random((BATCH, width)) > DROPOUT) / (1 - DROPOUT)).astype(np.float32)
        signals = model.forward(rows[picked], kept)
        slope = (signals[-1] - targets[picked]) * weights[picked] / BATCH
        optimiser.step(model.backward(signals, slope.astype(np.float32), kept), rate)
        if step % CHECK_EVERY == 0:
            error = (
                np.square(model.predict(rows[checked]) - targets[checked]) * weights[checked]
            ).sum()
            waited = 0 if error < lowest else waited + 1
            if not waited:
                best, lowest = [each.copy() for each in parameters], error
            elif waited >= PATIENCE:
                break
            rate *= RATE_DECAY if waited else 1
    for kept_values, parameter in zip(best, parameters, strict=True):
        parameter[:] = kept_values
    return model
