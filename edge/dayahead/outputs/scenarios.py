"""The payload of a forecast's scenarios and ramps."""

import json
from collections.abc import Mapping
from typing import Any

from dayahead.basics.timeline import iso_day, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.engine.payload import PAYLOAD_SCHEMA, digits_of
from dayahead.engine.scenarios import ScenarioModel
from dayahead.facts import Outcome
from dayahead.site.nomination import ScenariosSection


def scenarios_payload(
    forecast: Forecast, outcomes: Mapping[int, Outcome], asked: ScenariosSection
) -> str:
    site, kind = forecast.site, forecast.model.kind
    scenarios = ScenarioModel.of(forecast, outcomes, asked.curve)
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
