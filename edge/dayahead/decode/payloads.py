"""The input payloads. `docs/topics.md` describes them."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dayahead.errors import MessageError
from dayahead.facts import (
    AVAILABLE,
    COUNTER,
    LIMIT,
    METER,
    PLANT_SERIES,
    Period,
    Schedule,
    WeatherRun,
)

LARGEST_READING_BYTES = 16_384
LARGEST_RUN_BYTES = 1_000_000
MOST_VARIABLES = 64
MOST_PERIODS = 1000
DEEPEST_NESTING = 16
EARLIEST = datetime(1990, 1, 1, tzinfo=UTC).timestamp()
LATEST = datetime(2070, 1, 1, tzinfo=UTC).timestamp()

# No leading sign or "=", so a name stays text in a spreadsheet that opens an export.
_VARIABLE = re.compile(r"\w[\w .:%/()°²-]{0,63}")


_BRACKETS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def is_variable_name(name: str) -> bool:
    return bool(_VARIABLE.fullmatch(name)) and name not in ("time", "issued", *PLANT_SERIES)


def decode_meter(payload: bytes) -> tuple[float | None, str, float]:
    """The stamp or None, the series (power in kW, or a counter in kWh), and the value."""
    message = _parse(payload, LARGEST_READING_BYTES)
    if not isinstance(message, dict):
        return None, METER, _number(message, "the payload")
    name = COUNTER if COUNTER in message and message.get(METER) is None else METER
    if name not in message:
        raise MessageError(f"there is no {METER} or {COUNTER}")
    return _optional_time(message), name, _number(message[name], name)


def decode_setting(payload: bytes, name: str) -> tuple[float | None, float | None]:
    """A limit or an availability, and its stamp. A null or empty one is lifted."""
    words = {b"": b"null", b"on": b"1", b"online": b"1", b"off": b"0", b"offline": b"0"}
    message = _parse(words.get(payload.strip().lower(), payload), LARGEST_READING_BYTES)
    message = message if isinstance(message, dict) else {name: message}
    if name not in message:
        raise MessageError(f"there is no {name}")
    return _optional_time(message), _setting(message, name)


def decode_schedule(payload: bytes) -> Schedule:
    """An empty payload clears the schedule."""
    listed = _object(payload, LARGEST_RUN_BYTES).get("periods") if payload else []
    if not isinstance(listed, list) or not all(isinstance(period, dict) for period in listed):
        raise MessageError("periods must be a list of objects")
    if len(listed) > MOST_PERIODS:
        raise MessageError(f"a schedule can have at most {MOST_PERIODS} periods")
    periods = []
    for period in listed:
        start, end = (_time(period.get(name), name) for name in ("start", "end"))
        limit, available = _setting(period, LIMIT), _setting(period, AVAILABLE)
        if end <= start or (limit is None and available is None):
            raise MessageError(f"a period needs a start, a later end, and {LIMIT} or {AVAILABLE}")
        periods.append(
            Period(
                start=start,
                end=end,
                limit_kw=limit,
                available=1 if available is None else available,
            )
        )
    return Schedule(periods=tuple(periods))


def _setting(message: dict[str, Any], name: str) -> float | None:
    if (value := message.get(name)) is None:
        return None
    number = float(value) if isinstance(value, bool) and name == AVAILABLE else _number(value, name)
    if number < 0 or (name == AVAILABLE and number > 1):
        raise MessageError(f"{name} must be {'from 0 to 1' if name == AVAILABLE else '0 or more'}")
    return number


def decode_observed(payload: bytes) -> tuple[float | None, dict[str, float]]:
    """The stamp and the variables. Nulls are missing values; other text is ignored."""
    message = _object(payload, LARGEST_READING_BYTES)
    values = {
        name: _number(value, name)
        for name, value in message.items()
        if name != "time" and _looks_numeric(value)
    }
    _check_names(values)
    return _optional_time(message), values


def decode_run(payload: bytes) -> WeatherRun:
    message = _object(payload, LARGEST_RUN_BYTES)
    issued, stamps = _time(message.get("issued"), "issued"), message.get("time")
    if not isinstance(stamps, list) or not stamps:
        raise MessageError("time must be a list of ISO 8601 times")
    times, order = np.unique([_time(stamp, "time") for stamp in stamps], return_index=True)
    if len(times) < len(stamps):
        raise MessageError("time holds the same moment twice")
    columns = {
        n: column for n, column in message.items() if n != "time" and isinstance(column, list)
    }
    values = {}
    for name, column in columns.items():
        if len(column) != len(stamps):
            raise MessageError(f"{name!r:.40} has {len(column)} values for {len(stamps)} times")
        if any(_looks_numeric(value) for value in column):
            numbers = [np.nan if value is None else _number(value, name) for value in column]
            values[name] = np.array(numbers)[order]
    _check_names(values)
    return WeatherRun(issued=math.ceil(issued), times=times, values=values)


def _parse(payload: bytes, largest: int) -> Any:
    if len(payload) > largest:
        raise MessageError(f"the payload has {len(payload):,} bytes; the limit is {largest:,}")
    if payload.count(b"{") + payload.count(b"[") > DEEPEST_NESTING:
        marks = np.frombuffer(payload.translate(_BRACKETS, _NOT_BRACKETS), np.int8)
        if marks.cumsum().max() > DEEPEST_NESTING:
            raise MessageError(f"it is nested more than {DEEPEST_NESTING} deep")
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        raise MessageError(f"not JSON: {payload[:40]!r}") from None


def _object(payload: bytes, largest: int) -> dict[str, Any]:
    if not isinstance(message := _parse(payload, largest), dict):
        raise MessageError("the payload must be a JSON object")
    return message


def _looks_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.fullmatch(r"\s*[+-]?\d+(\.\d*)?([eE][+-]?\d+)?\s*", value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def _number(value: Any, name: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    try:
        if _looks_numeric(value) and math.isfinite(number := float(value)):
            return number
    except OverflowError:
        pass
    raise MessageError(f"{name!r:.40} must be a finite number, not {value!r:.40}")


def _optional_time(message: dict[str, Any]) -> float | None:
    return _time(message["time"], "time") if "time" in message else None


def _time(value: Any, name: str) -> float:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise MessageError(f"{name} must be an ISO 8601 time, not {value!r:.40}") from None
    if moment.tzinfo is None:
        raise MessageError(f"{name} {value!r} has no zone; end it with Z or an offset")
    if not EARLIEST <= (seconds := moment.timestamp()) <= LATEST:
        raise MessageError(f"{name} {value!r} can't be right; check the sender's clock")
    return seconds


def _check_names(values: dict[str, Any]) -> None:
    if not 0 < len(values) <= MOST_VARIABLES:
        raise MessageError(f"there must be 1 to {MOST_VARIABLES} variables, not {len(values)}")
    for name in values:
        if not is_variable_name(name):
            raise MessageError(f"{name!r:.40} can't be a weather variable's name")
