"""Choose the meter's column, and turn it into mean power from the start of each interval."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import did_you_mean
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.basics.units import ENERGY, POWER
from dayahead.facts import AVAILABLE, LIMIT
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead.slots.counters import counter_power
from dayahead.slots.readings import LONGEST_UNCHANGED, interval_means
from dayahead.slots.streams import FASTEST_RISE
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.series import Series

UNITS = POWER | ENERGY
_MADE = r"produ|generat|(\b|_)pv|solar|yield|ertrag|erzeug|opwek"
_USED = r"consum|verbrauch|load|demand|usage"
_NOT_THE_PLANT = r"export|import|grid|netz|batter|(\b|_)dc|reactive|forecast|limit|factor"
_SMA = "Version CSV"


def meter_series(site: Site, tables: Sequence[list[Column]], notes: list[str]) -> Series:
    """Where files overlap, the later one stays. Several named columns are summed."""
    wanted = site.history.meter_column
    if not any(tables):
        raise HistoryError(f"{site.history.meter[0]}: there are no readings.")
    parts = [_named(tables, name) for name in wanted] or [
        [_likeliest(site, columns, notes) for columns in tables if columns]
    ]
    series = [
        Series.joined([column_series(site, column, notes) for column in part]) for part in parts
    ]
    if len(series) == 1:
        return series[0]
    step = site.timeline.step
    first, last = min(s.times[0] for s in series), max(s.times[-1] for s in series)
    slots = np.arange(first // step * step, last + 1, step).astype(np.int64)
    return Series.of(
        slots.astype(float), np.sum([each.measured(slots, step) for each in series], axis=0)
    )


def _named(tables: Sequence[list[Column]], name: str) -> list[Column]:
    chosen = []
    for columns in tables:
        exact = [column for column in columns if column.header.name.lower() == name.lower()]
        found = exact or [column for column in columns if column.header.answers_to(name)]
        if len(found) > 1:
            raise _choice_needed(found, f"{name!r} fits several columns")
        chosen += found
    if not chosen:
        columns = next(filter(None, tables))
        hint = did_you_mean(name, [column.header.name for column in columns])
        raise _choice_needed(columns, f"no column of numbers is named {name!r}{hint}")
    return chosen


def _likeliest(site: Site, columns: list[Column], notes: list[str]) -> Column:
    found = [column for column in columns if column.header.key not in (LIMIT, AVAILABLE)]
    if len(found) == 1:
        return found[0]
    ours, others = (_USED, _MADE) if site.site.kind == "load" else (_MADE, _USED)
    if exact := [
        c for c in found if re.fullmatch(r"power_[km]?w|price|gridms\.totw", c.header.key)
    ]:
        found = exact
    else:
        found = [
            c
            for c in found
            if c.header_unit(UNITS) or re.search(f"power|energy|{ours}", c.header.key)
        ] or found
        plain = [c for c in found if not re.search(f"{others}|{_NOT_THE_PLANT}", c.header.key)]
        powers = [column for column in plain if column.header_unit(POWER)]
        # Beside its own counter, power is the finer record.
        if len(plain) == 2 and len(powers) == 1 and any(c.header_unit(ENERGY) for c in plain):
            plain = powers
        found = plain if len(plain) == 1 else found
    if len(found) != 1:
        raise _choice_needed(found or columns, "several columns could be the meter")
    if found[0].header.key not in ("power_kw", "price"):
        notes.append(f"The meter is {found[0].header.name!r}; history.meter_column changes that.")
    return found[0]


def _choice_needed(columns: list[Column], cause: str) -> HistoryError:
    names = ", ".join(f'"{column.header.name}"' for column in columns)
    return HistoryError(
        f"{columns[0].path}: {cause}. Set history.meter_column to one of {names}, "
        "or to a list of them, which are summed."
    )


def column_series(site: Site, column: Column, notes: list[str]) -> Series:
    options = site.history
    # Rows with no value still show how long the intervals are.
    real = np.isfinite(column.times)
    times, last = np.unique(column.times[real][::-1], return_index=True)
    values = column.values[real][::-1][last]
    if len(times) < real.sum():
        known = Series.of(column.times, column.values)
        values[np.searchsorted(times, known.times)] = known.values
    if not np.isfinite(values).any():
        return Series.of(times, values)
    unit = options.meter_unit or column.unit(UNITS)
    if site.site.kind == "price":
        unit = "kW"  # a price is taken as it is written
    values = _signed(site, column, values, notes) * UNITS[unit or "kW"][0]
    usual = (
        "power"
        if unit in POWER
        else "counter"
        if _counts_up(values)
        else "energy"
        if unit
        else "power"
    )
    form = options.meter_type or usual
    if not unit and form == "power" and re.search("energ|yield|ertrag", column.header.key):
        form = "energy"
    on_change = (
        site.meter.on_change
        or column.stamps.table.headers[column.stamps.columns[0]].key == "last_changed"
    )
    gaps = np.diff(times)
    if len(gaps) and np.median(gaps) > 1.1 * HOUR and not on_change:
        raise HistoryError(
            f"{column.path}: there is a reading every {np.median(gaps) / HOUR:.3g} hours, which "
            "is too "
            "coarse. Training needs one at least every hour: export the finest interval there is."
        )
    if (form, unit) != ("power", "kW") and not (options.meter_type and options.meter_unit):
        said = {"power": "power", "energy": "energy by interval", "counter": "a counter"}[form]
        assumed = "" if unit else ", since no unit is given"
        unit = unit or ("kW" if form == "power" else "kWh")
        notes.append(
            f"{column.header.name!r} is read as {said}, in {unit}{assumed}; history.meter_type "
            "and meter_unit change that."
        )
    if form == "counter":
        return _of_counter(site, Series.of(times, values))
    if on_change and form == "power":
        idle = (np.abs(values) < 1e-9) | site.meter.on_change
        held = np.minimum(np.append(gaps, 1), np.where(idle, LONGEST_UNCHANGED, HOUR))
        return _on_a_grid(times, times + held, values, site.timeline.step)
    lengths = (
        median_filter(np.append(gaps, gaps[-1:]), 7, mode="mirror")
        if len(gaps)
        else site.timeline.step
    )
    values = values * HOUR / lengths if form == "energy" else values
    return Series.of(times - lengths * _stamp_place(site, column, notes), values)


def _signed(site: Site, column: Column, values: FloatArray, notes: list[str]) -> FloatArray:
    sign = site.history.meter_sign
    low, high = np.nanquantile(values, [0.02, 0.98])
    # With a load or a battery in it, the reading may well be negative throughout.
    sign = sign or ("positive" if site.meter.includes else None)
    if sign is None and site.site.kind != "price" and low < 0 and high < -0.1 * low:
        notes.append(
            f"{column.header.name!r} is negative, so its sign is turned; history.meter_sign "
            "changes that."
        )
        sign = "negative"
    return 0.0 - values if sign == "negative" else values


def _counts_up(values: FloatArray) -> bool:
    """Output falls as often as it rises. A counter falls only when it is reset."""
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    falls, resets = changes < 0, known[1:] < 0.3 * known[:-1]
    rises = (changes > 0).sum()
    return bool(rises >= 6 and falls.sum() < 0.2 * rises and (falls & ~resets).sum() < 0.02 * rises)


def _stamp_place(site: Site, column: Column, notes: list[str]) -> float:
    place, table = site.history.stamps, column.stamps.table
    names = " ".join(table.headers[at].key for at in column.stamps.columns)
    if place is None and (
        _SMA in table.preamble or re.search(r"(\b|_)(end(ing|e)?|until|bis)(\b|_)", names)
    ):
        notes.append("Stamps are at the end of each interval; history.stamps changes that.")
        place = "end"
    return {"start": 0.0, "middle": 0.5, "end": 1.0}[place or "start"]


def _of_counter(site: Site, counter: Series) -> Series:
    times, step = counter.times, site.timeline.step
    if len(times) < 2:
        return counter.where(slice(0))
    rates = np.diff(counter.values) * HOUR / np.maximum(np.diff(times), step)
    # Bounded by the file itself too, so that a wrong unit is reported and not dropped as glitches.
    highest = max(FASTEST_RISE * (site.site.capacity_kw or 0), 3 * np.quantile(rates, 0.98))
    power = counter_power(times, counter.values, step, highest)
    regular = counter.cadence >= MINUTE and not (times % counter.cadence).any()
    if (np.diff(times) == counter.cadence).all() and counter.cadence >= step:
        return Series.of(times[:-1], power)
    return _on_a_grid(times[:-1], times[1:], power, max(counter.cadence, step) if regular else step)


def _on_a_grid(starts: FloatArray, ends: FloatArray, values: FloatArray, step: float) -> Series:
    edges = np.arange(starts[0] // step * step, ends[-1] + step, step)
    return Series.of(edges[:-1], interval_means(starts, ends, values, edges))
