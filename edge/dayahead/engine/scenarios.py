"""A forecast's whole paths, and its ramps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.timeline import MINUTE
from dayahead.engine.forecast import Forecast
from dayahead.facts import Outcome
from dayahead.numerics.arrays import FloatArray
from dayahead.sums.dependence import Dependence, Errors
from dayahead.sums.scenarios import Ramps, paths, ramps


@dataclass(frozen=True)
class ScenarioModel:
    """What the paths are drawn from: one of a forecast's curves, and how its errors persist."""

    forecast: Forecast
    percentiles_kw: FloatArray
    dependence: Dependence

    @classmethod
    def of(cls, forecast: Forecast, outcomes: Mapping[int, Outcome], curve: str) -> Self:
        source = forecast if curve == "value" else getattr(forecast, curve)
        errors = Errors.of(forecast.site.timeline.step, outcomes)
        return cls(forecast, source.percentiles_kw, Dependence.of([errors]))

    def paths(self, count: int, seed: int = 0) -> FloatArray:
        """A row a slot, and a column a path."""
        step = self.forecast.site.timeline.step
        return np.array([*paths(self.percentiles_kw, self.dependence, step, count, seed)])

    def ramps(self, size_kw: float, minutes: int) -> Ramps:
        timeline = self.forecast.site.timeline
        days = np.array([*map(timeline.day_of, self.forecast.times.tolist())])
        seconds = minutes * MINUTE
        return ramps(self.percentiles_kw, days, self.dependence, timeline.step, size_kw, seconds)
