"""`knn` and `dwknn`: search for k, and for the weights of the data sources (Wang 2019, 3.1.1.1)."""

from itertools import product

import numpy as np

from dayahead.members.nearest_days import NearestChoice, NearestDays
from dayahead.members.spaces import Space, squared_distances
from dayahead.memory.library import Source
from dayahead.numerics.arrays import FloatArray, filled
from dayahead_trainer.examples import Examples
from dayahead_trainer.methods.base import Fitted, day_pairs, validation_start
from dayahead_trainer.methods.spaces import meter_space, weather_space

LARGEST_K = 10
WEIGHT_STEPS = 10


def fit_nearest_days(name: str, examples: Examples) -> Fitted:
    sources: tuple[Source, ...] = ("observed", "forecast")
    spaces = [meter_space(examples)]
    spaces += [weather_space(examples, source) for source in sources if examples.variables(source)]
    grid = [
        np.array(parts) / WEIGHT_STEPS
        for parts in product(range(WEIGHT_STEPS + 1), repeat=len(spaces))
        if sum(parts) == WEIGHT_STEPS
    ]
    if name == "knn":
        # Unweighted, a source counts by how many coordinates it has.
        grid = [np.sqrt([len(space.factors) for space in spaces])]
    by_gap = _search(examples, spaces, grid, 1), _search(examples, spaces, grid, 2)
    return Fitted({name: NearestDays(spaces=tuple(spaces), by_gap=by_gap)})


def _search(
    examples: Examples, spaces: list[Space], grid: list[FloatArray], gap_days: int
) -> NearestChoice:
    earlier, later = day_pairs(examples, gap_days)
    split, followed = validation_start(len(later)), examples.table.shapes[later]
    distances = []
    for space in spaces:
        points = space.points(examples.table)[later if space.source == "forecast" else earlier]
        distances.append(filled(squared_distances(points[split:], points[:split]), 1e6))
    errors = []
    for weights in grid:
        total = np.tensordot(weights**2, distances, axes=1)
        nearest = followed[np.argsort(total, axis=1, kind="stable")[:, :LARGEST_K]]
        by_k = nearest.cumsum(axis=1) / np.arange(1, nearest.shape[1] + 1)[:, None]
        errors.append(np.abs(by_k - followed[split:, None]).mean(axis=(0, 2)))
    best, k = np.unravel_index(np.argmin(errors), np.shape(errors))
    return NearestChoice(weights=tuple(grid[best]), k=int(k) + 1)
