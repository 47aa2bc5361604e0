"""The columns beside the meter's: a battery, a load, the grid, and whether output was held down."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import HOUR
from dayahead.basics.units import ENERGY, POWER
from dayahead.facts import AVAILABLE, BATTERY_SOC, LIMIT, STATES, column_of
from dayahead.quality.impossible import beside_problem, possible_beside
from dayahead.site import Site
from dayahead.slots.behind_meter import INCLUDED
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.meter import column_series
from dayahead_trainer.history.series import Series

# With more impossible values than this share, the column is something else than its name says.
MOST_IMPOSSIBLE = 0.2


def beside_series(
    site: Site, tables: Sequence[list[Column]], notes: list[str]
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
                if name in (INCLUDED[what] for what in site.meter.includes):
                    raise
                notes.append(f"WARNING: {error} The column {column.header.name!r} is left out.")
    return {name: Series.joined(parts) for name, parts in found.items()}, rest


def _series_of(site: Site, column: Column) -> str | None:
    if any(map(column.header.answers_to, site.history.meter_column)):
        return None
    renamed = (to for name, to in site.history.columns.items() if column.header.answers_to(name))
    return site.beside_meter.get(next(renamed, column.header.key))


def _read(site: Site, name: str, column: Column, notes: list[str]) -> Series:
    """Stamps are placed as the meter's are. Unit and sign are the column's own."""
    unit = "kW" if name in STATES else column.unit(POWER | ENERGY) or "kW"
    form = "energy" if unit in ENERGY else "power"
    own = {"meter_unit": unit, "meter_type": form, "meter_sign": "positive"}
    options = site.history.model_copy(update=own)
    gaps = np.diff(np.unique(column.times[np.isfinite(column.times + column.values)]))
    # A state is often logged only as it changes.
    sparse = name in STATES and len(gaps) and (np.median(gaps) > HOUR or _is_irregular(column))
    meter = site.meter.model_copy(update={"on_change": True}) if sparse else site.meter
    series = column_series(
        site.model_copy(update={"history": options, "meter": meter}), column, notes
    )
    if name == BATTERY_SOC and 0 < series.values.max(initial=0) <= 1:
        raise HistoryError(f"{column.path}: battery_soc never passes 1, but must be a percentage.")
    low, high = possible_beside(name)
    real = (series.values >= low) & (series.values <= high)
    if (~real).sum() > MOST_IMPOSSIBLE * np.count_nonzero(series.values):
        problem = beside_problem(name, float(series.values[~real][0]))
        raise HistoryError(f"{column.path}: {problem}.")
    if column.header.key != column_of(name):
        notes.append(f"{column.header.name!r} is read as {column_of(name)}.")
    return series.where(real)


def _is_irregular(column: Column) -> bool:
    gaps = np.diff(np.unique(column.times[np.isfinite(column.times)]))
    return bool((np.abs(gaps - np.median(gaps)) > 0.1 * np.median(gaps)).mean() > 0.3)
