"""Lower and upper bound estimation with an extreme learning machine (Li 2020, sections 2 and 3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from scipy.stats import t as student
from sklearn.linear_model import ridge_regression
from sklearn.model_selection import KFold

from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.export.graphs import INPUT, GraphBuilder

NOMINAL = 0.90
# The paper aims higher on the training rows, since coverage falls on new ones.
TRAINING_COVERAGE, STARTING_COVERAGE = 0.93, 0.95
# The paper's eta: how steeply the criterion rises as coverage falls short.
PENALTY = 50.0
RIDGE_PER_ROW = 1e-4

# The starting interval: a regression's over this many folds, widened by this factor at a time.
FOLDS, WIDENING = 5, 1.05
INTERVAL_RIDGE, NARROWEST_START = 1.0, 1e-3

PARTICLES, ITERATIONS = 30, 60
STARTING_SCATTER = 0.01
# From the paper's table 1. Inertia falls in a straight line from the first value to the second.
INERTIA, COGNITIVE_PULL, SOCIAL_PULL = (0.7, 0.1), 1.5, 2.5


def coverage_width(low: FloatArray, high: FloatArray, target: FloatArray, aim: float) -> FloatArray:
    """The coverage-width criterion along the last axis: width, penalised if coverage falls short.

        PINRW = root mean square of (high - low) / range of the target
        CWC = PINRW * (1 + exp(eta * (aim - PICP))) if PICP < aim, and otherwise PINRW

    PICP is the share of targets within the bounds. None has a unit (Li 2020, equations 5 to 7).

    >>> float(coverage_width(np.zeros(2), np.full(2, 4.0), np.array([1.0, 3.0]), 0.9))
    2.0
    """
    width = np.sqrt(((high - low) ** 2).mean(axis=-1)) / max(np.ptp(target), 1e-9)
    short = aim - ((low <= target) & (target <= high)).mean(axis=-1)
    return width * (1 + (short > 0) * np.exp(PENALTY * short))


@dataclass(frozen=True)
class Bounds:
    """An extreme learning machine: a fixed hidden layer, and fitted output weights (Li 2020, 2.1).

        outputs = [sigmoid((row - centre) @ inner), 1] @ outer

    The outputs are the lower bound, the middle and the upper bound, in the target's unit.
    """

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
    """Start from a band of even width (3.1), then tune its bounds on the criterion (2.2)."""
    random = np.random.default_rng(0)
    centre = rows.mean(axis=0).astype(np.float32).astype(float)
    spread = np.where(rows.std(axis=0) > 1e-6, rows.std(axis=0), 1)
    inputs = (rows - centre) / spread
    inner = _autoencoded(inputs, units, random)
    hidden = _with_ones(expit(inputs @ inner))
    middle = ridge_regression(hidden, target, RIDGE_PER_ROW * len(hidden))
    width = _regression_width(inputs, target)
    while (np.abs(hidden @ middle - target) <= width / 2).mean() < STARTING_COVERAGE:
        width *= WIDENING
    half = np.append(np.zeros(units), width / 2)

    def criterion(swarm: FloatArray) -> FloatArray:
        low, high = (side @ hidden.T for side in np.split(swarm, 2, axis=1))
        return coverage_width(low, high, target, TRAINING_COVERAGE)

    low, high = np.split(_swarm(criterion, np.append(middle - half, middle + half), random), 2)
    return Bounds(centre, inner / spread[:, None], np.column_stack([low, (low + high) / 2, high]))


def _with_ones(columns: FloatArray) -> FloatArray:
    return np.column_stack([columns, np.ones(len(columns))])


def _autoencoded(inputs: FloatArray, units: int, random: np.random.Generator) -> FloatArray:
    """Input weights: the transposed output weights of a machine that reproduces its inputs.

    That machine's hidden layer is random and orthogonal (Li 2020, algorithm 2).
    """
    size = max(units, inputs.shape[1])
    orthogonal = np.linalg.qr(random.normal(size=(size, size)))[0][: inputs.shape[1], :units]
    bias = random.normal(size=units)
    hidden = expit(inputs @ orthogonal + bias / np.linalg.norm(bias))
    weights = ridge_regression(hidden, inputs, RIDGE_PER_ROW * len(hidden)).reshape(-1, units)
    # Scaled so that the sigmoids don't saturate.
    return weights / np.maximum((inputs @ weights).std(axis=0), 1e-6)


def _regression_width(inputs: FloatArray, target: FloatArray) -> float:
    """The mean width of linear regression's prediction interval on held-out rows (Li 2020, 3.1).

        width = 2 * t * sigma * sqrt(1 + x (X'X + ridge * I)^-1 x')

    X is the fitted rows, x a held-out one, sigma the residuals' standard deviation and t
    Student's quantile. The ridge allows for constant columns. statsmodels gives no such interval
    for a penalised fit.
    """
    design, widths = _with_ones(inputs), []
    for train, test in KFold(FOLDS).split(design):
        fitted, held_out = design[train], design[test]
        inverse = np.linalg.inv(fitted.T @ fitted + INTERVAL_RIDGE * np.eye(design.shape[1]))
        residuals = fitted @ (inverse @ (fitted.T @ target[train])) - target[train]
        freedom = max(len(fitted) - design.shape[1], 1)
        sigma = np.sqrt((residuals**2).sum() / freedom)
        leverage = (held_out @ inverse * held_out).sum(axis=1)
        widths.append(2 * student.ppf((1 + NOMINAL) / 2, freedom) * sigma * np.sqrt(1 + leverage))
    return max(float(np.concatenate(widths).mean()), NARROWEST_START)


def _swarm(
    criterion: Callable[[FloatArray], FloatArray], start: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Particle swarm optimisation from around `start`, which it never does worse than.

        speed = inertia * speed + c1 * r1 * (own best - place) + c2 * r2 * (swarm's best - place)

    c1 and c2 are the cognitive and social pulls, and r1 and r2 are uniform between 0 and 1.
    """
    places = start + STARTING_SCATTER * random.normal(size=(PARTICLES, len(start)))
    places[0] = start
    speeds, best, lowest = np.zeros_like(places), places.copy(), criterion(places)
    for inertia in np.linspace(*INERTIA, ITERATIONS):
        own, shared = random.random((2, *places.shape))
        speeds = inertia * speeds + COGNITIVE_PULL * own * (best - places)
        speeds += SOCIAL_PULL * shared * (best[lowest.argmin()] - places)
        places = places + speeds
        better = (found := criterion(places)) < lowest
        best[better], lowest[better] = places[better], found[better]
    return best[lowest.argmin()]
