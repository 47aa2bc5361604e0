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

_NUMBERED = r"(?:h|he|hr|hour|hora|ora|stunde|uur|q|qh|interval|period)?_?0*(\d{1,3})h?"
_TIGHT_RANGE = r"^(.*\d:\d\d(?::\d\d)?)-(\d\d?:\d\d(?::\d\d)?)$"


def with_plain_stamps(table: Table) -> Table:
    return _with_starts_of_ranges(_unfolded(table))


def _unfolded(table: Table) -> Table:
    """From a row for each day and a column for each time of day."""
    if not (starts := _clock_columns(table) or _numbered_columns(table)):
        return table
    others = [at for at in table.cells if at not in starts]
    labels = [f"{int(s // HOUR)}:{int(s % HOUR // MINUTE):02d}" for s in starts.values()]
    cells = table.cells[others].iloc[np.repeat(np.arange(len(table.cells)), len(starts))]
    cells.columns = range(len(others))
    cells[len(others)] = pd.array(labels * len(table.cells), TEXT)
    cells[len(others) + 1] = pd.array(table.cells[list(starts)].to_numpy().ravel(), TEXT)
    value = Header("value", table.headers[next(iter(starts))].texts)
    headers = [*(table.headers[at] for at in others), Header("clock"), value]
    return replace(table, headers=headers, cells=cells, stamps="start")


def _clock_columns(table: Table) -> dict[int, float]:
    pieces = {at: parse_piece(header.name) for at, header in enumerate(table.headers)}
    clocks = {
        at: p.seconds for at, p in pieces.items() if p and not p.fields and p.seconds is not None
    }
    if len(seconds := [*clocks.values()]) < 12:
        return {}
    ending = seconds[0] > 0 and seconds[-1] % DAY == 0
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


def _with_starts_of_ranges(table: Table) -> Table:
    for at, cell in enumerate(table.first_cells()[:LEADING_COLUMNS]):
        form = RANGE if re.match(RANGE, cell) else _TIGHT_RANGE
        if not re.match(form, cell):
            continue
        # An offset such as -05:00 changes twice a year, and an interval's end in every row.
        if form == RANGE or table.sample(at).str.replace(form, r"\2", regex=True).nunique() > 2:
            cells = table.cells.copy()
            cells[at] = cells[at].str.replace(form, r"\1", regex=True)
            table = replace(table, cells=cells, stamps="start")
    return table
