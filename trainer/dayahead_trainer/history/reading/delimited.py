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


def delimited_grid(path: Path, raw: bytes) -> Grid:
    sample = raw[:_SAMPLE_BYTES].splitlines()[:_SAMPLE_LINES]
    if not (lines := [line.decode(errors="replace") for line in sample if line.strip()]):
        return Grid(path, pd.DataFrame())
    separator = _separator(lines)
    width = max(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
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


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines alike."""
    if said := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        return said[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def cuts(separator: str) -> tuple[int, int]:
        """How many lines it cuts alike, and how often."""
        counts = Counter(count for line in unquoted if (count := line.count(separator)))
        return max(((lines, count) for count, lines in counts.items()), default=(0, 0))

    best = max(";\t|", key=lambda separator: cuts(separator)[0])
    (by_comma, commas), (by_best, others) = cuts(","), cuts(best)
    # A decimal comma cuts every line alike too, so the comma must lead clearly.
    leads = 0.7 * by_comma > by_best or (by_comma > by_best and commas > others)
    return "," if leads else best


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
