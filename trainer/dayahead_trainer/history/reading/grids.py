"""Open a CSV, xlsx, Parquet or JSON file as a grid of text, headers and all."""

import csv
import glob
import gzip
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import decode_text
from dayahead.site.history import HistorySection
from dayahead_trainer.history.reading.documents import document_rows

TEXT = pd.StringDtype("pyarrow")
LARGEST_MB = {"CSV": 500, "Parquet": 500, "JSON": 100, "xlsx": 200}
MOST_CELLS = 100_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".parquet", ".json", ".jsonl")
_SAMPLE_BYTES = 200_000


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, indexed by their line in the file. Only text files have a `separator`."""

    path: Path
    cells: pd.DataFrame
    separator: str | None = None


def files_of(paths: Sequence[Path], key: str) -> list[Path]:
    """The files that these files, folders and patterns stand for, in order of name."""
    found = []
    for path in paths:
        if path.is_dir():
            named = [each for each in path.iterdir() if each.suffix.lower() in SUFFIXES]
        else:
            named = [path] if path.exists() else [*map(Path, glob.glob(str(path)))]  # noqa: PTH207
        if not (named := [each for each in named if each == path or each.name[0] not in ".~"]):
            what = "it holds no history files" if path.is_dir() else "No such file or directory"
            raise HistoryError(f"{path}: {what}. Check {key} in the site file.")
        found += sorted(named)
    return found


def checked_files(paths: Sequence[Path], key: str) -> list[Path]:
    """The same, unless one is past the largest limit of any form."""
    for path in (files := files_of(paths, key)):
        _check_size(path, "CSV", path.stat().st_size)
    return files


def read_grids(path: Path, options: HistorySection) -> list[Grid]:
    """One grid, or one for each sheet of a workbook. The content decides, not the name."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise HistoryError(f"{path}: this is an old .xls workbook. Save it as .xlsx or CSV.")
        if start.startswith(b"PK\x03\x04"):
            return _workbook(path, options.sheet)
        if start.startswith(b"PAR1"):
            return [_parquet(path)]
        is_json = re.match(
            rb'\s*(\{|\[\s*[\[{\]"]|\[\s*$)', start.translate(None, b"\0\xef\xbb\xbf\xfe\xff")
        )
        _check_size(path, "JSON" if is_json else "CSV", path.stat().st_size)
        raw = _utf8(
            path, _unpacked(path) if start[:2] == b"\x1f\x8b" else path.read_bytes(), options
        )
        return [_of_rows(path, document_rows(path, raw)) if is_json else _delimited(path, raw)]
    except OSError as error:
        raise HistoryError(f"{path}: can't read it: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, pa.ArrowException, EOFError, KeyError, csv.Error) as error:
        raise HistoryError(f"{path}: it is damaged, or not a table: {error}.") from None


def _check_size(path: Path, form: str, size: int) -> None:
    if size > LARGEST_MB[form] * 1e6:
        raise HistoryError(
            f"{path}: it holds more than {LARGEST_MB[form]} MB, the limit for one {form} file. "
            "Split it, or save only the columns that are needed."
        )


def _unpacked(path: Path) -> bytes:
    with gzip.open(path) as file:
        raw = file.read(LARGEST_MB["CSV"] * 10**6 + 1)
    _check_size(path, "CSV", len(raw))
    return raw


def _utf8(path: Path, raw: bytes, options: HistorySection) -> bytes:
    if raw.isascii() and b"\0" not in raw[:8]:
        return raw
    try:
        return decode_text(raw, options.encoding or "utf-8-sig").encode()
    except (UnicodeError, LookupError) as error:
        if options.encoding:
            raise HistoryError(f"{path}: {error}. Check history.encoding.") from None
    # Stamps and numbers are ASCII in every code page, so at worst a header looks odd.
    return raw.decode("cp1252", "replace").encode()


def _separator(lines: list[str]) -> tuple[str, int]:
    """The separator that cuts the most lines alike, and the most fields that it makes."""

    def judged(separator: str) -> tuple[int, str, int]:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = [len(row) for row in rows]
        agreeing = Counter(width for width in widths if width > 1).most_common(1)
        return agreeing[0][1] if agreeing else 0, separator, max(widths, default=1)

    if lines and (said := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        return judged(said[1])[1:]
    # A decimal comma cuts every line alike too, so the comma must lead clearly.
    best = max(map(judged, ";\t|,"), key=lambda found: found[0] * (0.7 if found[1] == "," else 1))
    return best[1:]


def _delimited(path: Path, raw: bytes) -> Grid:
    lines = raw[:_SAMPLE_BYTES].decode(errors="replace").splitlines()
    separator, width = _separator([line[:20_000] for line in lines[:300] if line.strip()])
    if not any(map(str.strip, lines)):
        return Grid(path, pd.DataFrame())
    names = [str(place) for place in range(width)]
    try:
        if b' "' in raw[:_SAMPLE_BYTES]:
            raise pa.ArrowInvalid("a quote after a space")
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(raw),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).to_pandas(types_mapper=lambda _: TEXT)
    except pa.ArrowInvalid:
        cells = _ragged(path, raw, separator, names)
    return _trimmed(path, cells, separator)


def _ragged(path: Path, raw: bytes, separator: str, names: list[str]) -> pd.DataFrame:
    """Slower, but takes titles, short rows and padding."""
    try:
        parts = pd.read_csv(
            io.BytesIO(raw),
            sep=separator,
            names=[*names, "spare"],
            index_col=False,
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
            chunksize=200_000,
        )
        return pd.concat(parts, ignore_index=True)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise HistoryError(f"{path}: the rows don't match the header: {cause}.") from None


def _workbook(path: Path, sheet: str | None) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise HistoryError(
                f"{path}: not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
            )
        _check_size(path, "xlsx", sum(entry.file_size for entry in archive.infolist()))
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet and sheet not in book.sheetnames:
            raise HistoryError(f"{path}: history.sheet can be {', '.join(book.sheetnames)}.")
        grids = []
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # some portals write them wrong
                grids.append(_of_rows(path, list(page.iter_rows(values_only=True))))
        return grids


def _parquet(path: Path) -> Grid:
    _check_size(path, "Parquet", path.stat().st_size)
    about = pyarrow.parquet.read_metadata(path)
    if about.num_rows * about.num_columns > MOST_CELLS:
        raise HistoryError(f"{path}: it has more than {MOST_CELLS:,} cells, the limit. Split it.")
    table, columns = pyarrow.parquet.read_table(path), {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("ms", column.type.tz and "UTC"), safe=False)
        if not pa.types.is_nested(column.type):
            title = pa.array([name], pa.large_string())
            columns[name] = pa.chunked_array([title, *column.cast(pa.large_string()).chunks])
    return _trimmed(path, pa.table(columns).to_pandas(types_mapper=lambda _: TEXT))


def _of_rows(path: Path, rows: Sequence[Sequence[Any]]) -> Grid:
    columns = zip_longest(*([*map(_as_text, row)] for row in rows), fillvalue="")
    return _trimmed(path, pd.DataFrame(dict(enumerate(map(list, columns))), dtype=TEXT))


def _as_text(value: Any) -> str:
    if isinstance(value, datetime):
        # A spreadsheet's times are fractions of a day, and may be a millisecond short.
        return pd.Timestamp(value).round("s").isoformat()
    return value.isoformat() if isinstance(value, time) else "" if value is None else str(value)


def _trimmed(path: Path, cells: pd.DataFrame, separator: str | None = None) -> Grid:
    columns = [cells[name].fillna("").str.strip(" \t\xa0\u200b\ufeff") for name in cells]
    kept = [column for column in columns if (column != "").any()]
    cells = pd.DataFrame(dict(enumerate(kept)))
    cells.index += 1
    return Grid(path, cells, separator)
