"""The most that one file may hold. Each limit is tested before the work that it bounds."""

from pathlib import Path

from dayahead.basics.errors import HistoryError

LARGEST_MB = {"CSV": 500, "Parquet": 500, "zip": 500, "JSON": 100, "workbook": 200, "HTML": 100}
LONGEST_LINE_MB = 2
MOST_COLUMNS, MOST_CELLS, MOST_FILES_IN_A_ZIP = 5_000, 100_000_000, 20_000
_ADVICE = "Split it, or save only the columns that are needed."


def check_size(path: Path, form: str, size: int) -> None:
    if size > LARGEST_MB[form] * 10**6:
        raise HistoryError(
            f"{path}: it holds more than {LARGEST_MB[form]} MB, the limit for one {form} file. "
            f"{_ADVICE}"
        )


def check_shape(path: Path, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise HistoryError(
            f"{path}: it has too many columns: {columns:,}, where the limit is {MOST_COLUMNS:,}. "
            "Save only those that are needed."
        )
    if rows * columns > MOST_CELLS:
        raise HistoryError(f"{path}: it has more than {MOST_CELLS:,} cells, the limit. {_ADVICE}")


def check_lines(path: Path, raw: bytes) -> None:
    longest, start = LONGEST_LINE_MB * 10**6, 0
    while len(raw) - start > longest:
        end = max(raw.rfind(ending, start, start + longest) for ending in (b"\n", b"\r"))
        if end < 0:
            line = raw.count(b"\n", 0, start) + 1
            raise HistoryError(
                f"{path}: line {line} is too long: the limit is {LONGEST_LINE_MB} MB. Each reading "
                "needs a line of its own."
            )
        start = end + 1
