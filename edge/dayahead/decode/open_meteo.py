"""Open-Meteo's replies: hourly, quarter-hourly, daily, by model, and ensembles."""

import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY
from dayahead.decode.intervals import Columns, as_intervals, column_of
from dayahead.decode.values import finite_number, plausible
from dayahead.numerics.arrays import FloatArray, known_mean

MOST_MEMBERS = 51
# Of two that give the same variable of ours, the first is used.
_INSTANT = {
    "temperature_2m": "temp_air",
    "relative_humidity_2m": "relative_humidity",
    "relativehumidity_2m": "relative_humidity",
    "cloud_cover": "cloud_cover",
    "cloudcover": "cloud_cover",
    "wind_speed_10m": "wind_speed",
    "windspeed_10m": "wind_speed",
    "wind_direction_10m": "wind_direction",
    "winddirection_10m": "wind_direction",
    **{
        f"wind_{part}_{m}m": f"wind_{part}_{m}m"
        for part in ("speed", "direction")
        for m in (80, 100, 120)
    },
    "surface_pressure": "pressure",
    "pressure_msl": "pressure",
}
_RADIATION = {
    "shortwave_radiation": "ghi",
    "direct_radiation": "direct_horizontal",
    "diffuse_radiation": "dhi",
    "direct_normal_irradiance": "dni",
}
_PRECEDING = _RADIATION | {"precipitation": "precipitation", "rain": "precipitation"}
_HOURLY = _PRECEDING | _INSTANT | {f"{theirs}_instant": ours for theirs, ours in _RADIATION.items()}
_DAILY = {
    "temperature_2m_min": "temp_air_min",
    "temperature_2m_max": "temp_air_max",
    "precipitation_sum": "precipitation",
    "rain_sum": "precipitation",
    "cloud_cover_mean": "cloud_cover",
    "shortwave_radiation_sum": "ghi",
}
_MODELS = (
    r"best_match|ecmwf|icon|dwd|gfs|ncep|gem|jma|kma|bom|cma|meteo|arome|arpege|ukmo|metno|knmi"
    r"|dmi|italia"
)
# Scenarios need each member's value of these. Of the rest, the members' mean is enough.
_KEPT_BY_MEMBER = ("ghi", "wind_speed", "wind_speed_100m")


class Variable(NamedTuple):
    name: str
    preceding: bool


def variable_of(theirs: str) -> Variable | None:
    ours = (_HOURLY | _DAILY).get(theirs)
    return Variable(ours, theirs in _PRECEDING) if ours else None


def is_open_meteo(reply: dict[str, Any]) -> bool:
    return any(isinstance(reply.get(key), dict) for key in ("minutely_15", "hourly", "daily"))


def open_meteo_columns(reply: dict[str, Any]) -> tuple[FloatArray, Columns]:
    """The block that has irradiance, else the finest, with what the hourly one adds to it."""
    blocks = [_block(reply, key) for key in ("minutely_15", "hourly") if key in reply]
    blocks = [block for block in blocks if block[1]]
    if not blocks:
        return _block(reply, "daily") if "daily" in reply else (np.empty(0), {})
    (times, columns), *coarser = blocks
    for hours, more in coarser:
        # Beyond the quarter-hourly block's end, the hours stand alone.
        later = hours[hours > times[-1]]
        columns = {
            name: np.append(values, more.get(name, hours * np.nan)[hours > times[-1]])
            for name, values in columns.items()
        }
        times = np.append(times, later)
        within = np.searchsorted(hours, times, "right") - 1
        count = np.bincount(within[within >= 0], minlength=len(hours))[within]
        for name in more.keys() - columns.keys():
            values = np.where(within >= 0, more[name][within], np.nan)
            columns[name] = (
                values / np.maximum(count, 1) if name.startswith("precipitation") else values
            )
    return times, columns


def _block(reply: dict[str, Any], key: str) -> tuple[FloatArray, Columns]:
    block, units = reply[key], reply.get(f"{key}_units", {})
    offset = finite_number(reply.get("utc_offset_seconds", 0), "utc_offset_seconds")
    times = np.array([_moment(stamp, offset) for stamp in block["time"]])
    known = _DAILY if key == "daily" else _HOURLY
    found: dict[str, tuple[str, FloatArray]] = {}
    for theirs, ours in known.items():
        for name in block:
            source = re.fullmatch(rf"{theirs}(?:_(member\d+|(?:{_MODELS})\w*))?", name)
            if source and any(cell is not None for cell in block[name]):
                if len(block[name]) != len(times):
                    raise MessageError(
                        f"{name} has {len(block[name])} values for {len(times)} times"
                    )
                if theirs == "shortwave_radiation_sum":
                    values = column_of(ours, block[name]) * 1e6 / DAY  # from MJ/m²
                else:
                    values = column_of(
                        ours, block[name], units.get(name, "km/h" if "speed" in name else None)
                    )
                found.setdefault(f"{ours}.{source[1]}" if source[1] else ours, (theirs, values))
    if key == "daily":
        return times, _with_members_merged({name: values for name, (_, values) in found.items()})
    instants, preceding = (
        {
            name: values
            for name, (theirs, values) in found.items()
            if (theirs in _PRECEDING) == ending
        }
        for ending in (False, True)
    )
    times, columns = as_intervals(times, instants, preceding)
    return times, _with_members_merged(columns)


def _with_members_merged(columns: Columns) -> Columns:
    """The plain name, which is the control run's, gets the mean of all the members."""
    merged = {name: values for name, values in columns.items() if ".member" not in name}
    for variable in {name.partition(".")[0] for name in columns.keys() - merged.keys()}:
        members = {n: v for n, v in columns.items() if n.startswith(f"{variable}.member")}
        members = (
            {f"{variable}.member00": columns[variable]} if variable in columns else {}
        ) | members
        if "direction" not in variable:
            merged[variable] = known_mean(np.array([*members.values()]))
        if variable in _KEPT_BY_MEMBER:
            merged |= dict([*members.items()][:MOST_MEMBERS])
    return merged


def _moment(stamp: Any, offset: float) -> float:
    """Text is local, at one offset throughout, even across a clock change."""
    if isinstance(stamp, str):
        return plausible(
            datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() - offset, "time", stamp
        )
    return plausible(finite_number(stamp, "time"), "time", stamp)
