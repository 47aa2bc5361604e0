"""Tell a grid's titles, headers, units, totals and legends from its rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import and_more
from dayahead_trainer.history.reading.dates import is_serial, looks_like_time, parse_piece
from dayahead_trainer.history.reading.grids import Grid
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.tables import NUMBER, TIME_NAME, Header, Table, plain_name

LINES_BEFORE_ROWS = LINES_AFTER_ROWS = 100
# A time is looked for in this many columns.
LEADING_COLUMNS = 12
# More rows with no time than this share are a fault, and no subtotals.
MOST_UNSTAMPED = 0.1
_FOOTER = (
    r"(?i)#|total|grand|sum|gesamt|somme|mean|av(era)?g|mittel|min|max|end|note|source|generated"
    r"|exported|report|page|©|\(?\d+ rows"
)

Row = list[str]


def tables_of(grid: Grid, notes: Notes) -> Iterator[Table]:
    """None if no row has a time in it. A header that changes on the way starts another."""
    cells, stated = grid.cells[(grid.cells != "").any(axis=1)], dict[str, str]()
    while found := _first_row(top := cells.iloc[: LINES_BEFORE_ROWS + 2].to_numpy().tolist()):
        first, anchor = found
        above, block = top[:first], _header_block(top[:first], cells.index[:first], anchor)
        end = _next_header(cells, first, anchor, block)
        rows = _without_wording(cells.iloc[first:end], above)
        for names, values in pairwise(above):
            stated = dict(zip(map(plain_name, names), values, strict=True)) | stated
        preamble = "\n".join(" ".join(row) for row in above)
        rows = _stamped(grid, rows, anchor, notes)
        _require_most(grid, cells.iloc[first:end], rows)
        yield Table(
            grid.path, _headers(block, cells.shape[1]), rows, preamble, grid.separator, stated
        )
        cells = cells.iloc[end:]


def _require_most(grid: Grid, every: pd.DataFrame, kept: pd.DataFrame) -> None:
    """Titles and totals have no time. To lose most of the rows that have one is a misreading."""
    if 2 * len(kept) < len(every):
        lost = every.drop(kept.index).iloc[:, :LEADING_COLUMNS]
        timed = lost.index[[any(map(looks_like_time, row)) for row in lost.to_numpy().tolist()]]
        if len(timed) > len(kept):
            raise HistoryError(
                f"{grid.path}, line {timed[0]}: this and {len(timed) - 1} more rows don't fit the "
                f"table that starts on line {every.index[0]}, which would be all that is read. "
                "Remove the lines above the header, or any other table."
            )


def _first_row(top: list[Row]) -> tuple[int, int] | None:
    """The first with a time, unless it is a title that names a date; and the time's column."""
    places = [
        {at for at, cell in enumerate(row[:LEADING_COLUMNS]) if looks_like_time(cell)}
        if not row[0].startswith("#")
        else set()
        for row in top
    ]
    counts = Counter(at for each in places for at in each)
    usual = {at for at, count in counts.items() if count > max(counts.values()) / 2}
    for at, row in enumerate(top):
        if timely := places[at] & usual:
            worded = [cell for place, cell in enumerate(row) if place not in places[at] and cell]
            labelled = worded and not any(re.search(r"\d", cell) for cell in worded)
            agreeing = [timely <= each for each in places[at + 1 : at + 3]]
            if all(agreeing) or (any(agreeing) and not labelled and not _is_header(top[at + 1])):
                return at, min(timely)
            # A date that stands only beside its day's first time.
            if not labelled and _has_clock(row) and _has_clock(top[at + 1]) and at:
                return at, min(timely)
        elif (place := _counted_place(row, top[max(at - 3, 0) : at])) is not None:
            return at, place
    return None


def _counted_place(row: Row, above: list[Row]) -> int | None:
    """Spreadsheet serials and separate years look like any other number, but for their header."""
    for names in ([*map(plain_name, each[:LEADING_COLUMNS])] for each in above):
        for at, name in enumerate(names):
            if re.fullmatch(TIME_NAME, name) and is_serial(row[at]) and "offset" not in name:
                return at
            if name == "year" and {"day", "dy"} & {*names} and row[at].isdecimal():
                return at
    return None


def _header_block(above: list[Row], lines: pd.Index, anchor: int) -> list[Row]:
    """The rows that lie together over the first, without a row of totals."""
    block: list[Row] = []
    for row, line, following in zip(above[::-1], lines[::-1], [0, *lines[::-1]], strict=False):
        if following > line + 1 and any(sum(map(bool, each)) > 1 for each in block):
            break
        block.insert(0, row)
    if block and _is_the_whole_header(block[-1], anchor):
        # What is wider than such a header is about the file, and not about its columns.
        width = max(at for at, cell in enumerate(block[-1]) if cell) + 1
        wider = [at for at, row in enumerate(block) if any(row[width:])]
        return block[max(wider, default=-1) + 1 :]
    if len(block) > 1 and re.fullmatch(rf"{_FOOTER}.*|", block[-1][anchor]):
        rest = [cell for at, cell in enumerate(block[-1]) if cell and at != anchor]
        return block[:-1] if all(re.fullmatch(r"-?[\d., ]+", cell) for cell in rest) else block
    return block


def _is_the_whole_header(row: Row, anchor: int) -> bool:
    named = [cell for cell in row if cell]
    timely = re.fullmatch(rf"{TIME_NAME}|year|interval.*|horodate", plain_name(row[anchor]))
    return bool(timely) and len(named) == len(set(named)) and not all(map(_is_unit, named[1:]))


def _next_header(cells: pd.DataFrame, first: int, anchor: int, block: list[Row]) -> int:
    """Where other columns begin, with the titles over them; else the end."""
    for header in (row for row in block if row[anchor] and sum(map(bool, row)) > 1):
        again = np.flatnonzero((cells[anchor] == header[anchor]).to_numpy(bool))
        for at in again[again > first].tolist():
            if cells.iloc[at].tolist() not in block:
                while at > first + 1 and not _has_time(cells.iloc[at - 1].tolist(), anchor):
                    at -= 1
                return at
    return len(cells)


def _without_wording(rows: pd.DataFrame, above: list[Row]) -> pd.DataFrame:
    """Files that were joined end to end repeat their headers, and reports have totals."""
    first = rows.iloc[0].tolist()
    for row in {tuple(row) for row in above}:
        at = next(place for place, cell in enumerate(row) if cell)
        if row[at] != first[at] and not re.fullmatch(NUMBER, row[at]):
            rows = rows[rows[at] != row[at]]
    if not re.match(_FOOTER, first[0]):
        rows = rows[~rows[0].str.match(_FOOTER)]
    return rows[~rows[0].str.startswith("#")]


def _stamped(grid: Grid, rows: pd.DataFrame, anchor: int, notes: Notes) -> pd.DataFrame:
    """Without the legend below, and without totals that have no label."""
    last = rows.iloc[-LINES_AFTER_ROWS:].to_numpy().tolist()[::-1]
    below = next((at for at, row in enumerate(last) if _has_time(row, anchor)), 0)
    kept = rows.iloc[: len(rows) - below]
    blank = kept[anchor] == ""
    if blank.any() and all(map(_has_clock, kept[blank].iloc[:20].to_numpy().tolist())):
        kept = kept.copy()
        kept[anchor] = kept[anchor].mask(blank).ffill().fillna("")
    elif blank.any() and blank.mean() <= MOST_UNSTAMPED:
        kept = kept[~blank]
    if len(kept) < len(rows):
        line, more = rows.index.difference(kept.index)[0], len(rows) - len(kept) - 1
        said = f"line {line}" + and_more(more)
        notes.say(f"{grid.path.name}: left out {said}, with no time.")
    return kept


def _has_time(row: Row, anchor: int) -> bool:
    cell = row[anchor]
    if not cell:
        return _has_clock(row)
    return looks_like_time(cell) or bool(re.fullmatch(NUMBER, cell.replace(",", ".")))


def _has_clock(row: Row) -> bool:
    return any((p := parse_piece(cell)) and not p.fields for cell in row[:LEADING_COLUMNS])


def _is_header(row: Row) -> bool:
    return not any(looks_like_time(cell) or re.fullmatch(NUMBER, cell) for cell in row)


def _headers(block: list[Row], width: int) -> list[Header]:
    def telling(row: Row) -> int:
        return len({cell for cell in row[1:] if cell and not _is_unit(cell)})

    # Of equally telling rows, the lowest: titles come first.
    names = max(block[::-1], key=telling, default=[""] * width)
    headers: list[Header] = []
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        texts = tuple(row[place] for row in block if row[place] and any(row[1:]))
        name = name or (texts[-1] if texts else f"column {place + 1}")
        seen[name] += 1
        name = f"{name} #{seen[name]}" if seen[name] > 1 else name
        headers.append(Header(name, texts))
    return _with_letters_as_names(headers)


def _with_letters_as_names(headers: list[Header]) -> list[Header]:
    """Beside "Inverter (B)", the A of "Inverter (A)" is no ampere."""
    stems = [each.name.removesuffix("(B)") for each in headers if each.name.endswith("(B)")]
    if not stems:
        return headers
    lettered = re.compile(rf"({'|'.join(map(re.escape, stems))})\(([A-V])\)")
    return [replace(h, texts=tuple(lettered.sub(r"\1 \2", t) for t in h.texts)) for h in headers]


def _is_unit(cell: str) -> bool:
    if parse_piece(cell):
        return False
    kinds = r"(?i)[\[(].*[\])]|[km]?wh?|[%°].?|k?w/m.*|k?m/[sh]|hpa|mm|analog|counter|status"
    return bool(re.fullmatch(kinds, unicodedata.normalize("NFKC", cell).removesuffix(".")))
