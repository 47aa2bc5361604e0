"""A file's cells as text, headers and all."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

import pandas as pd

from dayahead_trainer.history.reading.limits import check_shape

TEXT = pd.StringDtype("pyarrow")


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, indexed by their line in the file. Only text files have a `separator`."""

    path: Path
    cells: pd.DataFrame
    separator: str | None = None

    @classmethod
    def of_rows(cls, path: Path, rows: Sequence[Sequence[Any]]) -> Self:
        check_shape(path, len(rows), max(map(len, rows), default=0))
        columns = zip_longest(*([*map(_as_text, row)] for row in rows), fillvalue="")
        return cls.trimmed(path, pd.DataFrame(dict(enumerate(map(list, columns))), dtype=TEXT))

    @classmethod
    def trimmed(cls, path: Path, cells: pd.DataFrame, separator: str | None = None) -> Self:
        columns = [cells[name].fillna("").str.strip(" \t\xa0\u200b\ufeff") for name in cells]
        kept = [column for column in columns if (column != "").any()]
        cells = pd.DataFrame(dict(enumerate(kept)))
        cells.index += 1
        return cls(path, cells, separator)


def _as_text(value: Any) -> str:
    if isinstance(value, datetime):
        # A spreadsheet's times are fractions of a day, and may be a millisecond short.
        return pd.Timestamp(value).round("s").isoformat()
    return value.isoformat() if isinstance(value, time) else "" if value is None else str(value)
