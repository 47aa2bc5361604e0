"""Payloads for two energy managers, evcc and EMHASS. Both want watts, or a price for a kWh."""

import json
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from dayahead.basics.timeline import MINUTE, iso_time
from dayahead.engine.forecast import Forecast
from dayahead.net.tariff import fixed_prices
from dayahead.numerics.arrays import FloatArray
from dayahead.outputs.figures import regridded
from dayahead.sums.total import on_other_slots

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
    return json.dumps(_emhass_series([forecast]))


def net_for_emhass(parts: Sequence[Forecast]) -> str:
    """One body for a load, which comes first, its plants and its prices."""
    site = parts[0].site
    assert site.net
    body: dict[str, dict[str, float]] = {}
    for role in ("load", "generation"):
        if alike := [part for part in parts if part.model.kind.role == role]:
            body |= _emhass_series(alike)
    if site.net.priced:
        times, market = parts[0].times, np.zeros(len(parts[0].times))
        if site.net.price:
            market = _on_slots_of(parts[0], parts[-1], parts[-1].output.value_kw)
        buying, selling = fixed_prices(site.net, times, site.timeline) + market
        body["load_cost_forecast"] = _by_stamp(parts[0], buying, 6)
        body["prod_price_forecast"] = _by_stamp(parts[0], selling, 6)
    return json.dumps(body)


def _emhass_series(alike: Sequence[Forecast]) -> dict[str, dict[str, float]]:
    """The sum of forecasts that have one role, on the slots of the first."""
    first, kind = alike[0], alike[0].model.kind
    key, digits = _EMHASS_KEYS[kind.role], 6 if kind.role == "price" else 1
    curves = {key: np.sum([_on_slots_of(first, f, f.output.value_kw) for f in alike], axis=0)}
    generation = kind.role == "generation"
    # Quantiles don't add, so several plants have no low case.
    if generation and len(alike) == 1:
        curves[f"{key}_p10"] = _on_slots_of(first, first, first.output.percentiles_kw[:, 9])
    return {name: _by_stamp(first, curve, digits, generation) for name, curve in curves.items()}


def _on_slots_of(grid: Forecast, forecast: Forecast, values: FloatArray) -> FloatArray:
    """In W, or for a kWh. Slots that `forecast` doesn't reach are NaN."""
    start, own_step = int(forecast.times[0]), forecast.site.timeline.step
    means = on_other_slots(
        values[:, None], start, own_step, grid.times, grid.site.timeline.step, covering=1e-9
    )
    return forecast.model.kind.to_base_unit * means[:, 0]


def _by_stamp(
    grid: Forecast, values: FloatArray, digits: int, ends_on_zero: bool = False
) -> dict[str, float]:
    """EMHASS holds the last value to the end of its horizon, so a plant's ends on zero."""
    timeline, known = grid.site.timeline, np.isfinite(values)
    if not known.any():
        return {}
    times, values = grid.times[known].tolist(), values[known].round(digits)
    stamps = [*times, times[-1] + timeline.step]
    return {
        datetime.fromtimestamp(stamp, timeline.zone).isoformat(): value
        for stamp, value in zip(
            stamps, np.append(values, 0 if ends_on_zero else values[-1]).tolist(), strict=True
        )
    }
