"""Text with commas, semicolons, tabs or bars between its cells."""

import csv
import io
import re
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from dayahead.basics.errors import HistoryError
from dayahead_trainer.history.reading.grids import TEXT, Grid
from dayahead_trainer.history.reading.limits import LONGEST_LINE_MB, check_shape

_SAMPLE_BYTES, _SAMPLE_LINES = 2 * LONGEST_LINE_MB * 10**6, 300
# This much of a line shows its separator. With a wrong one, more would be too long a cell.
_TELLING_LETTERS = 20_000


def delimited_grid(path: Path, raw: bytes) -> Grid:
    sample = raw[:_SAMPLE_BYTES].splitlines()[:_SAMPLE_LINES]
    if not (lines := [line.decode(errors="replace") for line in sample if line.strip()]):
        return Grid(path, pd.DataFrame())
    separator = _separator([line[:_TELLING_LETTERS] for line in lines])
    width = max(_widths(lines, separator))
    check_shape(path, max(raw.count(b"\n"), raw.count(b"\r")), width)
    names = [str(place) for place in range(width)]
    try:
        if any(' "' in line for line in lines):
            raise pa.ArrowInvalid("a quote after a space")
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(raw),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=_SAMPLE_BYTES
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).to_pandas(types_mapper=lambda _: TEXT)
    except pa.ArrowInvalid:
        cells = _ragged(path, raw, separator, names)
    return Grid.trimmed(path, cells, separator)


def _widths(lines: list[str], separator: str) -> list[int]:
    return [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines alike."""

    def agreeing(separator: str) -> float:
        widths = Counter(width for width in _widths(lines, separator) if width > 1)
        # A decimal comma cuts every line alike too, so the comma must lead clearly.
        return max(widths.values(), default=0) * (0.7 if separator == "," else 1)

    said = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    return said[1] if said else max(";\t|,", key=agreeing)


def _ragged(path: Path, raw: bytes, separator: str, names: list[str]) -> pd.DataFrame:
    """Slower, but takes titles, short rows and padding."""
    try:
        # pandas only warns when it drops the cells of a row that is too long.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            parts = pd.read_csv(
                io.BytesIO(raw),
                sep=separator,
                names=[*names, "spare"],
                index_col=False,
                dtype=TEXT,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                chunksize=max(2_000_000 // len(names), 1),
            )
            return pd.concat(parts, ignore_index=True)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        cause = str(error).rpartition("error: ")[2].strip().partition(". ")[0]
        raise HistoryError(f"{path}: the rows don't match the header: {cause}.") from None
