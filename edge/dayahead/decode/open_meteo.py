"""Open-Meteo's replies: hourly, quarter-hourly, daily, by model, and ensembles."""

import math
from datetime import UTC, datetime
from itertools import zip_longest
from typing import Any

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.decode.intervals import Columns, as_intervals, column_of
from dayahead.decode.open_meteo_names import (
    DAILY,
    HOURLY,
    SUMS,
    Variable,
    alike_in_naming,
    conversion_of,
    variable_of,
)
from dayahead.decode.values import finite_number, plausible
from dayahead.numerics.arrays import FloatArray, distinct, filled, known_mean

MOST_MEMBERS = 51
# Scenarios need each member's value of these. Of the rest, the members' mean is enough.
_KEPT_BY_MEMBER = ("ghi", "wind_speed", "wind_speed_100m")
_BLOCKS = {"minutely_15": HOURLY, "hourly": HOURLY, "daily": DAILY}

Block = tuple[FloatArray, Columns]


def is_open_meteo(reply: dict[str, Any]) -> bool:
    return any(isinstance(reply.get(key), dict) for key in _BLOCKS)


def open_meteo_columns(reply: dict[str, Any], unused: list[str]) -> Block:
    """The quarter hours as far as they go, and the hours around them; else the days.

    `unused` gains the names of the columns that are left out.
    """
    blocks = {key: _block(reply, key, unused) for key in _BLOCKS if key in reply}
    blocks = {key: block for key, block in blocks.items() if block[1]}
    if len(blocks) > 1 and "daily" in blocks:
        del blocks["daily"]
        unused.append("the daily block")
    if len(blocks) > 1:
        return _spliced(blocks["minutely_15"], blocks["hourly"])
    return next(iter(blocks.values()), (np.empty(0), {}))


def open_meteo_made(reply: dict[str, Any]) -> float | None:
    """Only a reply with current conditions says when it was made."""
    current = reply.get("current") or reply.get("current_weather")
    return _moment(current["time"], _offset(reply)) if current else None


def on_whole_hours(times: FloatArray, offset: float) -> FloatArray:
    """Hourly values are of whole hours in UTC, though a zone such as India's labels them otherwise.

    >>> on_whole_hours(np.array([6.5 * HOUR]), 5.5 * HOUR) / HOUR
    array([7.])
    """
    return np.where(times % HOUR, times + math.fmod(offset, HOUR), times)


def _spliced(quarters: Block, hours: Block) -> Block:
    (fine, exact), (coarse, rough) = quarters, hours
    first, end = fine[0] // HOUR * HOUR, math.ceil(fine[-1] / HOUR) * HOUR
    padded = distinct(np.append(fine, np.arange(first, end, HOUR / 4)))
    times = distinct(np.append(padded, coarse[(coarse < first) | (coarse >= end)]))
    within = np.searchsorted(coarse, times, "right") - 1
    covered = (within >= 0) & (times < coarse[within] + HOUR)
    share = np.minimum(np.diff(times, append=times[-1] // HOUR * HOUR + HOUR) / HOUR, 1)
    columns = {name: np.full(len(times), np.nan) for name in exact | rough}
    for name, values in exact.items():
        columns[name][np.searchsorted(times, fine)] = values
    for name, values in rough.items():
        spread = values[within] * (share if key_of(name).variable in SUMS else 1)
        columns[name] = filled(columns[name], np.where(covered, spread, np.nan))
    return times, columns


def _block(reply: dict[str, Any], key: str, unused: list[str]) -> Block:
    block, units, offset = reply[key], reply.get(f"{key}_units", {}), _offset(reply)
    times = np.array([_moment(stamp, offset) for stamp in block["time"]])
    times = on_whole_hours(times, offset) if key == "hourly" else times
    found: dict[str, tuple[Variable, FloatArray]] = {}
    for name, variable in _variables(block, _BLOCKS[key], unused):
        if len(block[name]) != len(times):
            raise MessageError(f"{name} has {len(block[name])} values for {len(times)} times")
        if any(cell is not None for cell in block[name]):
            try:
                factor, shift = conversion_of(variable, units.get(name))
            except ValueError as error:
                raise MessageError(str(error)) from None
            values = column_of(name, block[name]) * factor + shift
            found.setdefault(variable.name, (variable, values))
    if key == "daily":
        columns = {name: values for name, (_, values) in found.items()}
    else:
        instants, preceding = (
            {name: values for name, (each, values) in found.items() if each.preceding == ending}
            for ending in (False, True)
        )
        times, columns = as_intervals(times, instants, preceding)
    return times, _with_members_merged({found[name][0]: v for name, v in columns.items()})


def _variables(
    block: dict[str, Any], known: dict[str, str], unused: list[str]
) -> list[tuple[str, Variable]]:
    """In our order of preference."""
    found = alike_in_naming({name: each for name in block if (each := variable_of(name, known))})
    unused += [name for name in block if name != "time" and name not in found]
    order = list(known)
    return sorted(found.items(), key=lambda item: order.index(item[1].theirs))


def _with_members_merged(columns: dict[Variable, FloatArray]) -> Columns:
    """An ensemble's control run has no member's number. Its name gets the mean of all members."""
    ensembles: dict[Variable, Columns] = {}
    for each in sorted(columns, key=lambda each: each.member):
        control = Variable("", each.ours, False, "", each.model)
        name = each._replace(member=each.member or "member00").name
        ensembles.setdefault(control, {})[name] = columns[each]
    merged, kept = Columns(), dict[str, list[Columns]]()
    for control, members in ensembles.items():
        table = np.array([*members.values()])
        merged[control.name] = table[0] if "direction" in control.ours else known_mean(table)
        if len(members) > 1 and control.ours in _KEPT_BY_MEMBER:
            kept.setdefault(control.ours, []).append(members)
    for several in kept.values():
        # By turns, so that a large ensemble doesn't crowd a small one out.
        turns = zip_longest(*(members.items() for members in several))
        merged |= dict([member for turn in turns for member in turn if member][:MOST_MEMBERS])
    return merged


def _offset(reply: dict[str, Any]) -> float:
    return finite_number(reply.get("utc_offset_seconds", 0), "utc_offset_seconds")


def _moment(stamp: Any, offset: float) -> float:
    """Text is local, at one offset throughout, even across a clock change."""
    if isinstance(stamp, str):
        return plausible(
            datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() - offset, "time", stamp
        )
    return plausible(finite_number(stamp, "time"), "time", stamp)
