"""Bring a table to one row for each time, with one time in each stamp."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead_trainer.history.reading.dates import RANGE, parse_piece
from dayahead_trainer.history.reading.framing import LEADING_COLUMNS
from dayahead_trainer.history.reading.grids import TEXT
from dayahead_trainer.history.reading.tables import Header, Table
from dayahead_trainer.history.reading.units import Unit, stated_unit

_NUMBERED = r"(?:h|he|hr|hour|hora|ora|stunde|uur|q|qh|interval|period)?_?0*(\d{1,3})h?"
_TOTAL = r"(da(il)?y_|tages)?(total|sum(me)?|gesamt).*"
_HOUR_RANGE = "^([0-2]\\d)[ \xa0]?-[ \xa0]?[0-2]\\d$"
_OFFSET = r"(Z|[+-]\d\d:?\d\d)$"
_ZONE_NAME = r"\d:\d\d ?(\(?[A-Z]{3,4}(/[A-Z]{3,4}|[+-][\d:]+)?\)?)$"
_TIGHT_RANGE = r"^(.*\d:\d\d(?::\d\d)?)-(\d\d?:\d\d(?::\d\d)?)$"


def with_plain_stamps(table: Table) -> Table:
    return _with_starts_of_ranges(_with_zones_in_headers(_unfolded(table)))


def _unfolded(table: Table) -> Table:
    """From a row for each day and a column for each time of day."""
    clocks = _clock_columns(table)
    if not (starts := _starts(clocks) or _numbered_columns(table)):
        return table
    others = [at for at in table.cells if at not in starts]
    labels = [f"{int(s // HOUR)}:{int(s % HOUR // MINUTE):02d}" for s in starts.values()]
    cells = table.cells[others].iloc[np.repeat(np.arange(len(table.cells)), len(starts))]
    cells.columns = range(len(others))
    cells[len(others)] = pd.array(labels * len(table.cells), TEXT)
    cells[len(others) + 1] = pd.array(table.cells[list(starts)].to_numpy().ravel(), TEXT)
    value = Header("value", table.headers[next(iter(starts))].texts)
    # The day's total shows the unit of what it is the total of.
    totals = (stated_unit(table.headers[at]) for at in table.named(_TOTAL))
    unit = next((each.name for each in totals if isinstance(each, Unit) and each.energy), "")
    value = value if stated_unit(value) else replace(value, unit=unit)
    return replace(
        table,
        headers=[*(table.headers[at] for at in others), Header("clock"), value],
        cells=cells,
        stamps="start",
        starts=starts != clocks,
        values=len(others) + 1,
    )


def _clock_columns(table: Table) -> dict[int, float]:
    pieces = {at: parse_piece(header.name) for at, header in enumerate(table.headers)}
    clocks = {
        at: p.seconds for at, p in pieces.items() if p and not p.fields and p.seconds is not None
    }
    return clocks if len(clocks) >= 12 else {}


def _starts(clocks: dict[int, float]) -> dict[int, float]:
    seconds = [*clocks.values()]
    ending = seconds and seconds[0] > 0 and seconds[-1] % DAY == 0
    return dict(zip(clocks, [0, *seconds[:-1]], strict=True)) if ending else clocks


def _numbered_columns(table: Table) -> dict[int, float]:
    """Such as H1 to H24, beside a date with no time."""
    found = {at: re.fullmatch(_NUMBERED, header.key) for at, header in enumerate(table.headers)}
    numbers = {at: int(each[1]) for at, each in found.items() if each}
    counting = [[*range(first, first + len(numbers))] for first in (0, 1)]
    if len(numbers) not in (24, 48, 96, 288) or [*numbers.values()] not in counting:
        return {}
    leading = table.cells.iloc[:3, : min(numbers)].to_numpy().ravel()
    if any(piece and piece.seconds for piece in map(parse_piece, leading)):
        return {}
    return {at: place * DAY / len(numbers) for place, at in enumerate(numbers)}


def _with_zones_in_headers(table: Table) -> Table:
    """One that is in brackets, or follows a range, is no part of a stamp."""
    headers = [*table.headers]
    for at, cell in enumerate(table.first_cells()[:LEADING_COLUMNS]):
        if zone := re.search(_ZONE_NAME, cell):
            headers[at] = replace(headers[at], texts=(*headers[at].texts, zone[1]))
    return replace(table, headers=headers)


def _with_starts_of_ranges(table: Table) -> Table:
    for at, cell in enumerate(table.first_cells()[:LEADING_COLUMNS]):
        if (starts := _starts_of_ranges(table, at, cell)) is not None:
            cells = table.cells.copy()
            cells[at] = starts
            table = replace(table, cells=cells, starts=True)
    return table


def _starts_of_ranges(table: Table, column: int, first: str) -> pd.Series | None:
    text = table.cells[column]
    if found := re.match(RANGE, first):
        starts = text.str.replace(RANGE, r"\1", regex=True)
        if re.search(rf":\d\d ?{_OFFSET}", first) and not re.search(_OFFSET, found[1]):
            return starts + text.str.replace(rf"^.*?{_OFFSET}", r"\1", regex=True)
        return starts
    if re.match(_HOUR_RANGE, first) and text.str.fullmatch(_HOUR_RANGE).all():
        return text.str.replace(_HOUR_RANGE, r"\1:00", regex=True)
    if not re.match(_TIGHT_RANGE, first):
        return None
    # An offset such as -05:00 changes twice a year, and an interval's end in every row.
    ends = table.sample(column).str.replace(_TIGHT_RANGE, r"\2", regex=True)
    return text.str.replace(_TIGHT_RANGE, r"\1", regex=True) if ends.nunique() > 2 else None
