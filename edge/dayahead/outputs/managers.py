"""Payloads for two energy managers, evcc and EMHASS. Both want watts, or a price for a kWh."""

import json
from datetime import datetime

import numpy as np

from dayahead.basics.timeline import MINUTE, iso_time
from dayahead.engine import Forecast
from dayahead.numerics.arrays import FloatArray
from dayahead.outputs.figures import regridded

EVCC_SLOT = 15 * MINUTE


def for_evcc(forecast: Forecast) -> str:
    step = forecast.site.timeline.step
    step = EVCC_SLOT if step % EVCC_SLOT else step
    factor = forecast.site.site.per_kwh if forecast.site.site.kind == "price" else 1000
    slots = zip(*regridded(forecast, forecast.value_kw, step), strict=True)
    return json.dumps(
        [
            {"start": iso_time(t), "end": iso_time(t + step), "value": round(factor * kw, 6)}
            for t, kw in slots
        ]
    )


def for_emhass(forecast: Forecast) -> str:
    """EMHASS holds the last value to the end of its horizon, so a solar plant's ends on zero."""
    timeline, kind = forecast.site.timeline, forecast.site.site.kind
    times = [*forecast.times.tolist(), int(forecast.times[-1]) + timeline.step]
    stamps = [datetime.fromtimestamp(time, timeline.zone).isoformat() for time in times]

    def series(values: FloatArray, factor: float = 1000) -> dict[str, float]:
        values = np.append(values, values[-1] if kind in ("load", "price") else 0)
        return dict(
            zip(stamps, (factor * values).round(6 if factor <= 1 else 1).tolist(), strict=True)
        )

    if kind == "price":
        return json.dumps(
            {"load_cost_forecast": series(forecast.value_kw, forecast.site.site.per_kwh)}
        )
    if kind == "load":
        return json.dumps({"load_power_forecast": series(forecast.value_kw)})
    low = series(forecast.percentiles_kw[:, 9])
    return json.dumps(
        {"pv_power_forecast": series(forecast.value_kw), "pv_power_forecast_p10": low}
    )
