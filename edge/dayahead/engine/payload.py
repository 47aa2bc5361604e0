"""A forecast as it is published. `docs/schemas/` describes both payloads."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic_core import to_json

from dayahead.basics.timeline import HOUR, iso_day, iso_time
from dayahead.interfaces.kind import Kind
from dayahead.numerics.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from dayahead.engine.forecast import Forecast

PAYLOAD_SCHEMA = 1


def digits_of(kind: Kind) -> int:
    """A millionth of capacity, which never rounds a value past the limit."""
    return max(6 - math.floor(math.log10(kind.capacity)), 0)


def rolling_payload(forecast: "Forecast") -> str:
    coverage = {
        iso_day(forecast.today + ahead): forecast.weather_coverage(forecast.day(ahead))
        for ahead in range(forecast.days_ahead + 1)
        if forecast.day(ahead).any()
    }
    return _payload(forecast, np.ones(len(forecast.times), bool), weather_coverage_by_day=coverage)


def day_ahead_payload(forecast: "Forecast") -> str:
    return _payload(forecast, forecast.tomorrow, late=forecast.late, revision=forecast.revision)


def _payload(forecast: "Forecast", slots: BoolArray, **extra: Any) -> str:
    kind, step = forecast.model.kind, forecast.model.kind.timeline.step
    digits = digits_of(kind)
    limit = np.floor(kind.limit * kind.capacity * 10**digits + 1e-6) / 10**digits

    def numbers(values: FloatArray) -> list[float]:
        return np.minimum(values[slots].round(digits), limit).tolist()

    days = {forecast.today + n: slots & forecast.day(n) for n in range(forecast.days_ahead + 1)}
    days = {day: part for day, part in days.items() if part.any() and kind.unit == "kW"}
    energy = {
        day: forecast.energy_percentiles_kwh(part).round(digits) for day, part in days.items()
    }
    asked = {f"q{percent:02d}": percent - 1 for percent in sorted(forecast.site.forecast.quantiles)}

    def quantiles(percentiles: FloatArray) -> dict[str, list[float]]:
        return {name: numbers(percentiles[:, at]) for name, at in asked.items()}

    def kwh(kw: FloatArray) -> dict[str, float]:
        return {
            iso_day(d): round(float(kw[at].sum()) * step / HOUR, digits) for d, at in days.items()
        }

    delivered: dict[str, Any] = {}
    for name in ("output", "export") if forecast.is_constrained else ():
        curve = getattr(forecast, name)
        delivered[f"expected_{name}"] = numbers(curve.value_kw)
        delivered[f"expected_{name}_quantiles"] = quantiles(curve.percentiles_kw)
        delivered[f"expected_{name}_kwh"] = kwh(curve.value_kw)
    if forecast.site.nomination:
        delivered["nomination"] = forecast.nomination_kw[slots].round(digits).tolist()
    if forecast.plants:
        extra["plants"] = dict(forecast.plants)
    if forecast.weather_issued is not None:
        extra["weather_issued"] = iso_time(forecast.weather_issued)
    if forecast.missing_weather:
        extra["missing_weather"] = forecast.missing_weather
    if forecast.faults:
        extra["sat_out"] = forecast.sat_out
    if forecast.model.simulated_forecast_noise is not None:
        extra["trained_on_simulated_weather"] = True
    payload = {
        "schema": PAYLOAD_SCHEMA,
        "site": forecast.site.site.id,
        "issued": iso_time(forecast.issued),
        "valid_until": iso_time(forecast.times[slots][-1] + step),
        "model": forecast.model.id,
        "mode": forecast.mode,
        **extra,
        "weather_coverage": forecast.weather_coverage(slots),
        "unit": kind.unit,
        "step_minutes": forecast.site.forecast.step_minutes,
        "time": np.datetime_as_string(
            forecast.times[slots].astype("M8[s]"), timezone="UTC"
        ).tolist(),
        "value": numbers(forecast.value_kw),
        **delivered,
        "quantiles": quantiles(forecast.percentiles_kw),
        "energy_kwh": kwh(forecast.value_kw),
        "energy_quantiles_kwh": {
            iso_day(day): {name: float(found[at]) for name, at in asked.items()}
            for day, found in energy.items()
        },
        "patterns": {
            iso_day(forecast.today + ahead): {name: round(p, 3) for name, p in odds.items()}
            for ahead in range(1, forecast.days_ahead + 1)
            if (slots & forecast.day(ahead)).any() and (odds := forecast.patterns(ahead))
        },
    }
    return _as_json(payload)


def _as_json(payload: dict[str, Any]) -> str:
    """pydantic writes numbers four times as fast. `json` refuses NaN, and escapes other scripts."""
    text = to_json(payload).decode()
    if text.isascii() and "NaN" not in text and "Infinity" not in text:
        return text
    return json.dumps(payload, separators=(",", ":"), allow_nan=False)
