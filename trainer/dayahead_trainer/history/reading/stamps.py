"""Turn a table's time columns into seconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead_trainer.history.reading.dates import (
    Piece,
    epoch_unit,
    is_serial,
    looks_like_time,
    parse_piece,
)
from dayahead_trainer.history.reading.notes import Ambiguous, Question, listed
from dayahead_trainer.history.reading.tables import NUMBER, TIME_NAME, Table

ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
ISSUED = r"issued?(_?(at|time))?|(forecast_)?(run|reference)_?time"
_HOUR_NAME = r"(delivery_?)?hour(_?(end|beginn)ing)?|hr|he|stunde|hora|ora|uur"
_COUNTED_NAME = rf"{TIME_NAME}|index|column_1|__index_level_0__"
# A spreadsheet's time of day.
_FRACTION = r"0([.,]\d+)?|1([.,]0+)?"
_PARTS = ("year", "month", "day", "hour", "minute")
_FIRST_DAY, _SPREADSHEET_1970 = date(1970, 1, 1).toordinal(), 25569
_EXAMPLE = "is not a date and time, such as 2019-03-01T08:00:00Z"


@dataclass(frozen=True)
class Stamps:
    """Each row's date (a place in `dates`), seconds from its midnight, and offset or NaN."""

    table: Table
    columns: tuple[int, ...]
    dates: list[Piece]
    date_of_row: IntArray
    seconds: FloatArray
    offsets: FloatArray
    # Whether hours that were counted from 1 have been made the starts of their intervals.
    starts: bool = False
    # Whether its days run up to 24:00.
    ends: bool = False

    @classmethod
    def of(cls, table: Table, column: int) -> Self:
        text = table.cells[column]
        counted = _counted(table, column)
        if counted is None:
            counted = _iso(text)
        if counted is not None:
            midnight = [Piece((1970, 1, 1))]
            return cls(table, (column,), midnight, np.zeros(len(text), np.int64), *counted)
        # A long file has few distinct dates and few distinct times of day.
        clock = r"[ T]\d\d?:\d\d.*$"
        heads, dates = _pieces(text.str.replace(clock, "", regex=True))
        tails, clocks = _pieces(text.str.replace(r"^.*?[ T](\d\d?:\d\d)", r"\1", regex=True))
        if not all(d and d.fields for d in dates) or not all(clocks):
            tails, clocks = heads, dates = _pieces(text)
        table.require(np.array([bool(d and d.fields) for d in dates])[heads], column, _EXAMPLE)
        seconds, offsets = _clock_parts(clocks)[tails].T
        seconds, days = np.nan_to_num(seconds), [d for d in dates if d]
        return cls(table, (column,), days, heads, seconds, offsets, ends=_run_to_24(seconds))

    @property
    def dates_only(self) -> bool:
        return not (self.seconds % DAY).any()

    def with_clock(self, column: int) -> Self:
        """With the time of day from a column of its own."""
        text, starts = self.table.cells[column], False
        if text.str.fullmatch(r"\d\d?").all():
            hours = text.astype(float).to_numpy()
            self.table.require(hours <= 25, column, "is not an hour of the day")
            days = self.date_of_row * DAY + self.seconds
            # The day on which the clocks go back has its third hour twice.
            hours = hours - (np.isin(days, days[hours == 25]) & (hours > 3))
            starts = bool(hours.max() == 24)
            seconds, offsets = HOUR * (hours - starts), self.offsets
        elif text.str.fullmatch(_FRACTION).all():
            fractions = text.str.replace(",", ".").astype(float).to_numpy()
            seconds, offsets = (fractions * DAY).round(), self.offsets
        else:
            places, clocks = _pieces(text)
            seconds, offsets = _clock_parts(clocks)[places].T
            self.table.require(np.isfinite(seconds), column, "is not a time of day")
        return replace(
            self,
            columns=(*self.columns, column),
            seconds=self.seconds + seconds,
            offsets=offsets,
            starts=starts,
            ends=_run_to_24(seconds),
        )

    @cached_property
    def cadence(self) -> float:
        """The usual time between rows, whichever way the dates are read; 0 for a single time."""
        gaps = [0.0]
        for order in self.possible_orders() if not all(d.settled for d in self.dates) else {None}:
            steps = np.diff(np.unique(self.clock_times(order)))
            gaps.append(float(np.median(steps)) if len(steps) else 0.0)
        return min(filter(None, gaps), default=0.0)

    def possible_orders(self) -> set[str]:
        """Two-digit years come first only if nothing else fits."""
        unsettled = [piece.fields for piece in self.dates if not piece.settled]
        fitting = {name for name, order in ORDERS.items() if all(_day(f, order) for f in unsettled)}
        return fitting - {"year-first"} or fitting if unsettled else set(ORDERS)

    def clock_times(self, order: str | None) -> FloatArray:
        """The times as written, as if they were UTC."""
        days = [
            _day(piece.fields, ORDERS["year-first" if piece.settled else order or "day-first"])
            for piece in self.dates
        ]
        days_of_rows = np.array(days, float)[self.date_of_row]
        self.table.require(days_of_rows > 0, self.columns[0], "is not a date that exists")
        return _with_days_ending_at_midnight((days_of_rows - _FIRST_DAY) * DAY + self.seconds)


def find_stamps(table: Table, named: str | None) -> Stamps:
    if all(table.named(part) for part in _PARTS[:4]) and not named:
        return _of_parts(table)
    issued = table.named(ISSUED)
    timely = [at for at in table.cells if at not in issued and _holds_times(table, at)]
    if named:
        timely = [at for at, header in enumerate(table.headers) if header.answers_to(named)]
    if not timely:
        names = [header.name for header in table.headers]
        raise Ambiguous(
            f"{table.path}: found no times. Set history.time_column to one of {listed(names)}.",
            Question("time_column", names),
        )
    best = (r"_?time(stamp)?|date.?time", ".*utc.*", ".*(start|from|begin).*|von", TIME_NAME)
    column = next((at for form in best for at in table.named(form) if at in timely), timely[0])
    stamps = Stamps.of(table, column)
    # Of a start's and an end's time of day, the one that goes with this date.
    ending = table.headers[column].names_an_end
    others = sorted(table.cells, key=lambda at: table.headers[at].names_an_end != ending)
    for other in others if stamps.dates_only else ():
        pieces = [parse_piece(cell) for cell in table.cells[other].iloc[:20].tolist() if cell]
        clocks = pieces and all(piece and not piece.fields for piece in pieces)
        name = table.headers[other].key
        if re.fullmatch("time|zeit|uhrzeit", name):
            clocks = clocks or table.sample(other).str.fullmatch(_FRACTION).all()
        if other != column and (clocks or re.fullmatch(_HOUR_NAME, name)):
            return stamps.with_clock(other)
    return stamps


def date_order(all_stamps: Sequence[Stamps], given: str | None) -> str | None:
    """The one order that fits every file, or that a header such as DD/MM/YYYY states."""
    open_ones = [stamps for stamps in all_stamps if not all(d.settled for d in stamps.dates)]
    if given or not open_ones:
        return given
    fitting = set.intersection(*(stamps.possible_orders() for stamps in open_ones))
    first = open_ones[0]
    if len(fitting) > 1 and (
        said := re.search(r"(?i)\b(dd|mm|tt)\W(mm|dd)\W[yj]{2}", first.table.preamble)
    ):
        return "month-first" if said[1].lower() == "mm" else "day-first"
    if len(fitting) > 1:
        advice = 'Set history.date_order to "day-first" or "month-first"'
        settled = np.array([piece.settled for piece in first.dates])[first.date_of_row]
        first.table.require(
            settled,
            first.columns[0],
            f"could have the day or the month first. {advice}",
            Question("date_order", ("day-first", "month-first")),
        )
    return next(iter(fitting), None)


def _holds_times(table: Table, column: int) -> bool:
    cells = table.cells[column].iloc[:30].tolist()
    cells = [cell for cell in cells if cell]
    if cells and all(re.fullmatch(NUMBER, cell.replace(",", ".")) for cell in cells):
        by_name = re.fullmatch(_COUNTED_NAME, table.headers[column].key)
        return bool(by_name) and (looks_like_time(cells[0]) or is_serial(cells[0]))
    return sum(map(looks_like_time, cells)) > len(cells) / 2


def _counted(table: Table, column: int) -> tuple[FloatArray, FloatArray] | None:
    """Seconds and offsets from stamps that count from 1970, or a spreadsheet's days."""
    text = table.cells[column].str.replace(",", ".", regex=False)
    numeric = text.str.fullmatch(NUMBER).to_numpy(bool)
    compact = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"
    if numeric.mean() < 0.5 or text.str.fullmatch(compact).all():
        return None
    table.require(numeric, column, _EXAMPLE)
    values = text.astype("float64[pyarrow]").to_numpy(float)
    if unit := epoch_unit(float(np.median(values))):
        return (values * unit).round(3), np.zeros(len(values))
    table.require(np.full(len(values), 30_000 < np.median(values) < 65_000), column, _EXAMPLE)
    return ((values - _SPREADSHEET_1970) * DAY).round(), np.full(len(values), np.nan)


def _iso(text: pd.Series) -> tuple[FloatArray, FloatArray] | None:
    for zone, offset in (("UTC", 0.0), (None, np.nan)):
        with suppress(pa.ArrowInvalid):
            micro = pa.array(text).cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy()
            return micro / 1e6, np.full(len(text), offset)
    return None


def _of_parts(table: Table) -> Stamps:
    columns = tuple(found[0] for part in _PARTS if (found := table.named(part)))
    for column in columns:
        table.require(
            table.cells[column].str.fullmatch(r"\d+").to_numpy(bool),
            column,
            "is not a whole number",
        )
    parts = table.cells[list(columns)].astype(int).to_numpy()
    dates, places = np.unique(parts[:, :3], axis=0, return_inverse=True)
    parts[:, 3] -= (from_one := parts[:, 3].max() == 24)
    seconds = parts[:, 3:] @ np.array([HOUR, MINUTE], float)[: len(columns) - 3]
    pieces = [Piece(tuple(fields)) for fields in dates.tolist()]
    offsets = np.full(len(places), np.nan)
    return Stamps(table, columns, pieces, places, seconds, offsets, bool(from_one))


def _run_to_24(seconds: FloatArray) -> bool:
    return bool((seconds == DAY).any() and seconds.all())


def _with_days_ending_at_midnight(times: FloatArray) -> FloatArray:
    """Some write 00:00 for 24:00, with the date of the day that it ends."""
    if len(times) < 3 or not times[0] % DAY:
        return times
    before, after = np.append(-np.inf, times[:-1]), np.append(times[1:], np.inf)
    closing = (times % DAY == 0) & (before >= times + DAY - HOUR) & (before < times + DAY)
    return times + DAY * (closing & (after > before))


def _pieces(text: pd.Series) -> tuple[IntArray, list[Piece | None]]:
    places, distinct = pd.factorize(text)
    return places, [parse_piece(each) for each in distinct]


def _clock_parts(clocks: list[Piece | None]) -> FloatArray:
    return np.array([(c.seconds, c.offset) if c else (None, None) for c in clocks], float)


def _day(fields: tuple[int, ...], order: tuple[int, int, int]) -> int:
    """The date's ordinal, or 0 if there is no such date."""
    year, month, day = (fields[place] for place in order)
    try:
        return date(
            year + (2000 if year < 70 else 1900 if year < 100 else 0), month, day
        ).toordinal()
    except (ValueError, OverflowError):
        return 0
