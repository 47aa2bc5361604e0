"""Solcast's replies. Each row is the mean over the `period` that ends at `period_end`."""

import re
from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.decode.intervals import Reply, column_of, columns_of
from dayahead.decode.values import iso_moment
from dayahead.numerics.arrays import FloatArray

Rows = list[dict[str, Any]]
# The name of the power, by endpoint. The last is for large plants.
_POWER_KEYS = ("pv_estimate", "pv_power_rooftop", "pv_power_advanced")
# `cloud_opacity` is not among them: it is the light that clouds take, not the sky that they cover.
_WEATHER_NAMES = {
    **{name: name for name in ("ghi", "dni", "dhi", "relative_humidity")},
    **{name: name for name in ("wind_speed_100m", "wind_direction_100m")},
    "air_temp": "temp_air",
    "surface_pressure": "pressure",
    "wind_speed_10m": "wind_speed",
    "wind_direction_10m": "wind_direction",
    "precipitation_rate": "precipitation",
}


def solcast_refusal(reply: dict[str, Any]) -> MessageError:
    """The error in a reply that has a `response_status`."""
    return MessageError(f"the service said {reply['response_status']['message']!r:.120}")


def solcast_power(rows: Rows, capacity_kw: float | None) -> tuple[FloatArray, FloatArray]:
    """The periods' starts, and their mean kW."""
    if (key := next((key for key in _POWER_KEYS if key in rows[0]), None)) is None:
        raise MessageError(f"the reply has none of {', '.join(_POWER_KEYS)}")
    power = column_of(key, [row.get(key) for row in rows])
    # That endpoint's reply names no unit. No plant peaks so low for days, so then it is MW.
    in_mw = key == _POWER_KEYS[-1] and not (power > (capacity_kw or 0) / 500).any()
    return _periods(rows)[0], power * (1000 if in_mw else 1)


def solcast_weather(rows: Rows, unused: list[str]) -> Reply:
    starts, lengths = _periods(rows)
    if (np.diff(starts) <= 0).any():
        raise MessageError("the reply's times must rise")
    columns = columns_of(rows, _WEATHER_NAMES, {})
    columns["precipitation"] *= lengths / HOUR  # from mm an hour
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    if not columns and rows[0].keys() & _POWER_KEYS:
        raise MessageError("it is Solcast's forecast of power, which goes to a provider's topic")
    unused += sorted(rows[0].keys() - _WEATHER_NAMES.keys() - {"period", "period_end"})
    return None, starts, columns


def _periods(rows: Rows) -> tuple[FloatArray, FloatArray]:
    """Their starts and lengths."""
    lengths = np.array([_seconds(row["period"]) for row in rows], float)
    return [iso_moment(row["period_end"], "period_end") for row in rows] - lengths, lengths


def _seconds(period: str) -> int:
    """
    >>> _seconds("PT30M"), _seconds("PT1H")
    (1800, 3600)
    """
    if not (found := re.fullmatch(r"PT([1-9]\d{0,2})([HM])", period)):
        raise MessageError(f"period must be such as PT30M, not {period!r:.40}")
    return int(found[1]) * (HOUR if found[2] == "H" else MINUTE)
