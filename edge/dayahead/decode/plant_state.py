"""The payloads of the `limit`, `availability` and `schedule` topics."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dayahead.basics.errors import MessageError
from dayahead.basics.text import did_you_mean
from dayahead.decode.values import (
    LARGEST_READING_BYTES,
    LARGEST_RUN_BYTES,
    finite_number,
    iso_moment,
    parse_json,
    parse_object,
)
from dayahead.facts import AVAILABLE, LIMIT, Period, Schedule

MOST_PERIODS = 1000
_PERIOD_KEYS = ("start", "end", "part", LIMIT, AVAILABLE, "away")
# An unknown key looks like a known one if it is this alike, or starts with the same few letters.
_ALIKE, _SAME_START = 0.8, 5


class LiveState(NamedTuple):
    """A limit or an availability. One with no value is lifted."""

    time: float | None
    value: float | None
    until: float | None = None
    # A remark on a key that looks misspelt.
    remark: str = ""


def decode_setting(payload: bytes, name: str) -> LiveState:
    words = {b"": b"null", b"on": b"1", b"online": b"1", b"off": b"0", b"offline": b"0"}
    message = parse_json(words.get(payload.strip().lower(), payload), LARGEST_READING_BYTES)
    message = message if isinstance(message, dict) else {name: message}
    if name not in message:
        raise MessageError(f"there is no {name}{''.join(_misspelt(message, (name,)))}")
    time = iso_moment(message["time"], "time") if "time" in message else None
    until = None if message.get("until") is None else iso_moment(message["until"], "until")
    if time is not None and until is not None and until < time:
        raise MessageError("until must not be before time")
    return LiveState(time, _setting(message, name), until, "".join(_misspelt(message, ("until",))))


def decode_schedule(payload: bytes, name: str = "") -> Schedule:
    """An empty payload clears the calendar. A key that looks misspelt is its `problem`."""
    message = parse_object(payload, LARGEST_RUN_BYTES) if payload else {"periods": []}
    listed = message.get("periods")
    if not isinstance(listed, list) or not all(isinstance(period, dict) for period in listed):
        hint = "".join(_misspelt(message, ("periods",)))
        raise MessageError(f"periods must be a list of objects{hint}")
    if len(listed) > MOST_PERIODS:
        raise MessageError(f"a schedule can have at most {MOST_PERIODS} periods")
    keys = dict.fromkeys(tuple(period) for period in listed)
    hint = next(
        (hint for each in keys for hint in _misspelt(dict.fromkeys(each), _PERIOD_KEYS)), ""
    )
    try:
        periods = tuple(map(_period, listed))
    except MessageError as error:
        raise MessageError(f"{error}{hint}") from None
    return Schedule(periods=periods, name=name, problem=f"is in force{hint}" if hint else None)


def checked_setting(name: str, number: float) -> float:
    if number < 0 or (name == AVAILABLE and number > 1):
        raise MessageError(f"{name} must be {'from 0 to 1' if name == AVAILABLE else '0 or more'}")
    return number


def _period(given: dict[str, Any]) -> Period:
    """One that names a part, and says no more, takes all of that part out."""
    start, end = (iso_moment(given.get(name), name) for name in ("start", "end"))
    limit, available, part = _setting(given, LIMIT), _setting(given, AVAILABLE), given.get("part")
    if isinstance(part, bool) or not isinstance(part, str | int | None):
        raise MessageError(f"part must be the name of one part, not {part!r:.40}")
    part = "" if part is None else str(part)
    if not isinstance(away := given.get("away"), bool | None):
        raise MessageError(f"away must be true or false, not {away!r:.40}")
    if away and part:
        raise MessageError("away is of the whole site, so has no part")
    if end <= start or (limit is None and available is None and not (part or away)):
        raise MessageError(
            f"a period needs a start, a later end, and {LIMIT}, {AVAILABLE}, part or away"
        )
    if available is None:
        available = float(limit is not None or bool(away))
    keys = {"limit_kw": limit, "available": available, "part": part, "away": bool(away)}
    return Period(start=start, end=end, **keys)


def _setting(message: dict[str, Any], name: str) -> float | None:
    if (value := message.get(name)) is None:
        return None
    switch = isinstance(value, bool) and name == AVAILABLE
    return checked_setting(name, float(value) if switch else finite_number(value, name))


def _misspelt(given: Mapping[str, object], known: tuple[str, ...]) -> Iterator[str]:
    """A remark on the first unknown key that looks like a known one which is absent.

    >>> [*_misspelt({"availability": 1, "note": 2}, (AVAILABLE, LIMIT))]
    ["; the key 'availability' is ignored (did you mean available?)"]
    """
    absent = [key for key in known if key not in given]
    for key in (key for key in given if key not in known):
        word = key[:40].strip().lower()
        begun = [each for each in absent if each[:_SAME_START] == word[:_SAME_START]]
        if hint := did_you_mean((begun or [word])[0], absent, _ALIKE):
            yield f"; the key {key[:40]!r} is ignored{hint}"
            return
