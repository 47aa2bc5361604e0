"""The series in some files, whether each has a column, a label in long form, or a row a day."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY
from dayahead.basics.units import Conversion, spelled
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.history import HistorySection
from dayahead_trainer.history.reading.dates import parse_piece
from dayahead_trainer.history.reading.grids import TEXT, files_of, read_grids
from dayahead_trainer.history.reading.numbers import decimal_mark, holds_numbers, read_numbers
from dayahead_trainer.history.reading.stamps import (
    ISSUED,
    Stamps,
    date_order,
    find_stamps,
    localised,
)
from dayahead_trainer.history.reading.tables import Header, Table, table_of

MOST_LABELS = 500
_LABEL = (
    r"entity(_id)?|_?field|variable|name|sensor|metric|series|channel|parameter|quantity|tag|key"
    r"|(device|inverter|source|meter)(_?(id|key|name))?|id|type"
)
_VALUE = r"state|_?value|val|reading|wert|mean"
_UNIT_COLUMN = r"(.*\.)?(units?|unit_of_measurement|uom|einheit)"
_BOOKKEEPING = r"index|id|row|no\.?|#|nr\.?|table|__index_level_0__|unnamed.*"


@dataclass(frozen=True)
class Reader:
    """What the files of one key have in common. `notes` gathers what was inferred."""

    options: HistorySection
    zone: str
    order: str | None
    mark: str | None
    notes: list[str]

    def times(self, stamps: Stamps, rows: slice | IntArray = slice(None)) -> FloatArray:
        times = stamps.clock_times(self.order)[rows]
        offsets = stamps.offsets[rows]
        if not (naive := np.isnan(offsets)).any():
            return times - offsets
        table, column = stamps.table, stamps.columns[0]
        in_utc = re.search(
            r"(?i)(\b|_)(utc|gmt)\b(?! ?[+-])", " ".join(table.headers[column].texts)
        )
        zone = self.options.timezone or ("UTC" if in_utc else self.zone)
        times[naive], times[~naive] = localised(times[naive], zone), (times - offsets)[~naive]
        if not self.options.timezone:
            self.note(f"Times with no offset are taken as {zone}; history.timezone changes that.")
            real = np.ones(len(stamps.seconds), bool)
            real[rows] = np.isfinite(times)
            table.require(
                real,
                column,
                f"never happened in {zone}. Set history.timezone to the logger's zone (such as "
                f'"UTC", or "Etc/GMT-1" for UTC+1 all year), or to "{zone}" to skip such rows',
            )
        elif np.isnan(times).any():
            self.note(
                f"{table.path.name}: skipped {np.isnan(times).sum()} rows whose time never "
                f"happened in {zone}."
            )
        return times

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Column:
    """One series of one file. It is parsed only if it is used."""

    header: Header
    stamps: Stamps
    _times: Callable[[], FloatArray]
    _numbers: Callable[[], tuple[FloatArray, str | None]]
    issued: Callable[[], FloatArray] | None = None

    @property
    def path(self) -> Path:
        return self.stamps.table.path

    @cached_property
    def times(self) -> FloatArray:
        return self._times()

    @cached_property
    def values(self) -> FloatArray:
        return self._parsed[0]

    @cached_property
    def _parsed(self) -> tuple[FloatArray, str | None]:
        return self._numbers()

    def header_unit(self, units: dict[str, Conversion]) -> str | None:
        """From brackets, a row of units, or a word of the name, as in power_kw."""
        for text in self.header.texts[::-1] or (self.header.name,):
            words = [
                *re.findall(r"[(\[](.*?)[)\]]", text),
                text,
                *re.split(r"[\s_.,:/-]+", text)[::-1],
            ]
            if found := next(filter(None, (spelled(word, units) for word in words)), None):
                return found
        return None

    def unit(self, units: dict[str, Conversion]) -> str | None:
        return spelled(self._parsed[1] or "", units) or self.header_unit(units)


def read_columns(
    paths: Sequence[Path], key: str, options: HistorySection, zone: str, notes: list[str]
) -> list[list[Column]]:
    """For each table in the files, its series."""
    tables: list[Table] = []
    for path in files_of(paths, key):
        grids = read_grids(path, options)
        found = [table for grid in grids if (table := table_of(grid))]
        if not found and any(len(grid.cells) > 1 for grid in grids):
            raise HistoryError(
                f"{path}: found no rows that start with a time, as in 2019-03-01T08:00:00Z,12.5."
            )
        tables += map(_with_one_row_a_time, found)
    all_stamps = [find_stamps(table, options.time_column) for table in tables]
    mark = options.decimal or decimal_mark(tables)
    reader = Reader(options, zone, date_order(all_stamps, options.date_order), mark, notes)
    return [list(_columns(stamps, reader)) for stamps in all_stamps]


def _with_one_row_a_time(table: Table) -> Table:
    """Unfold a table that has a row for each day and a column for each time of day."""
    pieces = {at: parse_piece(header.name) for at, header in enumerate(table.headers)}
    clocks = {
        at: p.seconds for at, p in pieces.items() if p and not p.fields and p.seconds is not None
    }
    if len(clocks) < 12:
        return table
    seconds, others = np.array([*clocks.values()]), [at for at in pieces if at not in clocks]
    ending = seconds[0] > 0 and seconds[-1] % DAY == 0
    starts = np.append(0, seconds[:-1]) if ending else seconds
    labels = [f"{int(start // 3600)}:{int(start % 3600 // 60):02d}" for start in starts]
    cells = table.cells[others].iloc[np.repeat(np.arange(len(table.cells)), len(clocks))]
    cells.columns = range(len(others))
    cells[len(others)] = pd.array(labels * len(table.cells), TEXT)
    cells[len(others) + 1] = pd.array(table.cells[list(clocks)].to_numpy().ravel(), TEXT)
    headers = [*(table.headers[at] for at in others), Header("clock"), Header("value")]
    return replace(table, headers=headers, cells=cells)


def _columns(stamps: Stamps, reader: Reader) -> Iterator[Column]:
    table = stamps.table
    issued = table.named(ISSUED)
    others = [at for at in table.cells if at not in (*stamps.columns, *issued)]
    label = _label_column(stamps, others, bool(issued))
    skipped = (label, *table.named(_BOOKKEEPING))
    numeric = [
        at
        for at in others
        if at not in skipped and holds_numbers(table, at) and not _is_row_number(table, at)
    ]
    groups: dict[str, slice | IntArray] = {"": slice(None)}
    if label is not None:
        groups = pd.Series(np.arange(len(table.cells))).groupby(table.cells[label].array).indices
        numeric = [at for at in table.named(_VALUE) if at in others][:1] or numeric
    for name, rows in groups.items():
        part = table if label is None else replace(table, cells=table.cells.iloc[rows])
        times = cache(partial(reader.times, stamps, rows))
        runs = cache(partial(_issued, table, issued[0], reader, rows)) if issued else None
        units = [part.cells[at].iloc[0] for at in table.named(_UNIT_COLUMN)]
        for at in (at for at in numeric if label is None or holds_numbers(part, at)):
            header = table.headers[at]
            texts = (*(header.texts or (header.name,)), *units)
            if name:
                lone = at in table.named(_VALUE) or len(numeric) == 1
                header, texts = Header(name if lone else f"{name} {header.name}"), (name, *texts)
            numbers = partial(read_numbers, part, at, reader.mark)
            yield Column(Header(header.name, texts), stamps, times, numbers, runs)


def _issued(table: Table, column: int, reader: Reader, rows: slice | IntArray) -> FloatArray:
    return reader.times(Stamps.of(table, column), rows)


def _is_row_number(table: Table, column: int) -> bool:
    top = table.cells[column].iloc[:20].tolist()
    counting = [[str(first + n) for n in range(len(top))] for first in (0, 1)]
    return column == 0 and table.headers[0].name == "column 1" and top in counting


def _label_column(stamps: Stamps, others: list[int], has_runs: bool) -> int | None:
    """The column that says which series a row is of, if the table is in long form."""
    table = stamps.table
    named = [at for at in table.named(_LABEL) if at in others]
    worded = [
        at for at in others if not holds_numbers(table, at) and at not in table.named(_UNIT_COLUMN)
    ]
    if not named and not worded:
        return None
    rows = pd.DataFrame({"date": stamps.date_of_row, "clock": stamps.seconds})
    repeats = rows.duplicated().mean()
    for at in (*named, *worded) if repeats > 0.1 and not has_runs else ():
        labels = table.cells[at]
        if (
            labels.nunique() <= MOST_LABELS
            and rows.assign(label=labels.array).duplicated().mean() < repeats / 2
        ):
            return at
    if table.named(_VALUE):
        return next(
            (at for at in named if at in worded and table.cells[at].nunique() <= MOST_LABELS), None
        )
    return None
