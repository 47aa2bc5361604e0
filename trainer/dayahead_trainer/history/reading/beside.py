"""The columns beside the meter's: a battery, a load, the grid, and whether output was held down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.series import included_series
from dayahead.basics.timeline import HOUR
from dayahead.facts import AVAILABLE, BATTERY_SOC, LIMIT, STATES, column_of
from dayahead.quality.impossible import beside_problem, possible_beside
from dayahead.site import Site
from dayahead.site.history import ReadingKeys
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.converting import column_series
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.units import stated_unit
from dayahead_trainer.history.series import Series

# With more impossible values than this share, the column is something else than its name says.
MOST_IMPOSSIBLE = 0.2


def beside_series(
    site: Site, tables: Sequence[list[Column]], notes: Notes
) -> tuple[dict[str, Series], list[list[Column]]]:
    """The series, and the tables without their columns. Each may have a file of its own."""
    found: dict[str, list[Series]] = {}
    rest = [[column for column in columns if not _series_of(site, column)] for columns in tables]
    if all(column.header.key in (LIMIT, AVAILABLE) for columns in rest for column in columns):
        return {}, list(tables)  # so the meter is one of them, whatever it is called
    for column in (column for columns in tables for column in columns):
        if name := _series_of(site, column):
            try:
                series = _read(site, name, column, notes)
                found.setdefault(name, []).append(series)
            except HistoryError as error:
                if name in map(included_series, site.meter.includes):
                    raise
                notes.warn(f"{error} The column {column.header.name!r} is left out.")
    return {name: Series.joined(parts) for name, parts in found.items()}, rest


def _series_of(site: Site, column: Column) -> str | None:
    if any(map(column.header.answers_to, column.keys.meter_column)):
        return None
    renamed = (to for name, to in column.keys.columns.items() if column.header.answers_to(name))
    return site.beside_meter.get(next(renamed, column.header.key))


def _read(site: Site, name: str, column: Column, notes: Notes) -> Series:
    """Stamps are placed as the meter's are. Unit and sign are the column's own."""
    unit = None if name in STATES else stated_unit(column.described)
    if isinstance(unit, str):
        raise HistoryError(f"{column.path}: {column.header.name!r} can't be in {unit}.")
    energy = bool(unit and unit.energy)
    keys = ReadingKeys(
        meter_unit="kWh" if energy else "kW",
        meter_type="energy" if energy else "power",
        meter_sign="positive",
    )
    gaps = np.diff(np.unique(column.times[np.isfinite(column.times + column.values)]))
    # A state is often logged only as it changes.
    sparse = name in STATES and len(gaps) and (np.median(gaps) > HOUR or _is_irregular(column))
    series = column_series(site, column, keys, bool(sparse) or site.meter.on_change, notes)
    series = replace(series, values=series.values * (unit.factor if unit else 1))
    if name == BATTERY_SOC and 0 < series.values.max(initial=0) <= 1:
        raise HistoryError(f"{column.path}: battery_soc never passes 1, but must be a percentage.")
    low, high = possible_beside(name)
    real = (series.values >= low) & (series.values <= high)
    if (~real).sum() > MOST_IMPOSSIBLE * np.count_nonzero(series.values):
        problem = beside_problem(name, float(series.values[~real][0]))
        raise HistoryError(f"{column.path}: {problem}.")
    if column.header.key != column_of(name):
        notes.say(f"{column.header.name!r} is read as {column_of(name)}.")
    return series.where(real)


def _is_irregular(column: Column) -> bool:
    gaps = np.diff(np.unique(column.times[np.isfinite(column.times)]))
    return bool((np.abs(gaps - np.median(gaps)) > 0.1 * np.median(gaps)).mean() > 0.3)
