"""The input payloads. `docs/reference/topics.md` describes them."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import iso_time
from dayahead.decode.replies import decode_reply
from dayahead.decode.values import (
    LARGEST_READING_BYTES,
    LARGEST_RUN_BYTES,
    any_moment,
    check_names,
    finite_number,
    iso_moment,
    looks_numeric,
    parse_json,
    parse_object,
    switched,
)
from dayahead.facts import (
    COUNTER,
    METER,
    PRICE,
    THROTTLED,
    WeatherRun,
)


class MeterMessage(NamedTuple):
    """`readings` is by series: the meter's, in kW or a counter's kWh, and any beside it.

    A wrong value beside the meter is no reason to lose the rest. It is left out, as the `problem`.
    """

    time: float | None
    readings: dict[str, float]
    problem: MessageError | None = None


def decode_meter(payload: bytes, beside: Mapping[str, str]) -> MeterMessage:
    """`beside` gives the series of each further key. A null one is missing."""
    message = parse_json(payload, LARGEST_READING_BYTES)
    if not isinstance(message, dict):
        return MeterMessage(None, {METER: finite_number(message, "the payload")})
    readings, problem = {}, None
    for key in (key for key in beside if message.get(key) is not None):
        try:
            given = switched(message[key]) if beside[key] == THROTTLED else message[key]
            readings[beside[key]] = finite_number(given, key)
        except MessageError as error:
            problem = error
    name = COUNTER if COUNTER in message and message.get(METER) is None else METER
    if name in message:
        readings[name] = finite_number(message[name], name)
    elif not readings:
        raise problem or MessageError(f"there is no {METER} or {COUNTER}")
    return MeterMessage(_optional_time(message), readings, problem)


def decode_prices(payload: bytes) -> list[tuple[float | None, float]]:
    """One price, or lists of times and prices. Each has its stamp or None."""
    message = parse_json(payload, LARGEST_RUN_BYTES)
    message = message if isinstance(message, dict) else {PRICE: message}
    prices = message.get(PRICE, message.get(METER))
    if not isinstance(prices, list):
        return [(_optional_time(message), finite_number(prices, PRICE))]
    if not isinstance(times := message.get("time"), list) or len(times) != len(prices):
        raise MessageError("time must be a list as long as price")
    pairs = zip(times, prices, strict=True)
    return sorted(
        (iso_moment(t, "time"), finite_number(p, PRICE)) for t, p in pairs if p is not None
    )


def decode_observed(payload: bytes) -> tuple[float | None, dict[str, float]]:
    """The stamp and the variables. Nulls are missing values; other text is ignored."""
    message = parse_object(payload, LARGEST_READING_BYTES)
    values = {
        name: finite_number(value, name)
        for name, value in message.items()
        if name != "time" and looks_numeric(value)
    }
    check_names(values)
    return _optional_time(message), values


def decode_run(
    payload: bytes,
    zone: ZoneInfo,
    now: float | None,
    old: bool = False,
    unused: list[str] | None = None,
) -> WeatherRun:
    """Our own payload, or a weather service's reply, of which `unused` gains what is left out."""
    message = parse_object(payload, LARGEST_RUN_BYTES)
    if "issued" not in message and (reply := decode_reply(message, now, old, unused)):
        return reply
    issued, stamps = iso_moment(message.get("issued"), "issued"), message.get("time")
    if not isinstance(stamps, list) or not stamps:
        raise MessageError("time must be a list of ISO 8601 times")
    times, order = np.unique([_start(stamp, zone) for stamp in stamps], return_index=True)
    if len(times) < len(stamps):
        raise MessageError("time holds the same moment twice")
    columns = {
        n: column for n, column in message.items() if n != "time" and isinstance(column, list)
    }
    values = {}
    for name, column in columns.items():
        if len(column) != len(stamps):
            raise MessageError(f"{name!r:.40} has {len(column)} values for {len(stamps)} times")
        if any(looks_numeric(value) for value in column):
            numbers = [np.nan if value is None else finite_number(value, name) for value in column]
            values[name] = np.array(numbers)[order]
    check_names(values)
    return WeatherRun(issued=math.ceil(issued), times=times, values=values)


def encode_run(run: WeatherRun) -> str:
    columns = {
        name: [value if math.isfinite(value) else None for value in values.tolist()]
        for name, values in run.values.items()
    }
    return json.dumps(
        {"issued": iso_time(run.issued), "time": [*map(iso_time, run.times)], **columns}
    )


def _start(stamp: Any, zone: ZoneInfo) -> float:
    """A date alone is a whole local day."""
    whole_day = isinstance(stamp, str) and len(stamp) == len("2024-06-01")
    return any_moment(stamp, "iso", zone, None) if whole_day else iso_moment(stamp, "time")


def _optional_time(message: dict[str, Any]) -> float | None:
    return iso_moment(message["time"], "time") if "time" in message else None
