"""Read a CSV file into times and numbers, or name the line that is wrong."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from dayahead.arrays import FloatArray
from dayahead.errors import HistoryError
from dayahead.text import decode_text

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "unknown", "unavailable")
_SEPARATORS = ",;\t|"
_LINES_BEFORE_HEADER = 50
_ISO_TIME = r"\d{4}[-/]\d\d?[-/]\d\d?(?:[T ]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)?"
_OFFSET = r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)"


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, indexed by their line in the file."""

    path: Path
    cells: pd.DataFrame

    def times(self, column: str, zone: str | None) -> FloatArray:
        text = self.cells[column]
        if text.empty:
            return np.array([])
        zoned = text.str.fullmatch(_ISO_TIME + _OFFSET)
        example = "an ISO 8601 time such as 2019-03-01T08:00:00Z"
        self._require(zoned | text.str.fullmatch(_ISO_TIME), column, f"is not {example}")
        plain = text.str.replace(r" ?UTC$", "Z", regex=True)
        stamps = pd.to_datetime(plain, utc=True, format="ISO8601", errors="coerce")
        self._require(stamps.notna(), column, "is not a date and time that exists")
        if not zoned.all():
            advice = 'Set history.timezone to the zone it is in, such as "UTC"'
            self._require(zoned | bool(zone), column, f"has no zone. {advice}")
            stamps[~zoned] = self._localised(stamps[~zoned].dt.tz_localize(None), column, zone)
        return (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()

    def holds_numbers(self, column: str) -> bool:
        return bool(self.cells[column].str.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?").any())

    def numbers(self, column: str) -> FloatArray:
        text = self.cells[column].str.replace("\N{MINUS SIGN}", "-")
        missing = text.str.lower().isin(MISSING)
        if (commas := text.str.contains(",", regex=False)).any():
            # 1,234 alone could be either; 0,5 anywhere in the column settles it.
            doubtful = text[commas].str.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}").all()
            if doubtful or text.str.contains(".", regex=False).any():
                advice = "Save numbers with a decimal point and no thousands separator"
                self._require(~commas, column, f"has a comma that could mean two things. {advice}")
            text = text.str.replace(",", ".", regex=False)
        values = pd.to_numeric(text.mask(missing), errors="coerce").to_numpy(float)
        self._require(missing | np.isfinite(values), column, "is not a number")
        return values

    def _localised(self, naive: pd.Series, column: str, zone: str | None) -> pd.Series:
        # Of a stamp that a clock change repeats, the first in the file's direction is summer time.
        rising = naive.iloc[0] <= naive.iloc[-1]
        first = ~naive.duplicated(keep="first" if rising else "last")
        local = naive.dt.tz_localize(zone, ambiguous=first.to_numpy(), nonexistent="NaT")
        self._require(local.notna(), column, f"never happened in {zone}. Check history.timezone")
        return local.dt.tz_convert("UTC")

    def _require(self, right: pd.Series, column: str, complaint: str) -> None:
        if not right.all():
            line = right.index[~right.to_numpy(bool)][0]
            value = self.cells.at[line, column]
            raise HistoryError(f"{self.path}, line {line}: {column} {value!r:.60} {complaint}.")


def read_table(path: Path, key: str) -> Table:
    """The rows under the header line, which is the first that names a `time` column."""
    try:
        text = decode_text(path.read_bytes())
    except OSError as error:
        raise HistoryError(f"{path}: {error.strerror}. Check {key} in the site file.") from None
    except UnicodeError:
        raise HistoryError(f"{path}: not UTF-8 text. Save it as CSV in UTF-8.") from None
    skipped, separator, names = _find_header(path, text)
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            header=None,
            skiprows=skipped,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise HistoryError(f"{path}: the rows don't match the header: {cause}.") from None
    cells.columns, cells.index = names, cells.index + skipped + 1
    cells = cells.iloc[1:, [place for place, name in enumerate(names) if name]]
    cells = cells.fillna("").apply(lambda column: column.str.strip())
    if cells.columns.has_duplicates:
        raise HistoryError(
            f"{path}: two columns are named {cells.columns[cells.columns.duplicated()][0]}."
        )
    return Table(path, cells[(cells != "").any(axis=1)])


def _find_header(path: Path, text: str) -> tuple[int, str, list[str]]:
    for number, line in enumerate(text.split("\n", _LINES_BEFORE_HEADER)[:_LINES_BEFORE_HEADER]):
        for separator in _SEPARATORS:
            fields = next(
                csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), []
            )
            names = [re.sub(r"\s+", "_", field.strip()).lower() for field in fields]
            if "time" in names and (len(names) > 1 or line.strip().lower() == "time"):
                return number, separator, names
    raise HistoryError(f"{path}: no header line with a column named time, such as time,power_kw.")
