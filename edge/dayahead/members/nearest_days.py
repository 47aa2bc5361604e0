"""`knn` and `dwknn`: k-NN over days, with a weight for each data source (Wang 2019, 3.1)."""

from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import Graphs, Settings, WholeDayMember
from dayahead.members.spaces import Space, squared_distances
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray


class NearestChoice(Settings):
    weights: tuple[float, ...]
    k: int = Field(ge=1)


class NearestDays(WholeDayMember):
    """Averages what followed the k days most like the last complete one (Wang 2019, 3.1.1).

        distance(i)² = sum over spaces of weight² * mean squared difference from day i
        shape = mean of shape[i + gap_days] over the k nearest days i

    Meter and observed weather are compared on day i, and the weather forecast on day i + gap_days.
    Each space scales its own variables. `by_gap` holds a weight for each space, and k.
    """

    type: Literal["neighbours"] = "neighbours"
    spaces: tuple[Space, ...]
    by_gap: tuple[NearestChoice, NearestChoice] = Field(alias="by_lead")

    @property
    def needs_forecast(self) -> bool:
        return any(space.source == "forecast" for space in self.spaces)

    def shape(
        self, situation: Situation, target: TargetDay, gap_days: int, graphs: Graphs
    ) -> FloatArray | None:
        table, choice = situation.table, self.by_gap[gap_days - 1]
        earlier, later = table.pairs(gap_days)
        total = np.zeros(len(later))
        for space, weight in zip(self.spaces, choice.weights, strict=True):
            if not weight:
                continue
            points = space.points(table)
            if space.source == "forecast":
                query, points = space.outlook(situation, target), points[later]
            else:
                query, points = points[-1:], points[earlier]
            if query is None:
                return None
            if space.source != "observed" or np.isfinite(query).any():
                total += weight**2 * squared_distances(query, points)[0]
        nearest = np.argsort(total, kind="stable")[: min(choice.k, np.isfinite(total).sum())]
        return table.shapes_in(later[nearest]).mean(axis=0) if len(nearest) else None
