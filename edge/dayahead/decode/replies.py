"""Weather services' replies, taken as they are."""

from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.decode.intervals import Reply, as_intervals, column_of, columns_of
from dayahead.decode.open_meteo import is_open_meteo, open_meteo_columns, open_meteo_made
from dayahead.decode.open_weather_map import five_days, one_call
from dayahead.decode.solcast import solcast_refusal, solcast_weather
from dayahead.decode.values import iso_moment
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray, filled

OLDEST_REPLY = 2 * DAY


def decode_reply(
    message: dict[str, Any], now: float | None, old: bool, unused: list[str] | None = None
) -> WeatherRun | None:
    """None if no known service sent it. A reply counts from when it arrives.

    `old` marks one that was retained or queued. `unused` gains the names of what is left out.
    """
    unused = [] if unused is None else unused
    if message.get("error") or str(message.get("cod", 200)) != "200":
        raise MessageError(
            f"the service said {message.get('reason') or message.get('message')!r:.120}"
        )
    try:
        if is_open_meteo(message):
            reply: Reply = (open_meteo_made(message), *open_meteo_columns(message, unused))
        elif "timeseries" in message.get("properties", ()):
            reply = _met_norway(message["properties"])
        elif isinstance(message.get("hourly") or message.get("daily"), list):
            reply = one_call(message)
        elif "cod" in message:
            reply = five_days(message, unused)
        elif isinstance(message.get("weather"), list) and "sources" in message:
            reply = _bright_sky(message["weather"])
        elif "forecasts" in message:
            reply = solcast_weather(message["forecasts"], unused)
        elif "response_status" in message:
            raise solcast_refusal(message)
        else:
            return None
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise MessageError(
            f"it is not a reply as the service documents it: {error!r:.80}"
        ) from None
    made, times, columns = reply
    if not columns:
        named = f", only {', '.join(unused)}"[:200] * bool(unused)
        raise MessageError(f"the reply has no weather variable that is of use{named}")
    if old and now and not made and times[0] + OLDEST_REPLY < now <= times[-1] - DAY:
        # It was asked for past days too, or is stale. So it serves, but gives way to newer runs.
        unused.append("its age, which it doesn't tell. It is taken as a day old")
        return WeatherRun(issued=int(now - DAY), times=times, values=columns)
    fresh_since(made, times, now, old)
    issued = max(made or 0, now or 0) or times[0]
    return WeatherRun(issued=int(issued), times=times, values=columns)


def fresh_since(made: float | None, times: FloatArray, now: float | None, old: bool) -> float:
    """The moment that a reply's age counts from. A stale one is refused.

    Most say nothing of their age, but start on the day that they were made.
    """
    since = made or (times[0] if old else times[-1])
    if now is not None and now - since > OLDEST_REPLY:
        raise MessageError(f"the reply dates from {iso_time(since)}, and is stale")
    return float(since)


def _met_norway(properties: dict[str, Any]) -> Reply:
    steps = properties["timeseries"]
    times = np.array([iso_moment(step["time"], "time") for step in steps])
    names = {
        "air_temperature": "temp_air",
        "cloud_area_fraction": "cloud_cover",
        "relative_humidity": "relative_humidity",
        "wind_speed": "wind_speed",
        "wind_from_direction": "wind_direction",
        "air_pressure_at_sea_level": "pressure",
    }
    instants = columns_of([step["data"]["instant"]["details"] for step in steps], names, {})
    lengths = np.diff(times, append=times[-1] + 6 * HOUR) / HOUR
    rain = np.full(len(times), np.nan)
    for hours in (1, 6):
        sums = [step["data"].get(f"next_{hours}_hours", {}).get("details", {}) for step in steps]
        amounts = column_of("precipitation", [each.get("precipitation_amount") for each in sums])
        rain = filled(rain, np.where(lengths <= hours, amounts * lengths / hours, np.nan))
    made = iso_moment(properties["meta"]["updated_at"], "updated_at")
    return made, *as_intervals(times, instants, {}, {"precipitation": rain})


def _bright_sky(rows: list[dict[str, Any]]) -> Reply:
    times = np.array([iso_moment(row["timestamp"], "timestamp") for row in rows])
    si = any((row.get("temperature") or 0) > 150 for row in rows)
    units = {"temp_air": "K", "pressure": "Pa"} if si else {"wind_speed": "km/h"}
    same = ("cloud_cover", "relative_humidity", "wind_speed", "wind_direction")
    names = {"temperature": "temp_air", "pressure_msl": "pressure"} | {name: name for name in same}
    sums = columns_of(rows, {"solar": "ghi", "precipitation": "precipitation"}, {})
    sums["ghi"] *= 1 / HOUR if si else 1000  # from J/m² or kWh/m² in the hour
    return None, *as_intervals(times, columns_of(rows, names, units), sums)
