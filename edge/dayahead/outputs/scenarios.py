"""A forecast's scenarios and ramps, and their payload."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dayahead.basics.timeline import MINUTE, iso_day, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.engine.payload import PAYLOAD_SCHEMA, digits_of
from dayahead.facts import Outcome
from dayahead.numerics.arrays import FloatArray
from dayahead.site.nomination import ScenariosSection
from dayahead.sums.dependence import Dependence, Errors
from dayahead.sums.scenarios import Ramps, paths, ramps


@dataclass(frozen=True)
class Scenarios:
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


def scenarios_payload(
    forecast: Forecast, outcomes: Mapping[int, Outcome], asked: ScenariosSection
) -> str:
    site, kind = forecast.site, forecast.model.kind
    scenarios = Scenarios.of(forecast, outcomes, asked.curve)
    payload: dict[str, Any] = {
        "schema": PAYLOAD_SCHEMA,
        "site": site.site.id,
        "issued": iso_time(forecast.issued),
        "valid_until": iso_time(forecast.times[-1] + site.timeline.step),
        "mode": forecast.mode,
        "curve": asked.curve,
        "unit": kind.unit,
        "step_minutes": site.forecast.step_minutes,
        "time": [*map(iso_time, forecast.times.tolist())],
        "paths": scenarios.paths(asked.count).T.round(digits_of(kind)).tolist(),
    }
    if asked.ramp_kw:
        found = scenarios.ramps(asked.ramp_kw, asked.ramp_minutes)
        payload["ramps"] = {
            "size_kw": asked.ramp_kw,
            "minutes": asked.ramp_minutes,
            "up": found.up.round(3).tolist(),
            "down": found.down.round(3).tolist(),
            "by_day": {iso_day(day): round(chance, 3) for day, chance in found.by_day.items()},
        }
    return json.dumps(payload, separators=(",", ":"), allow_nan=False)
