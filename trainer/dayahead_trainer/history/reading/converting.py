"""Turn a column of power, energy or a counter into mean power from the start of each interval."""

import re

import numpy as np
from scipy.ndimage import median_filter

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead.site.history import ReadingKeys
from dayahead.slots.counters import counter_power
from dayahead.slots.readings import LONGEST_UNCHANGED, interval_means
from dayahead.slots.streams import FASTEST_RISE
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.files import COARSEST, too_coarse
from dayahead_trainer.history.reading.notes import Ambiguous, Notes, Question, listed
from dayahead_trainer.history.reading.placing import SHARES, stamp_place, with_hourly_means_placed
from dayahead_trainer.history.reading.timing import without_strays
from dayahead_trainer.history.reading.units import (
    METER_UNITS,
    Unit,
    has_possible_factor,
    meter_unit,
    stated_unit,
)
from dayahead_trainer.history.series import Series

_ENERGY_NAME = r"energ|yield|ertrag"
_POWER_NAME = r"^(?!.*(consum|usage)).*(power|leistung|puissance|poten[zc]|vermogen|(\b|_)pac)"
# Whoever wrote such a name most likely wrote the file for us.
_PLAIN_NAME = r"(?i)power|load|demand|value|column \d"
_FORMS = {"power": "power", "energy": "energy by interval", "counter": "a counter"}
_WHICH_UNIT = Question("meter_unit", METER_UNITS)
# If more of the readings than this have a rival at the same time, the rows are of several things.
MOST_CONTESTED = 0.2


def column_series(
    site: Site, column: Column, keys: ReadingKeys, on_change: bool, notes: Notes
) -> Series:
    times, values = _one_for_each_time(column, notes)
    if not np.isfinite(values).any():
        return Series.of(times, values)
    unit = _unit(site, column, keys, notes)
    values = _signed(site, column, keys, values, notes) * (unit.factor if unit else 1)
    states = column.stamps.table.headers[column.stamps.columns[0]].key == "last_changed"
    on_change &= not column.source.exported
    gaps, step = np.diff(times), site.timeline.step
    if column.cadence > COARSEST and not (on_change or states or column.source.exported):
        raise HistoryError(f"{column.path}: {too_coarse(column.cadence)}.")
    form = keys.meter_type or _form(column, unit, values)
    if unit is None:
        _tell_of_no_unit(site, column, form, values, bool(keys.meter_type or states), notes)
    elif (form, unit.name) != ("power", "kW") and not (keys.meter_type and keys.meter_unit):
        notes.say(
            f"{column.header.name!r} is read as {_FORMS[form]}, in {unit.name}; history.meter_type "
            "and meter_unit change that."
        )
    if form == "counter":
        return _of_counter(site, Series.of(times, values))
    if (on_change or states) and form == "power":
        if states:
            times = with_hourly_means_placed(column, times, values, site.site.kind == "pv", notes)
        longest = np.where((np.abs(values) < 1e-9) | on_change, LONGEST_UNCHANGED, HOUR)
        held = np.minimum(np.append(np.diff(times), 1), longest)
        return _on_a_grid(times, times + held, values, step)
    lengths = median_filter(np.append(gaps, gaps[-1:]), 7, mode="mirror") if len(gaps) else step
    values = values * HOUR / lengths if form == "energy" else values
    return Series.of(times - lengths * SHARES[stamp_place(column, notes)], values)


def counts_up(values: FloatArray) -> bool:
    """Output falls as often as it rises. A counter falls only when it is reset."""
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    falls, resets = changes < 0, known[1:] < 0.3 * known[:-1]
    rises = (changes > 0).sum()
    return bool(rises >= 6 and falls.sum() < 0.2 * rises and (falls & ~resets).sum() < 0.02 * rises)


def _one_for_each_time(column: Column, notes: Notes) -> tuple[FloatArray, FloatArray]:
    """Of two rows with one time, the later stays, unless it has no value."""
    real = np.isfinite(column.times) & without_strays(column.times, notes)
    stamps, every = column.times[real], column.values[real]
    times, places = np.unique(stamps, return_inverse=True)
    values, known = np.full(len(times), np.nan), np.isfinite(every)
    values[places[known]] = every[known]
    rivals = np.abs(every - values[places]) > 0.005 * np.abs(values[places])
    if rivals.sum() > max(MOST_CONTESTED * np.count_nonzero(np.nan_to_num(values)), 12):
        notes.warn(
            f"{column.path}: {column.header.name!r} has different values for the same times, and "
            "only the later count. If each file is a part of the plant, set history.overlap = "
            '"sum". If the parts share a file, name them in a column of it.'
        )
    return times, values


def _unit(site: Site, column: Column, keys: ReadingKeys, notes: Notes) -> Unit | None:
    if site.site.kind == "price":
        return meter_unit("kW")  # a price is taken as it is written
    unit = meter_unit(keys.meter_unit) if keys.meter_unit else stated_unit(column.described)
    if isinstance(unit, str):
        raise Ambiguous(
            f"{column.path}: {column.header.name!r} is in {unit}, which is no unit of power or "
            "energy that is known. Convert it, or choose another history.meter_column. If the "
            f"label is wrong, set history.meter_unit to one of {listed(METER_UNITS)}.",
            _WHICH_UNIT,
        )
    if not (keys.meter_unit or site.site.capacity_kw) and has_possible_factor(column.described):
        notes.warn(
            f"{column.path}: {column.header.name!r} may be scaled by a factor, and is read without "
            "one. If that is right, set history.meter_unit. Else convert it.",
            _WHICH_UNIT,
        )
    return unit


def _form(column: Column, unit: Unit | None, values: FloatArray) -> str:
    if unit and not unit.energy:
        return "power"
    if counts_up(values):
        return "counter"
    return "energy" if unit or re.search(_ENERGY_NAME, column.header.key) else "power"


def _tell_of_no_unit(
    site: Site, column: Column, form: str, values: FloatArray, sure_of_form: bool, notes: Notes
) -> None:
    """It is a warning where neither the name nor the plant's size can show a wrong guess."""
    peak, hours = float(np.nanquantile(values, 0.995)), column.cadence / HOUR
    said = (
        f"{column.header.name!r} reaches {peak:,.6g}, and is read as {_FORMS[form]}, in "
        f"{'kW' if form == 'power' else 'kWh'}, since no unit is given."
    )
    advice = f"Set history.meter_unit to one of {listed(METER_UNITS)}."
    sized, may_be_energy = site.site.capacity_kw, form == "power" and 0 < hours < 1
    may_be_energy &= not (sure_of_form or re.search(_POWER_NAME, column.header.key))
    if may_be_energy and (not sized or peak / hours <= 1.2 * sized):
        notes.warn(f"{said} It may be the energy of each interval. {advice}", _WHICH_UNIT)
    elif not sized and (form != "power" or not re.fullmatch(_PLAIN_NAME, column.header.name)):
        notes.warn(f"{said} Nothing else shows its scale. {advice}", _WHICH_UNIT)
    else:
        notes.say(f"{said} history.meter_unit changes that.", _WHICH_UNIT)


def _signed(
    site: Site, column: Column, keys: ReadingKeys, values: FloatArray, notes: Notes
) -> FloatArray:
    sign = keys.meter_sign
    low, high = np.nanquantile(values, [0.02, 0.98])
    # With a load or a battery in it, the reading may well be negative throughout.
    sign = sign or ("positive" if site.meter.includes else None)
    if sign is None and site.site.kind != "price" and low < 0 and high < -0.1 * low:
        notes.say(
            f"{column.header.name!r} is negative, so its sign is turned; history.meter_sign "
            "changes that."
        )
        sign = "negative"
    return 0.0 - values if sign == "negative" else values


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
