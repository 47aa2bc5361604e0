"""The series in a table, whether each has a column or a label in long form."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.site.history import ReadingKeys
from dayahead_trainer.history.reading.labels import VALUE, device_column, label_column
from dayahead_trainer.history.reading.numbers import holds_numbers, read_numbers
from dayahead_trainer.history.reading.sources import Source
from dayahead_trainer.history.reading.stamps import ISSUED, Stamps
from dayahead_trainer.history.reading.tables import Header, Table
from dayahead_trainer.history.reading.timing import Timing
from dayahead_trainer.history.reading.units import looks_like_a_unit, meter_unit, stated_unit

_UNIT_WORDS = r"units?(_of_measure(ment)?)?|uom|einheit|eenheid|unit[ée]|unidad|unit[àa]"
_BOOKKEEPING = r"index|id|row|no\.?|#|nr\.?|table|__index_level_0__|unnamed.*"


@dataclass(frozen=True, eq=False)
class Column:
    """One series of one file, or of several `parts`. It is parsed only if it is used."""

    header: Header
    timing: Timing
    _times: Callable[[], FloatArray]
    _numbers: Callable[[], tuple[FloatArray, str | None]]
    issued: Callable[[], FloatArray] | None = None
    parts: tuple["Column", ...] = ()
    # The inverter that it is of, if the file says.
    device: str = ""

    @classmethod
    def joined(cls, columns: Sequence[Self]) -> "Column":
        """Their rows one after another. They must have one unit."""
        times, values = (
            np.concatenate([getattr(each, what) for each in columns])
            for what in ("times", "values")
        )
        header, timing = columns[0].described, columns[0].timing
        return cls(header, timing, lambda: times, lambda: (values, None), parts=tuple(columns))

    @property
    def stamps(self) -> Stamps:
        return self.timing.stamps

    @property
    def source(self) -> Source:
        return self.timing.source

    @property
    def keys(self) -> ReadingKeys:
        return self.source.keys

    @property
    def path(self) -> Path:
        return self.stamps.table.path

    @cached_property
    def times(self) -> FloatArray:
        return self._times()

    @cached_property
    def cadence(self) -> float:
        """Rows with no value still show how long the intervals are."""
        gaps = np.diff(np.unique(self.times[np.isfinite(self.times)]))
        return float(np.median(gaps)) if len(gaps) else 0.0

    @cached_property
    def values(self) -> FloatArray:
        """Whoever asks for them uses them, so the file has then given readings."""
        values = self._parsed[0]
        self.source.accounted_for |= bool(np.isfinite(values).any())
        return values

    @property
    def described(self) -> Header:
        """The header, with the unit that the cells carry."""
        return replace(self.header, unit=self._parsed[1] or self.header.unit)

    @cached_property
    def _parsed(self) -> tuple[FloatArray, str | None]:
        return self._numbers()


def columns_of(timing: Timing, mark: str | None) -> Iterator[Column]:
    """`mark` is the decimal mark."""
    stamps, table = timing.stamps, timing.stamps.table
    issued, units = table.named(ISSUED), _unit_columns(table)
    others = [at for at in table.cells if at not in (*stamps.columns, *issued)]
    label = label_column(stamps, [at for at in others if at not in units], bool(issued))
    devices = device_column(table, label)
    skipped, values = (label, devices, *table.named(_BOOKKEEPING)), table.named(VALUE)
    numeric = [
        at
        for at in others
        if at not in skipped and holds_numbers(table, at) and not _is_row_number(table, at)
    ]
    groups: dict[str, slice | IntArray] = {"": slice(None)}
    if label is not None:
        groups = pd.Series(np.arange(len(table.cells))).groupby(table.cells[label].array).indices
        numeric = [at for at in values if at in others][:1] or numeric
    numeric = numeric if table.values is None else [table.values]
    issues = replace(timing, stamps=Stamps.of(table, issued[0])) if issued else None
    for name, rows in groups.items():
        part = table if label is None else replace(table, cells=table.cells.iloc[rows])
        times = cache(partial(timing.times, rows))
        runs = cache(partial(issues.times, rows)) if issues else None
        for at in (at for at in numeric if label is None or holds_numbers(part, at)):
            header = table.headers[at]
            # Of several columns of units, each follows its values.
            beside = units if len(units) == 1 else [each for each in units if each == at + 1]
            texts = header.texts or (header.name,)
            if name:
                lone = at in values or len(numeric) == 1
                header, texts = Header(name if lone else f"{name} {header.name}"), (name, *texts)
            unit = next((cell for each in beside for cell in part.sample(each).iloc[:1]), "")
            if len(numeric) > 1 and stated_unit(replace(header, texts=texts)):
                beside, unit = [], ""
            header = Header(header.name, texts, unit or header.unit)
            if len(numeric) == 1 and not stated_unit(header):
                header = replace(header, unit=_unit_above(table))
            numbers = partial(_numbers, part, at, mark, beside)
            device = "" if devices is None else part.cells[devices].iloc[0]
            yield Column(header, timing, times, numbers, runs, device=device)


def _numbers(
    table: Table, column: int, mark: str | None, beside: list[int]
) -> tuple[FloatArray, str | None]:
    """A column of units may change from row to row."""
    values, unit = read_numbers(table, column, mark)
    if not beside:
        return values, unit
    cells, known = table.cells[beside[0]], np.isfinite(values)
    if len(written := [each for each in cells[known].unique() if each]) < 2:
        return values, unit
    first, factors = meter_unit(written[0]), {written[0]: 1.0, "": 1.0}
    for each, other in zip(written, map(meter_unit, written), strict=True):
        if first and other and other.energy == first.energy:
            factors[each] = other.factor / first.factor
    complaint = f"is another sort of unit than {written[0]!r} above it"
    table.require(cells.isin([*factors]).to_numpy(bool) | ~known, beside[0], complaint)
    return values * cells.map(factors).to_numpy(float, na_value=np.nan), written[0]


def _unit_columns(table: Table) -> list[int]:
    """A unit may also be one of a plant's generators, which has a number."""
    surely = table.named(rf"(.*\.)?({_UNIT_WORDS})")
    cells = {at: "".join(table.sample(at).iloc[:1]) for at in table.named(rf".*({_UNIT_WORDS})")}
    return [
        at
        for at, cell in cells.items()
        if looks_like_a_unit(cell) or (at in surely and not re.search(r"\d$", cell))
    ]


def _unit_above(table: Table) -> str:
    said = re.findall(rf"(?im)\b(?:{_UNIT_WORDS})[:= ]+(\S+) *$", table.preamble)
    stated = (unit for name, unit in table.stated.items() if re.fullmatch(_UNIT_WORDS, name))
    return next(filter(looks_like_a_unit, (*(each[-1] for each in said), *stated)), "")


def _is_row_number(table: Table, column: int) -> bool:
    if column or table.headers[0].name != "column 1":
        return False
    top = table.cells[column].iloc[:20].tolist()
    return top in [[str(first + n) for n in range(len(top))] for first in (0, 1)]
