"""Days as points, so that they can be compared and grouped."""

from typing import Literal

import numpy as np

from dayahead.members.base import Settings
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, IntArray, known_mean


def squared_distances(points: FloatArray, others: FloatArray) -> FloatArray:
    """Mean squared difference of every point from every other, over the coordinates both have.

    >>> squared_distances(np.array([[0.0, np.nan]]), np.array([[2.0, 5.0], [np.nan, 1.0]]))
    array([[ 4., nan]])
    """
    return known_mean((points[:, None, :] - others[None, :, :]) ** 2, axis=2)


class Space(Settings):
    """A day's output, or the named parts of its observed or forecast weather summary, scaled.

    The output is the whole shape, or its mean if `names` is ("mean",).
    """

    source: Literal["meter", "observed", "forecast"]
    names: tuple[str, ...] = ()
    factors: tuple[float, ...]

    def points(self, table: DayTable) -> FloatArray:
        if self.source != "meter":
            return table.vectors(self.source, self.names) * self.factors
        shapes = table.shapes
        return (shapes.mean(axis=1, keepdims=True) if self.names else shapes) * self.factors

    def outlook(self, situation: Situation, target: TargetDay) -> FloatArray | None:
        """The target day's point by its weather forecast; None if there is none."""
        point = situation.outlook(target, self.names) * self.factors
        covered = (situation.has_weather[target.span] & (target.clear > 0)).any()
        return point[None] if covered and np.isfinite(point).any() else None


class Grouping(Settings):
    """Clusters of days in a space."""

    space: Space
    centres: tuple[tuple[float, ...], ...]

    def labels(self, points: FloatArray) -> IntArray:
        """The nearest centre to each point, or -1 for a point of which nothing is known."""
        distances = squared_distances(points, np.array(self.centres))
        return np.where(np.isnan(distances[:, 0]), -1, np.nan_to_num(distances).argmin(axis=1))

    def of_days(self, table: DayTable) -> IntArray:
        return table.once(self, lambda: self.labels(self.space.points(table)))

    def of_outlook(self, situation: Situation, target: TargetDay) -> int | None:
        point = self.space.outlook(situation, target)
        return None if point is None else int(self.labels(point)[0])
