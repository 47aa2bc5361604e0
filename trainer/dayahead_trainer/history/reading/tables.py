"""Tell a grid's titles, headers and units from its rows."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.numerics.arrays import BoolArray
from dayahead_trainer.history.reading.dates import looks_like_time, parse_piece
from dayahead_trainer.history.reading.grids import Grid

LINES_BEFORE_ROWS = 100
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_FOOTER = (
    r"(?i)#|total|grand|sum|gesamt|somme|mean|av(era)?g|mittel|min|max|end|note|source|generated"
    r"|exported|report|page|©|\(?\d+ rows"
)


@dataclass(frozen=True)
class Header:
    """`texts` are all the cells above a column, such as its device, its name and its unit."""

    name: str
    texts: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        return plain_name(self.name)

    def answers_to(self, wanted: str) -> bool:
        return wanted == self.name or plain_name(wanted) in map(
            plain_name, (self.name, *self.texts)
        )


def plain_name(name: str) -> str:
    """
    >>> plain_name(" Wind Speed (km/h)")
    'wind_speed'
    """
    return re.sub(r"[\s-]+", "_", re.sub(r"\(.*?\)|\[.*?\]", "", name).strip().lower())


@dataclass(frozen=True)
class Table:
    """Rows of text by their line in the file. `preamble` is whatever stood above them."""

    path: Path
    headers: list[Header]
    cells: pd.DataFrame
    preamble: str = ""
    separator: str | None = None

    def named(self, pattern: str) -> list[int]:
        return [at for at, header in enumerate(self.headers) if re.fullmatch(pattern, header.key)]

    def sample(self, column: int) -> pd.Series:
        """Some filled cells from all through the column."""
        cells = self.cells[column]
        cells = cells[cells != ""]
        return cells.iloc[:: max(len(cells) // 2000, 1)]

    def require(self, right: BoolArray, column: int, complaint: str) -> None:
        if not right.all():
            row = int(np.argmin(right))
            raise HistoryError(
                f"{self.path}, line {self.cells.index[row]}: {self.headers[column].name} "
                f"{self.cells[column].iloc[row]!r:.60} {complaint}."
            )


def table_of(grid: Grid) -> Table | None:
    """None if the grid has no row with a time in it."""
    cells = grid.cells[(grid.cells != "").any(axis=1)]
    top = cells.iloc[: LINES_BEFORE_ROWS + 2].to_numpy().tolist()
    if (first := _first_row(top)) is None:
        return None
    above, rows = top[:first], cells.iloc[first:]
    lines, block = cells.index[:first], list[list[str]]()
    for row, line, following in zip(above[::-1], lines[::-1], [0, *lines[::-1]], strict=False):
        if following > line + 1 and any(sum(map(bool, each)) > 1 for each in block):
            break
        block.insert(0, row)
    headers = _headers(block, cells.shape[1])
    # Files that were joined end to end repeat their headers, and reports end in totals.
    for row in {tuple(row) for row in above if any(row)}:
        at = next(place for place, cell in enumerate(row) if cell)
        rows = rows[rows[at] != row[at]] if _is_wording(row[at], top[first][at]) else rows
    lead = rows[0]
    if not re.match(_FOOTER, lead.iloc[0]):
        rows = rows[~lead.str.match(_FOOTER)]
    rows = rows[~lead.loc[rows.index].str.startswith("#")]
    return Table(
        grid.path, headers, rows, "\n".join(" ".join(row) for row in above), grid.separator
    )


def _is_wording(header: str, cell: str) -> bool:
    return header != cell and not re.fullmatch(NUMBER, header)


def _first_row(top: list[list[str]]) -> int | None:
    """The first with a time and something beside it, unless it is a title that names a date."""

    def time_places(row: list[str]) -> set[int]:
        places = {at for at, cell in enumerate(row[:12]) if looks_like_time(cell)}
        return set() if row[0].startswith("#") else places

    def numbers_alone(at: int) -> bool:
        return bool(at) and all(re.fullmatch(NUMBER, cell) for cell in top[at] if cell)

    for at, row in enumerate(top):
        later = top[at + 1 : at + 3]
        if places := time_places(row):
            worded = [place for place, cell in enumerate(row) if place not in places and cell]
            labelled = not any(re.search(r"\d", row[place]) for place in worded) and worded
            agreeing = [places <= time_places(each) for each in later]
            if all(agreeing) or (any(agreeing) and not labelled and not _is_header(later[0])):
                return at
        elif numbers_alone(at) and _names_a_time(top[max(at - 3, 0) : at]):
            return at
    return None


def _is_header(row: list[str]) -> bool:
    return not any(looks_like_time(cell) or re.fullmatch(NUMBER, cell) for cell in row)


def _names_a_time(rows: list[list[str]]) -> bool:
    """Spreadsheet serials and separate years and months look like any other number."""
    return any(
        re.fullmatch(r"year|date|time(stamp)?|date.?time", plain_name(c)) for r in rows for c in r
    )


def _headers(block: list[list[str]], width: int) -> list[Header]:
    def telling(row: list[str]) -> int:
        return len({cell for cell in row[1:] if cell and not _is_unit(cell)})

    # Of equally telling rows, the lowest: titles come first.
    names = max(block[::-1], key=telling, default=[""] * width)
    headers: list[Header] = []
    for place, name in enumerate(names):
        texts = tuple(row[place] for row in block if row[place] and any(row[1:]))
        name = name or (texts[-1] if texts else f"column {place + 1}")
        if repeats := names[:place].count(name):
            name = f"{name} #{repeats + 1}"
        headers.append(Header(name, texts))
    return headers


def _is_unit(cell: str) -> bool:
    if parse_piece(cell):
        return False
    kinds = r"(?i)[\[(].*[\])]|[km]?wh?|[%°].?|k?w/m.*|k?m/[sh]|hpa|mm|analog|counter|status"
    return bool(re.fullmatch(kinds, cell))
