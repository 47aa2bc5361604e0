"""Other people's forecasts of the plant: our payload, or Solcast's or Forecast.Solar's reply."""

import math
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.decode.intervals import column_of
from dayahead.decode.payloads import encode_run
from dayahead.decode.replies import fresh_since
from dayahead.decode.solcast import solcast_power, solcast_refusal
from dayahead.decode.values import (
    LARGEST_RUN_BYTES,
    any_moment,
    iso_moment,
    parse_object,
)
from dayahead.facts import METER, PRICE, ProviderRun, WeatherRun
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site

LONGEST_REPLY = 31 * DAY
# Forecast.Solar gives instants, at most an hour apart in daylight. They become slot means.
INSTANT_GRID, LONGEST_INSTANT_GAP = 15 * MINUTE, 2 * HOUR
# When the reply was made, if it says; its intervals' starts; and their mean kW.
Reply = tuple[float | None, FloatArray, FloatArray]


def decode_provider_run(
    payload: bytes, provider: str, site: Site, now: float | None, old: bool = False
) -> ProviderRun:
    """A service's reply counts from its arrival. `old` marks one that was retained or queued."""
    message = parse_object(payload, LARGEST_RUN_BYTES)
    if "issued" in message or "time" in message:
        issued, times, power_kw = iso_moment(message.get("issued"), "issued"), *_lists(message)
    else:
        made, times, power_kw = _reply(message, site)
        since = fresh_since(made, times, now, old)
        # One that was retained keeps its age, or every reconnection would make it new again.
        issued = int(min(since, now) if old and now else max(made or 0, now or 0) or times[0])
    times, order = np.unique(times, return_index=True)
    if len(times) < len(power_kw):
        raise MessageError("it holds the same moment twice")
    return ProviderRun(
        provider=provider, issued=math.ceil(issued), times=times, power_kw=power_kw[order]
    )


def encode_provider_run(run: ProviderRun) -> str:
    return encode_run(WeatherRun(issued=run.issued, times=run.times, values={METER: run.power_kw}))


def _lists(message: dict[str, Any]) -> tuple[FloatArray, FloatArray]:
    stamps, values = message.get("time"), message.get(METER, message.get(PRICE))
    if not isinstance(stamps, list) or not stamps:
        raise MessageError("time must be a list of ISO 8601 times")
    if not isinstance(values, list) or len(values) != len(stamps):
        raise MessageError(f"{METER} must be a list as long as time")
    return np.array([iso_moment(stamp, "time") for stamp in stamps]), column_of(METER, values)


def _reply(message: dict[str, Any], site: Site) -> Reply:
    try:
        if "forecasts" in message:
            return None, *solcast_power(message["forecasts"], site.site.capacity_kw)
        if "result" in message:
            return _forecast_solar(message, site.timeline.zone)
        if "response_status" in message:
            raise solcast_refusal(message)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OSError) as error:
        raise MessageError(
            f"it is not a reply as the service documents it: {error!r:.80}"
        ) from None
    raise MessageError(
        f"it needs issued, time and {METER}, or must be a forecast of Solcast or Forecast.Solar"
    )


def _forecast_solar(reply: dict[str, Any], site_zone: ZoneInfo) -> Reply:
    """`watts` are instants from sunrise to sunset, in the reply's zone unless they say."""
    about = reply.get("message") or {}
    if not reply["result"] or about.get("type") == "error":
        raise MessageError(f"the service said {about.get('text') or reply['result']!r:.120}")
    if "watts" not in reply["result"]:
        raise MessageError(
            "the reply doesn't say its unit. Ask for /estimate/, not /estimate/watts/"
        )
    info, watts = about.get("info") or {}, reply["result"]["watts"]
    zone = ZoneInfo(info["timezone"]) if info.get("timezone") else site_zone
    times, order = np.unique([any_moment(t, None, zone, None) for t in watts], return_index=True)
    if np.ptp(times) > LONGEST_REPLY:
        raise MessageError(f"the reply spans over {LONGEST_REPLY // DAY} days")
    made = iso_moment(info["time_utc"], "time_utc") if "time_utc" in info else None
    return made, *_means_of_instants(times, column_of("watts", watts.values())[order] / 1000)


def _means_of_instants(times: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Straight lines between the instants. A long gap is unknown, unless it is a night.

    Where the first or last instant is zero, so is the hour beyond it.
    """
    first, last = (times[[0, -1]] // HOUR + [-1, 2]) * HOUR
    minutes = np.arange(first, last, MINUTE) + MINUTE / 2
    before, after = (
        np.clip(np.searchsorted(times, minutes) + n, 0, len(times) - 1) for n in (-1, 0)
    )
    bridged = (before < after) & (times[after] - times[before] <= LONGEST_INSTANT_GAP)
    known = bridged | ((power[before] == 0) & (power[after] == 0))
    values = np.where(known, np.interp(minutes, times, power), np.nan)
    return np.arange(first, last, INSTANT_GRID), values.reshape(-1, INSTANT_GRID // MINUTE).mean(1)
