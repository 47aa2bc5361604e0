"""A file of day-ahead and imbalance prices, read with no pandas."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import decode_text
from dayahead.basics.timeline import HOUR
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site import Site
from dayahead.slots.readings import interval_means

_SIDES = ("imbalance_short", "imbalance_long")
_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null")
_NEEDED = "It needs time, day_ahead, and either imbalance or imbalance_short and imbalance_long"
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?"


@dataclass(frozen=True)
class PriceFile:
    """For each interval: what a kWh of shortfall, and one of surplus, costs beyond the day-ahead.

    shortfall: imbalance_short - day_ahead        surplus: day_ahead - imbalance_long
    """

    starts: FloatArray
    ends: FloatArray
    costs: FloatArray

    @classmethod
    def of(cls, site: Site, path: Path | None = None, unit: str | None = None) -> Self | None:
        """The file that is named here or in `[nomination]`, if any is. Raises HistoryError."""
        keys = site.nomination
        if (path := path or (keys.prices if keys else None)) is None:
            return None
        try:
            starts, (day_ahead, short, long) = _read(path, site.timeline.zone)
        except OSError as error:
            raise HistoryError(f"{path}: can't read the prices: {error.strerror}.") from None
        except (ValueError, csv.Error) as error:
            raise HistoryError(f"{path}: {error}.") from None
        costs = np.array([short - day_ahead, day_ahead - long])
        per_kwh = 1 if (unit or (keys.price_unit if keys else "MWh")) == "kWh" else 1e-3
        return cls(starts, starts + _lengths(starts), costs * per_kwh)

    def penalties(self, slots: IntArray, step: int) -> FloatArray:
        edges = np.append(slots, slots[-1] + step).astype(float)
        near = slice(*np.searchsorted(self.starts, [edges[0] - HOUR, edges[-1]]))
        starts, ends = self.starts[near], self.ends[near]
        return np.array(
            [interval_means(starts, ends, c[near], edges, 1 - 1e-9) for c in self.costs]
        )


def _lengths(starts: FloatArray) -> FloatArray:
    """The shorter of the gaps beside each row, and at most an hour. So a missing row is a gap."""
    gaps = np.diff(starts, prepend=-np.inf, append=np.inf)
    return np.minimum(np.minimum(gaps[:-1], gaps[1:]), HOUR)


def _read(path: Path, zone: ZoneInfo) -> tuple[FloatArray, FloatArray]:
    """Each row's start, in order, and a row each for the day-ahead price and the two sides'."""
    try:
        text = decode_text(raw := path.read_bytes())
    except UnicodeError:
        text = decode_text(raw, "latin-1")
    lines = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").split("\n")
    first = next((n for n, line in enumerate(lines) if "day_ahead" in _name(line)), None)
    if first is None:
        raise ValueError(f"no header has the column day_ahead. {_NEEDED}")
    separator = max(",;\t|", key=lines[first].count)
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    header = [*map(_name, next(reader))]
    names = ["day_ahead", *(side if side in header else "imbalance" for side in _SIDES)]
    if not {"time", *names} <= {*header}:
        raise ValueError(f"its columns are {', '.join(header)}. {_NEEDED}")
    rows = [
        (first + reader.line_num, cells)
        for cells in ([cell.strip() for cell in row] for row in reader)
        if any(cells) and not cells[0].startswith("#") and [*map(_name, cells)] != header
    ]
    columns = [*map(header.index, names)]
    numbers = [row[at] for _, row in rows for at in columns if at < len(row)]
    found: dict[float, list[float]] = {}
    mark, before = _decimal_mark(numbers), 0.0
    for line, row in rows:
        try:
            if len(row) < len(header) - header[::-1].count("") or any(row[len(header) :]):
                raise ValueError(f"it has {len(row)} cells, and the header {len(header)}")
            before = _moment(row[header.index("time")], zone, before)
            prices = [_number(row[at], mark) for at in columns]
            if not np.array_equal(found.setdefault(before, prices), prices, equal_nan=True):
                raise ValueError("its time has other prices on an earlier line")
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if not found:
        raise ValueError("it has no rows")
    starts = sorted(found)
    return np.array(starts), np.array([found[start] for start in starts]).T


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def _moment(text: str, zone: ZoneInfo, before: float) -> float:
    """A time with no offset is local. An hour that a clock change repeats is told by its order."""
    try:
        given = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a time such as 2024-06-01 13:00") from None
    if given.tzinfo:
        return given.timestamp()
    first, second = (given.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return second if first <= before < second else first


def _decimal_mark(numbers: Sequence[str]) -> str:
    """The mark that some number shows to be the decimal one. `1,234` shows nothing."""
    shown = {
        match[1]
        for number in numbers
        if (match := re.search(r"([.,])(?:\d{1,2}|\d{4,})$", number))
        or (match := re.search(r"(?:[.,]\d{3}|\d{4}|^-?0)([.,])\d{3}$", number))
        if number.count(match[1]) == 1
    }
    if len(shown) > 1 or (not shown and any("," in number for number in numbers)):
        raise ValueError("its numbers don't show whether the decimal mark is a point or a comma")
    return shown.pop() if shown else "."


def _number(text: str, mark: str) -> float:
    if text.lower() in _BLANKS:
        return np.nan
    grouping = re.escape(",."[mark == ","])
    plain = re.sub(rf"(?<=\d)[{grouping} '](?=\d{{3}}(\D|$))", "", text).replace(mark, ".")
    if not re.fullmatch(_NUMBER, plain):
        raise ValueError(f"{text!r:.40} is not a price")
    return float(plain)
