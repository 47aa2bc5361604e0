"""Choose the coordinates in which days are compared, and cluster days in them."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.series import key_of
from dayahead.members.spaces import Grouping, Space
from dayahead.memory.library import Source
from dayahead.numerics.arrays import filled, known_mean, ratio
from dayahead.numerics.shapes import PARTS
from dayahead_trainer.examples import Examples
from dayahead_trainer.learners.clusters import voted_centres
from dayahead_trainer.methods.base import Unsuitable

CLUSTER_COUNTS = range(2, 9)


def meter_space(examples: Examples) -> Space:
    spread = max(float(examples.table.shapes.std()), 1e-6)
    return Space(source="meter", factors=(round(1 / spread, 6),) * PARTS)


def weather_space(
    examples: Examples,
    source: Source,
    variable: str | None = None,
    statistics: tuple[str, ...] = ("min", "mean", "max", "third"),
) -> Space:
    """The statistics whose names start so, of one variable or of all.

    Each is standardised, then weighed by its correlation with the day's output. Otherwise a
    feed's many minor variables would drown the few that matter.
    """
    table = examples.table
    variables = [v for v in examples.variables(source) if variable in (None, v, key_of(v).variable)]
    starts = tuple(f"{name}:{statistic}" for name in variables for statistic in statistics)
    names = sorted({name for name in examples.summary_names(source) if name.startswith(starts)})
    if not names:
        what = "weather forecasts" if source == "forecast" else "observed weather"
        raise Unsuitable(
            f"it needs {what}{f' of {variable}' if variable else ''} (history.{source})"
        )
    points, output = table.vectors(source, names), table.shapes.mean(axis=1, keepdims=True)
    points, output = points - known_mean(points), output - output.mean()
    spread = np.sqrt(known_mean(points**2))
    spread[spread < 1e-9] = 0
    relevance = (
        filled(np.abs(ratio(known_mean(points * output), spread * output.std())), 0.0) + 1e-3
    )
    factors = filled(ratio(relevance, spread), 0.0) / np.sqrt((relevance**2).mean())
    return Space(source=source, names=tuple(names), factors=tuple(factors))


def grouping(examples: Examples, space: Space, counts: Sequence[int] = CLUSTER_COUNTS) -> Grouping:
    centres = voted_centres(space.points(examples.table), counts)
    return Grouping(space=space, centres=centres.tolist())
