"""Payloads for two energy managers, evcc and EMHASS. Both want watts, or a price for a kWh."""

import json
from datetime import datetime

import numpy as np

from dayahead.basics.timeline import MINUTE, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.numerics.arrays import FloatArray
from dayahead.outputs.figures import regridded

EVCC_SLOT = 15 * MINUTE
# By the role of the series.
_EMHASS_KEYS = {
    "generation": "pv_power_forecast",
    "load": "load_power_forecast",
    "price": "load_cost_forecast",
}


def for_evcc(forecast: Forecast) -> str:
    step = forecast.site.timeline.step
    step = EVCC_SLOT if step % EVCC_SLOT else step
    factor = forecast.model.kind.to_base_unit
    slots = zip(*regridded(forecast, forecast.output.value_kw, step), strict=True)
    return json.dumps(
        [
            {"start": iso_time(t), "end": iso_time(t + step), "value": round(factor * kw, 6)}
            for t, kw in slots
        ]
    )


def for_emhass(forecast: Forecast) -> str:
    """EMHASS holds the last value to the end of its horizon, so a solar plant's ends on zero."""
    timeline, kind = forecast.site.timeline, forecast.model.kind
    times = [*forecast.times.tolist(), int(forecast.times[-1]) + timeline.step]
    stamps = [datetime.fromtimestamp(time, timeline.zone).isoformat() for time in times]
    generation, factor = kind.role == "generation", kind.to_base_unit

    def series(values: FloatArray) -> dict[str, float]:
        values = factor * np.append(values, 0 if generation else values[-1])
        return dict(zip(stamps, values.round(6 if factor <= 1 else 1).tolist(), strict=True))

    key = _EMHASS_KEYS[kind.role]
    low = {f"{key}_p10": series(forecast.output.percentiles_kw[:, 9])} if generation else {}
    return json.dumps({key: series(forecast.output.value_kw), **low})
