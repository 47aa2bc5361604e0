"""The three input payloads. `docs/topics.md` describes them."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dayahead.errors import MessageError
from dayahead.facts import METER, WeatherRun

LARGEST_READING_BYTES = 16_384
LARGEST_RUN_BYTES = 1_000_000
MOST_VARIABLES = 64
EARLIEST = datetime(1980, 1, 1, tzinfo=UTC).timestamp()
LATEST = datetime(2200, 1, 1, tzinfo=UTC).timestamp()

# No leading sign or "=", so a name stays text in a spreadsheet that opens an export.
_VARIABLE = re.compile(r"\w[\w .:%/()°²-]{0,63}")


def is_variable_name(name: str) -> bool:
    return bool(_VARIABLE.fullmatch(name)) and name not in ("time", "issued", METER)


def decode_meter(payload: bytes) -> tuple[float | None, float]:
    """The stamp, or None if there is none, and the power in kW."""
    message = _parse(payload, LARGEST_READING_BYTES)
    if not isinstance(message, dict):
        return None, _number(message, "the payload")
    if METER not in message:
        raise MessageError(f"there is no {METER}")
    return _optional_time(message), _number(message[METER], METER)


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
    try:
        return json.loads(payload)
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
