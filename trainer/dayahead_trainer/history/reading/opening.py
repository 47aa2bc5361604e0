"""Open a file as grids of text. Its content says what it is, and not its name."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.parquet

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import decode_text
from dayahead.site.history import ReadingKeys
from dayahead_trainer.history.reading import records, workbooks
from dayahead_trainer.history.reading.delimited import delimited_grid
from dayahead_trainer.history.reading.documents import document_rows
from dayahead_trainer.history.reading.grids import TEXT, Grid
from dayahead_trainer.history.reading.limits import (
    MOST_FILES_IN_A_ZIP,
    check_lines,
    check_shape,
    check_size,
)
from dayahead_trainer.history.reading.sources import is_history_file

_START_BYTES, _PART_BYTES = 4096, 10_000_000
_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "Parquet",
}
_NOT_READ = {b"%PDF": "a PDF", b"7z\xbc\xaf": "a 7z archive", b"Rar!": "a RAR archive"}
# A zip of workbooks or of gzipped files is ordinary, and one of such zips is not unheard of.
_DEEPEST = 3
_DAMAGE = (
    zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, pa.ArrowException, csv.Error, EOFError,
    KeyError, NotImplementedError,
)  # fmt: skip


def read_grids(path: Path, keys: ReadingKeys) -> list[Grid]:
    """One grid, or one for each sheet of a workbook and each file of a zip."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return _Opener(path, keys).grids(path, file, path.stat().st_size)
    except MemoryError:
        raise HistoryError(
            f"{path}: there is not enough memory to read it. Save only the columns that are needed."
        ) from None
    except _DAMAGE as error:
        raise HistoryError(f"{path}: it is damaged, or not a table: {error}.") from None
    except OSError as error:
        raise HistoryError(f"{path}: can't read it: {error.strerror or error}.") from None


class _Opener:
    """What one file unpacks to has a limit as a whole."""

    def __init__(self, outermost: Path, keys: ReadingKeys) -> None:
        self._outermost, self._keys, self._unpacked = outermost, keys, 0

    def grids(self, path: Path, file: io.BufferedIOBase, size: int, depth: int = 0) -> list[Grid]:
        form = _form_of(path, start := file.read(_START_BYTES))
        if depth > _DEEPEST:
            raise HistoryError(f"{path}: it is packed too many times over. Unpack it.")
        limited = "CSV" if form == "gzip" else form
        check_size(path, limited, size)
        raw = _rest(path, file, start, limited)
        if form == "gzip":
            with gzip.open(io.BytesIO(raw)) as unpacked:
                return self.grids(path, unpacked, 0, depth + 1)
        if form == "zip":
            return self._zipped(path, raw, depth)
        self._count(len(raw) * bool(depth))
        if form == "workbook":
            return workbooks.xls_grids(path, raw, self._keys.sheet)
        if form == "Parquet":
            return [_parquet(path, raw)]
        return _of_text(path, form, _utf8(path, raw, self._keys.encoding))

    def _zipped(self, path: Path, raw: bytes, depth: int) -> list[Grid]:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size, names = sum(each.file_size for each in archive.infolist()), archive.namelist()
            if "xl/workbook.xml" in names:
                check_size(path, "workbook", size)
                self._count(size)
                return workbooks.xlsx_grids(path, raw, self._keys.sheet)
            check_size(path, "zip", size)
            if len(names) > MOST_FILES_IN_A_ZIP:
                raise HistoryError(f"{path}: it has over {MOST_FILES_IN_A_ZIP:,} files, the limit.")
            if not (wanted := sorted(n for n in names if is_history_file(PurePosixPath(n)))):
                raise HistoryError(f"{path}: it holds no history files. Save it as xlsx or CSV.")
            grids = []
            for member in map(archive.getinfo, wanted):
                if member.flag_bits & 1:
                    raise HistoryError(f"{path}: it has a password. Unpack it first.")
                inner = path / member.filename.lstrip("/")
                with archive.open(member) as file:
                    assert isinstance(file, io.BufferedIOBase)
                    grids += self.grids(inner, file, member.file_size, depth + 1)
            return grids

    def _count(self, size: int) -> None:
        self._unpacked += size
        check_size(self._outermost, "zip", self._unpacked)


def _form_of(path: Path, start: bytes) -> str:
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise HistoryError(f"{path}: this is {what}, which is not read. Give CSV, xlsx or zip.")
    text = start.translate(None, b"\0\xef\xbb\xbf\xfe\xff")
    usual = "CSV"
    if re.match(rb'\s*(\{|\[\s*[\[{\]"]|\[\s*$)', text):
        usual = "JSON"
    elif re.match(rb"(?i)\s*<(\?xml|!doctype|html|head|meta|style|body|div|table|workbook)", text):
        usual = "HTML"
    return next((form for mark, form in _SIGNATURES.items() if start.startswith(mark)), usual)


def _rest(path: Path, file: io.BufferedIOBase, start: bytes, form: str) -> bytes:
    """In parts, since a packed file's size is known only once it is unpacked."""
    whole = io.BytesIO()
    whole.write(start)
    while part := file.read(_PART_BYTES):
        whole.write(part)
        check_size(path, form, whole.tell())
    return whole.getvalue()


def _of_text(path: Path, form: str, raw: bytes) -> list[Grid]:
    if form == "JSON":
        return [Grid.of_rows(path, document_rows(path, raw))]
    if form == "HTML":
        return workbooks.markup_grids(path, raw.decode(errors="replace"))
    check_lines(path, raw)
    start = raw[:_START_BYTES].decode(errors="replace").lstrip()
    if records.is_nem12(start):
        return records.nem12_grids(path, raw.decode())
    if records.is_solar_log(start):
        return [records.solar_log_grid(path, raw.decode())]
    return [delimited_grid(path, raw)]


def _utf8(path: Path, raw: bytes, encoding: str | None) -> bytes:
    if raw.isascii() and b"\0" not in raw[:8]:
        return raw
    try:
        return decode_text(raw, encoding or "utf-8-sig").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise HistoryError(f"{path}: {error}. Check history.encoding.") from None
    # Stamps and numbers are ASCII in every code page, so at worst a header looks odd.
    return raw.decode("cp1252", "replace").encode()


def _parquet(path: Path, raw: bytes) -> Grid:
    file, columns = pyarrow.parquet.ParquetFile(pa.BufferReader(raw)), {}
    check_shape(path, file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("ms", column.type.tz and "UTC"), safe=False)
        if not pa.types.is_nested(column.type):
            title = pa.array([name], pa.large_string())
            columns[name] = pa.chunked_array([title, *column.cast(pa.large_string()).chunks])
    return Grid.trimmed(path, pa.table(columns).to_pandas(types_mapper=lambda _: TEXT))
