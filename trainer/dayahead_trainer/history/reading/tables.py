"""Rows of text under their headers."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from dayahead.numerics.arrays import BoolArray
from dayahead_trainer.history.reading.notes import Ambiguous, Question

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
TIME_NAME = (
    r".*(time|date|datum|zeit|tijd|fecha|stamp|epoch|utc|start|period|last_changed).*|ts|t|dt|data"
)
_ENDING = (
    r"\b((period|intervall?)?end(ing|e|time|date|zeit\w*)?|eind(e|tijd|datum)?|slutt?(tid)?"
    r"|until|till?|to(?! (utc|gmt|local))|bis|tot|fine?|hasta|settlementdate)\b"
)
_STARTING = r"\b(from|start|begin|von|van)\b"


@dataclass(frozen=True)
class Header:
    """`texts` are all the cells above a column, such as its device, its name and its unit."""

    name: str
    texts: tuple[str, ...] = ()
    # From a column of units.
    unit: str = ""

    @cached_property
    def key(self) -> str:
        return plain_name(self.name)

    @property
    def names_an_end(self) -> bool:
        """Of a column of times, as period_end and DateTo do."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.name).lower()
        return bool(re.search(_ENDING, words) and not re.search(_STARTING, words))

    def answers_to(self, wanted: str) -> bool:
        return wanted == self.name or plain_name(wanted) in map(
            plain_name, (self.name, *self.texts)
        )


def plain_name(name: str) -> str:
    """
    >>> plain_name(" Wind Speed (km/h)")
    'wind_speed'
    """
    composed = unicodedata.normalize("NFC", name)
    return re.sub(r"[\s-]+", "_", re.sub(r"\(.*?\)|\[.*?\]", "", composed).strip().lower())


@dataclass(frozen=True)
class Table:
    """Rows of text by their line in the file. `preamble` is whatever stood above them.

    `stated` has what that gives as a row of names over a row of values. The rest is set where the
    layout or the program that wrote it tells: the `zone`, where the `stamps` lie, whether they were
    made the `starts` of their intervals here, and the one column of `values`.
    """

    path: Path
    headers: list[Header]
    cells: pd.DataFrame
    preamble: str = ""
    separator: str | None = None
    stated: dict[str, str] = field(default_factory=dict)
    zone: tzinfo | None = None
    stamps: str | None = None
    starts: bool = False
    values: int | None = None

    def named(self, pattern: str) -> list[int]:
        fits = re.compile(pattern).fullmatch
        return [at for at, header in enumerate(self.headers) if fits(header.key)]

    def sample(self, column: int) -> pd.Series:
        """Some filled cells from all through the column."""
        cells = self.cells[column]
        cells = cells[cells != ""]
        return cells.iloc[:: max(len(cells) // 2000, 1)]

    def first_cells(self) -> list[str]:
        return self.cells.iloc[0].tolist()

    def require(
        self, right: BoolArray, column: int, complaint: str, question: Question | None = None
    ) -> None:
        if not right.all():
            row = int(np.argmin(right))
            raise Ambiguous(
                f"{self.path}, line {self.cells.index[row]}: {self.headers[column].name} "
                f"{self.cells[column].iloc[row]!r:.60} {complaint}.",
                question,
            )
