"""Lower and upper bound estimation with an extreme learning machine (Li, 2 and 3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from scipy.stats import t as student

from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

NOMINAL = 0.90
# The paper aims higher on the training rows, since coverage falls on new ones.
TRAINING_COVERAGE, STARTING_COVERAGE = 0.93, 0.95
PENALTY = 50.0
PARTICLES, ITERATIONS = 30, 60


def coverage_width(low: FloatArray, high: FloatArray, target: FloatArray, aim: float) -> FloatArray:
    """The coverage-width criterion along the last axis: width, penalised if coverage falls short.

    >>> float(coverage_width(np.zeros(2), np.full(2, 4.0), np.array([1.0, 3.0]), 0.9))
    2.0
    """
    width = np.sqrt(((high - low) ** 2).mean(axis=-1)) / max(np.ptp(target), 1e-9)
    short = aim - ((low <= target) & (target <= high)).mean(axis=-1)
    return width * (1 + (short > 0) * np.exp(PENALTY * short))


@dataclass(frozen=True)
class Bounds:
    """Its outputs are the lower bound, the middle and the upper bound."""

    centre: FloatArray
    inner: FloatArray
    outer: FloatArray

    def predict(self, rows: FloatArray) -> FloatArray:
        return _with_ones(expit((rows - self.centre) @ self.inner)) @ self.outer

    def build(self, graph: GraphBuilder) -> str:
        centred = graph.node("Sub", INPUT, graph.constant(self.centre))
        hidden = graph.node("Sigmoid", graph.node("MatMul", centred, graph.constant(self.inner)))
        return graph.affine(hidden, self.outer[:-1], self.outer[-1])


def fit_bounds(rows: FloatArray, target: FloatArray, units: int) -> Bounds:
    random = np.random.default_rng(0)
    centre = rows.mean(axis=0).astype(np.float32).astype(float)
    spread = np.where(rows.std(axis=0) > 1e-6, rows.std(axis=0), 1)
    inputs = (rows - centre) / spread
    inner = _autoencoded(inputs, units, random)
    hidden = _with_ones(expit(inputs @ inner))
    middle, width = _ridge(hidden, target), _regression_width(inputs, target)
    while (np.abs(hidden @ middle - target) <= width / 2).mean() < STARTING_COVERAGE:
        width *= 1.05
    half = np.append(np.zeros(units), width / 2)

    def criterion(swarm: FloatArray) -> FloatArray:
        low, high = (side @ hidden.T for side in np.split(swarm, 2, axis=1))
        return coverage_width(low, high, target, TRAINING_COVERAGE)

    low, high = np.split(_swarm(criterion, np.append(middle - half, middle + half), random), 2)
    return Bounds(centre, inner / spread[:, None], np.column_stack([low, (low + high) / 2, high]))


def _with_ones(columns: FloatArray) -> FloatArray:
    return np.column_stack([columns, np.ones(len(columns))])


def _ridge(design: FloatArray, target: FloatArray) -> FloatArray:
    penalty = 1e-4 * len(design) * np.eye(design.shape[1])
    return np.linalg.solve(design.T @ design + penalty, design.T @ target).astype(float)


def _autoencoded(inputs: FloatArray, units: int, random: np.random.Generator) -> FloatArray:
    """Input weights: the transposed output weights of a machine that reproduces its inputs."""
    size = max(units, inputs.shape[1])
    orthogonal = np.linalg.qr(random.normal(size=(size, size)))[0][: inputs.shape[1], :units]
    bias = random.normal(size=units)
    weights = _ridge(expit(inputs @ orthogonal + bias / np.linalg.norm(bias)), inputs).T
    # Scaled so that the sigmoids don't saturate.
    return weights / np.maximum((inputs @ weights).std(axis=0), 1e-6)


def _regression_width(inputs: FloatArray, target: FloatArray) -> float:
    """The mean width of linear regression's prediction interval, over five folds."""
    design, widths = _with_ones(inputs), []
    for fold in np.array_split(np.arange(len(target)), 5):
        rest, wanted = np.delete(design, fold, axis=0), np.delete(target, fold)
        inverse = np.linalg.inv(rest.T @ rest + np.eye(rest.shape[1]))
        freedom = max(len(rest) - rest.shape[1], 1)
        sigma = np.sqrt(((rest @ inverse @ (rest.T @ wanted) - wanted) ** 2).sum() / freedom)
        leverage = (design[fold] @ inverse * design[fold]).sum(axis=1)
        widths.append(2 * student.ppf((1 + NOMINAL) / 2, freedom) * sigma * np.sqrt(1 + leverage))
    return max(float(np.concatenate(widths).mean()), 1e-3)


def _swarm(
    criterion: Callable[[FloatArray], FloatArray], start: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Particle swarm optimisation from around `start`, which it never does worse than."""
    places = start + 0.01 * random.normal(size=(PARTICLES, len(start)))
    places[0] = start
    speeds, best, lowest = np.zeros_like(places), places.copy(), criterion(places)
    for inertia in np.linspace(0.7, 0.1, ITERATIONS):
        own, shared = random.random((2, *places.shape))
        speeds = inertia * speeds + 1.5 * own * (best - places)
        speeds += 2.5 * shared * (best[lowest.argmin()] - places)
        places = places + speeds
        better = (found := criterion(places)) < lowest
        best[better], lowest[better] = places[better], found[better]
    return best[lowest.argmin()]
