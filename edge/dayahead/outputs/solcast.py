"""The forecast in Solcast's shape: half-hours in kW, from the start of today."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from dayahead.basics.timeline import MINUTE, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.outputs.figures import day_names
from dayahead.sums.total import on_other_slots

PERIOD = 30 * MINUTE
_ESTIMATES = "pv_estimate", "pv_estimate10", "pv_estimate90"


def as_reply(forecast: Forecast) -> str:
    """As Solcast's service answers for a rooftop."""
    rows = [
        {**estimates, "period_end": iso_time(start + PERIOD), "period": "PT30M"}
        for ahead in range(forecast.days_ahead + 1)
        for start, estimates in _half_hours(forecast, ahead)
    ]
    return json.dumps({"forecasts": rows}, separators=(",", ":"))


def as_attributes(forecast: Forecast) -> str:
    """By day, as Solcast's sensors in Home Assistant have it. Predbat reads those."""
    zone = forecast.site.timeline.zone
    days = {
        name: {
            "detailedForecast": [
                {"period_start": datetime.fromtimestamp(start, zone).isoformat(), **estimates}
                for start, estimates in _half_hours(forecast, ahead)
            ]
        }
        for ahead, name in enumerate(day_names(forecast.days_ahead))
    }
    return json.dumps(days, separators=(",", ":"))


def _half_hours(forecast: Forecast, ahead: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """Today is whole, since Predbat finds the unit by holding a day's sum against its energy."""
    timeline, (earlier, value, percentiles) = forecast.site.timeline, forecast.output
    rows = np.column_stack([value, percentiles[:, 9], percentiles[:, 89]])[forecast.day(ahead)]
    if not ahead:
        rows = np.vstack([np.tile(earlier[:, None], len(_ESTIMATES)), rows])
    first, end = (timeline.day_start(forecast.today + ahead + more) for more in (0, 1))
    starts = np.arange(first, end, PERIOD, dtype=np.int64)
    means = on_other_slots(rows, first, timeline.step, starts, PERIOD, covering=1e-9)
    for start, row in zip(starts.tolist(), means.round(4).tolist(), strict=True):
        yield start, dict(zip(_ESTIMATES, row, strict=True))
