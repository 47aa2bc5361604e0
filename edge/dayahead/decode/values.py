"""JSON, numbers, stamps and names out of a payload, within the stated limits."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.facts import PLANT_SERIES

LARGEST_READING_BYTES = 16_384
LARGEST_RUN_BYTES = 1_000_000
MOST_VARIABLES = 128
DEEPEST_NESTING = 16
EARLIEST = datetime(1990, 1, 1, tzinfo=UTC).timestamp()
LATEST = datetime(2070, 1, 1, tzinfo=UTC).timestamp()

SWITCH_WORDS = {
    "on": 1,
    "online": 1,
    "true": 1,
    "yes": 1,
    "no": 0,
    "off": 0,
    "offline": 0,
    "false": 0,
}
# No leading sign or "=", so a name stays text in a spreadsheet that opens an export.
_VARIABLE = re.compile(r"\w[\w .:%/()°²-]{0,63}")


_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_BRACKETS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def is_variable_name(name: str) -> bool:
    return bool(_VARIABLE.fullmatch(name)) and name not in ("time", "issued", *PLANT_SERIES)


def parse_json(payload: bytes, largest: int) -> Any:
    check_size(payload, largest)
    if payload.count(b"{") + payload.count(b"[") > DEEPEST_NESTING:
        marks = np.frombuffer(payload.translate(_BRACKETS, _NOT_BRACKETS), np.int8)
        if marks.cumsum().max() > DEEPEST_NESTING:
            raise MessageError(f"it is nested more than {DEEPEST_NESTING} deep")
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        raise MessageError(f"not JSON: {payload[:40]!r}") from None


def parse_object(payload: bytes, largest: int) -> dict[str, Any]:
    if not isinstance(message := parse_json(payload, largest), dict):
        raise MessageError("the payload must be a JSON object")
    return message


def looks_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.fullmatch(r"\s*[+-]?\d+(\.\d*)?([eE][+-]?\d+)?\s*", value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def finite_number(value: Any, name: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    try:
        if looks_numeric(value) and math.isfinite(number := float(value)):
            return number
    except OverflowError:
        pass
    raise MessageError(f"{name!r:.40} must be a finite number, not {value!r:.40}")


def iso_moment(value: Any, name: str) -> float:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise MessageError(f"{name} must be an ISO 8601 time, not {value!r:.40}") from None
    if moment.tzinfo is None:
        raise MessageError(f"{name} {value!r} has no zone; end it with Z or an offset")
    return plausible(moment.timestamp(), name, value)


def check_names(values: dict[str, Any]) -> None:
    if not 0 < len(values) <= MOST_VARIABLES:
        raise MessageError(f"there must be 1 to {MOST_VARIABLES} variables, not {len(values)}")
    for name in values:
        if not is_variable_name(name):
            raise MessageError(f"{name!r:.40} can't be a weather variable's name")


def check_size(payload: bytes, largest: int) -> None:
    if len(payload) > largest:
        raise MessageError(f"the payload has {len(payload):,} bytes; the limit is {largest:,}")


def plausible(seconds: float, name: str, written: object) -> float:
    if not EARLIEST <= seconds <= LATEST:
        raise MessageError(f"{name} {written!r:.40} can't be right; check the sender's clock")
    return seconds


def any_moment(value: Any, form: str | None, zone: ZoneInfo, now: float | None) -> float:
    """A stamp in the given form, or else ISO 8601 or a count from 1970 in seconds or finer.

    Of a local time that a clock change repeats, the one nearer to `now` is meant.

    >>> any_moment(1717243200000, None, ZoneInfo("UTC"), None)
    1717243200.0
    """
    if form in _PER_SECOND or (form is None and looks_numeric(value)):
        count = finite_number(value, "the time")
        counts = [_PER_SECOND[form]] if form else [*_PER_SECOND.values()]
        per_second = next((each for each in counts if count / each <= LATEST), counts[0])
        return plausible(count / per_second, "the time", value)
    try:
        if form in (None, "iso"):
            moment = datetime.fromisoformat(value)
        else:
            moment = datetime.strptime(value, str(form))  # noqa: DTZ007
        folds = [moment.replace(tzinfo=moment.tzinfo or zone, fold=n).timestamp() for n in (0, 1)]
    except (TypeError, ValueError, OverflowError):
        raise MessageError(
            f"the time {value!r:.40} is not {form or 'ISO 8601'}; set time_format"
        ) from None
    return plausible(min(folds, key=lambda each: abs(each - (now or 0))), "the time", value)


def switched(value: Any) -> Any:
    """1 or 0 for a switch in words or as a JSON boolean. Anything else stays."""
    return SWITCH_WORDS.get(str(value).lower(), value)
