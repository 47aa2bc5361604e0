"""OpenWeatherMap's One Call and five-day replies. Neither names its units."""

from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY
from dayahead.decode.intervals import Reply, as_intervals, column_of, columns_of
from dayahead.decode.values import finite_number, plausible
from dayahead.numerics.arrays import FloatArray

_NAMES = {
    "clouds": "cloud_cover",
    "humidity": "relative_humidity",
    "wind_speed": "wind_speed",
    "wind_deg": "wind_direction",
    "pressure": "pressure",
}
_HOTTEST_C, _COLDEST_K = 57, 150
# The wind chill's formula holds up to this temperature, and from this speed.
_CHILLY_C, _BREEZE_KM_H = 10, 4.8


def one_call(reply: dict[str, Any]) -> Reply:
    made = (
        plausible(reply["current"]["dt"], "dt", reply["current"]["dt"])
        if "current" in reply
        else None
    )
    rows = reply.get("hourly") or [
        row | {"temp": row["temp"]["day"], "extremes": row["temp"]} for row in reply["daily"]
    ]
    times, units = _times(rows), _units_by_dew_point(rows)

    def fallen(row: dict[str, Any]) -> float:
        amounts = (row.get(what, 0) for what in ("rain", "snow"))
        return sum(each["1h"] if isinstance(each, dict) else each for each in amounts)

    rain = {"precipitation": column_of("precipitation", map(fallen, rows))}
    if reply.get("hourly"):
        return made, *as_intervals(
            times, columns_of(rows, _NAMES | {"temp": "temp_air"}, units), {}, rain
        )
    offset = reply.get("timezone_offset", 0)
    extremes = columns_of(
        [row["extremes"] for row in rows], {"min": "temp_air_min", "max": "temp_air_max"}, units
    )
    return (
        made,
        (times + offset) // DAY * DAY - offset,
        columns_of(rows, _NAMES, units) | extremes | rain,
    )


def _units_by_dew_point(rows: list[dict[str, Any]]) -> dict[str, str]:
    """In only one scale does the dew point agree with the humidity."""
    humidity = column_of("", [row.get("humidity") for row in rows])

    def mismatch(unit: str) -> float:
        air, dew = (
            column_of("temp_air", [r.get(k) for r in rows], unit) for k in ("temp", "dew_point")
        )
        if not -90 < np.nanmax(air) < 65:
            return np.inf
        # Magnus' formula, over water and over ice: below freezing, either may be meant.
        vapour = np.array([17.62 * dew / (243.12 + dew), 22.46 * dew / (272.62 + dew)])
        implied = 100 * np.exp(
            vapour[[0, 1 if (dew < 0).any() else 0]] - 17.62 * air / (243.12 + air)
        )
        return float(np.nansum(np.abs(implied - humidity).min(axis=0)))

    # In hard frost the service's dew points are loose, so Fahrenheit must fit far better.
    unit = min(("°C", "°F", "K"), key=lambda unit: mismatch(unit) * (2.5 if unit == "°F" else 1))
    return _units_with(unit)


def five_days(reply: dict[str, Any], unused: list[str]) -> Reply:
    """The free forecast: instants three hours apart, with what fell in the hours before."""
    if "list" not in reply:
        raise MessageError("this is OpenWeatherMap's current weather. Send its forecast")
    rows = [
        row["main"]
        | {f"wind_{key}": value for key, value in row.get("wind", {}).items()}
        | {"dt": row["dt"], "clouds": row.get("clouds", {}).get("all")}
        | {"fallen": sum(row.get(what, {}).get("3h", 0) for what in ("rain", "snow"))}
        for row in reply["list"]
    ]
    names = _NAMES | {"temp": "temp_air"}
    if (units := _units_of_five_days(rows)) is None:
        names = {key: name for key, name in names.items() if key not in ("temp", "wind_speed")}
        unused.append("temp and wind.speed, whose units can't be told: ask without units=")
    fallen = columns_of(rows, {"fallen": "precipitation"}, {})
    return None, *as_intervals(_times(rows), columns_of(rows, names, units or {}), fallen)


def _units_of_five_days(rows: list[dict[str, Any]]) -> dict[str, str] | None:
    """A warm day in °C has the numbers of a cold one in °F, but only the cold one has a chill."""
    if all("dew_point" in row for row in rows):
        return _units_by_dew_point(rows)
    if (highest := np.nanmax(column_of("", [row["temp"] for row in rows]))) > _HOTTEST_C:
        return _units_with("K" if highest > _COLDEST_K else "°F")

    def mismatch(unit: str) -> float:
        names = {"temp": "temp_air", "feels_like": "temp_air_min", "wind_speed": "wind_speed"}
        air, felt, wind = columns_of(rows, names, _units_with(unit)).values()
        cooling = np.maximum(3.6 * wind, _BREEZE_KM_H) ** 0.16
        chilled = 13.12 + 0.6215 * air + (0.3965 * air - 11.37) * cooling
        # The service's chill is at most 7 °C. Humid heat only raises what is felt.
        expected = np.where(air <= _CHILLY_C, np.clip(chilled, air - 7, air), air)
        miss = np.where(air <= _CHILLY_C, np.abs(felt - expected), expected - felt - 1.5)
        return float(np.nansum(np.maximum(miss, 0))) / len(rows) + 0.1

    metric, imperial = mismatch("°C"), mismatch("°F")
    if max(metric, imperial) < 2 * min(metric, imperial):
        return None
    return _units_with("°C" if metric < imperial else "°F")


def _units_with(scale: str) -> dict[str, str]:
    scales = dict.fromkeys(("temp_air", "temp_air_min", "temp_air_max"), scale)
    return scales | ({"wind_speed": "mph"} if scale == "°F" else {})


def _times(rows: list[dict[str, Any]]) -> FloatArray:
    return np.array([plausible(finite_number(row["dt"], "dt"), "dt", row["dt"]) for row in rows])
