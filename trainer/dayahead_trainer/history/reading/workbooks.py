"""A grid for each sheet of an xlsx or xls workbook, or each table of a page that is called one."""

import io
from collections.abc import Sequence
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

from dayahead.basics.errors import HistoryError
from dayahead_trainer.history.reading.grids import Grid
from dayahead_trainer.history.reading.limits import MOST_COLUMNS, check_shape


def xlsx_grids(path: Path, raw: bytes, sheet: str | None) -> list[Grid]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = []
        for page in (book[name] for name in _chosen(path, book.sheetnames, sheet)):
            if page in book.worksheets:
                page.reset_dimensions()  # some portals write them wrong
                sheets.append([*map(_filled, page.iter_rows(values_only=True))])
    except (ValueError, TypeError, IndexError, SyntaxError) as error:
        raise HistoryError(f"{path}: the workbook is damaged: {error}. Save it as CSV.") from None
    return [Grid.of_rows(path, rows) for rows in sheets]


def xls_grids(path: Path, raw: bytes, sheet: str | None) -> list[Grid]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else "24:00" if cell.value == 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
        pages = [book.sheet_by_name(name) for name in _chosen(path, book.sheet_names(), sheet)]
        sheets = [[[*map(value, row)] for row in page.get_rows()] for page in pages]
    except (HistoryError, MemoryError):
        raise
    except Exception as error:  # xlrd raises all sorts on a damaged file
        raise HistoryError(
            f"{path}: the workbook is damaged, or has a password: {error}. Save it as CSV."
        ) from None
    return [Grid.of_rows(path, rows) for rows in sheets]


def markup_grids(path: Path, text: str) -> list[Grid]:
    """Many portals' xls is HTML, or the XML of Excel 2003."""
    parser = _Tables(path)
    parser.feed(text)
    if not parser.tables:
        raise HistoryError(f"{path}: this is a web page or XML with no table in it. Export CSV.")
    return [Grid.of_rows(path, rows) for rows in parser.tables]


class _Tables(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self._path, self._row, self._cell = path, list[str](), -1

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.rpartition(":")[2]
        sizes = {k: min(int(v), MOST_COLUMNS + 1) for k, v in attrs if v and v.isdecimal()}
        if tag == "table":
            self.tables.append([])
        elif tag in ("tr", "row") and self.tables:
            self._row, self._cell = [], -1
            self.tables[-1].append(self._row)
        elif tag in ("td", "th", "cell"):
            self._row += [""] * (sizes.get("ss:index", 0) - 1 - len(self._row))
            self._cell = len(self._row)
            self._row += [""] * max(sizes.get("colspan", 1), sizes.get("ss:mergeacross", 0) + 1)
            check_shape(self._path, 1, len(self._row))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.rpartition(":")[2] in ("td", "th", "cell", "tr", "row", "table"):
            self._cell = -1

    def handle_data(self, data: str) -> None:
        if self._cell >= 0:
            self._row[self._cell] += data.replace("\n", " ")


def _chosen(path: Path, names: Sequence[str], sheet: str | None) -> Sequence[str]:
    if sheet and sheet not in names:
        raise HistoryError(f"{path}: history.sheet can be {', '.join(names)}.")
    return [sheet] if sheet else names


def _filled(row: Sequence[Any]) -> Sequence[Any]:
    """A format that was set on a whole row makes thousands of empty cells."""
    end = len(row)
    while end and row[end - 1] is None:
        end -= 1
    return row[:end]
