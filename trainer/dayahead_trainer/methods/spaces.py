"""Choose the coordinates in which days are compared, and cluster days in them."""

import numpy as np

from dayahead.arrays import filled, known_mean, ratio
from dayahead.features.library import Source
from dayahead.features.shapes import PARTS
from dayahead.members.spaces import Grouping, Space
from dayahead_trainer.examples import Examples
from dayahead_trainer.learners.clusters import voted_centres
from dayahead_trainer.methods.base import Unsuitable

CLUSTER_COUNTS = range(2, 9)


def meter_space(examples: Examples) -> Space:
    spread = max(float(examples.table.shapes.std()), 1e-6)
    return Space(source="meter", factors=(round(1 / spread, 6),) * PARTS)


def weather_space(examples: Examples, source: Source) -> Space:
    """Each coordinate is standardised, then weighed by its correlation with the day's output.

    Otherwise a feed's many minor variables would drown the few that matter.
    """
    table, variables = examples.table, examples.variables(source)
    summaries = {name for past in table.rows for name in past.summary(source)}
    names = sorted(name for name in summaries if name.rpartition(":")[0] in variables)
    if not names:
        what = "weather forecasts" if source == "forecast" else "observed weather"
        raise Unsuitable(f"it needs {what} (history.{source})")
    points, output = table.vectors(source, names), table.shapes.mean(axis=1, keepdims=True)
    points, output = points - known_mean(points), output - output.mean()
    spread = np.sqrt(known_mean(points**2))
    spread[spread < 1e-9] = 0
    relevance = (
        filled(np.abs(ratio(known_mean(points * output), spread * output.std())), 0.0) + 1e-3
    )
    factors = filled(ratio(relevance, spread), 0.0) / np.sqrt((relevance**2).mean())
    return Space(source=source, names=tuple(names), factors=tuple(factors))


def grouping(examples: Examples, space: Space) -> Grouping:
    centres = voted_centres(space.points(examples.table), CLUSTER_COUNTS)
    return Grouping(space=space, centres=centres.tolist())
