"""Put the meter together from its columns and files."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import AVAILABLE, LIMIT
from dayahead.site import Site
from dayahead_trainer.history.reading.choosing import Term, meter_terms
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.converting import column_series
from dayahead_trainer.history.reading.devices import side_by_side
from dayahead_trainer.history.reading.notes import Notes
from dayahead_trainer.history.reading.units import Unit, stated_unit
from dayahead_trainer.history.series import Series

# Files that differ by more than these factors, in the same hours or at their peaks, are suspect.
MOST_APART_TOGETHER, MOST_APART = 1.4, 100
MOST_INCOMPLETE = 0.1

# A series, and the first of the columns that it was read from.
Stretch = tuple[Column, Series]


def meter_series(site: Site, tables: Sequence[list[Column]], notes: Notes) -> Series:
    """Where files overlap, the later one stays. Several named columns are summed."""
    by_choice: dict[tuple[str, ...], list[list[Column]]] = defaultdict(list)
    for columns in tables:
        if any(column.header.key not in (LIMIT, AVAILABLE) for column in columns):
            by_choice[columns[0].keys.meter_column].append(columns)
    stretches = []
    for alike in by_choice.values():
        chosen = meter_terms(site.site.kind, alike, notes)
        terms = [layer for term in chosen for layer in side_by_side(term, notes)]
        read = [_stretches(site, term, notes) for term in terms]
        stretches += read[0] if len(terms) == 1 else [(terms[0][0], _sum(site, terms, read, notes))]
    return _joined(stretches, notes)


def _stretches(site: Site, term: Term, notes: Notes) -> list[Stretch]:
    """Files that are alike are read as one, so that a counter runs on from one to the next."""
    usual, alike = max(term, key=lambda each: len(each.times)).cadence, defaultdict(list)
    for column in term:
        pace = round(2 * np.log2(column.cadence or usual or 1))
        unit = stated_unit(column.described)
        make = repr(column.keys), column.source.exported, column.header.key, unit, pace
        # One meter's two exports must not be interleaved, nor two inverters' counters joined.
        alike[make, column.device, column if column.keys.overlap else None].append(column)
    _warn_of_overruled_units(site, term, notes)
    wholes = (Column.joined(columns) for columns in alike.values())
    return [(c, column_series(site, c, c.keys, site.meter.on_change, notes)) for c in wholes]


def _warn_of_overruled_units(site: Site, term: Term, notes: Notes) -> None:
    """A key may correct a wrong header. But it may also have been meant for another file."""
    ruled = [each for each in term if each.keys.meter_unit and not each.source.exported]
    differing = len({stated_unit(each.described) for each in ruled}) > 1
    for column in (each for each in ruled if not each.source.entry.meter_unit):
        unit, given = stated_unit(column.described), column.keys.meter_unit
        suspect = differing or (column.source.doubted and not site.site.capacity_kw)
        if suspect and isinstance(unit, Unit) and unit.name != given:
            notes.warn(
                f'{column.path} is in {unit.name} by its header, but meter_unit = "{given}" '
                "applies to it. Give each file its own keys."
            )
            return


def _sum(site: Site, terms: list[Term], read: list[list[Stretch]], notes: Notes) -> Series:
    parts, step = [_joined(stretches, notes) for stretches in read], site.timeline.step
    for term in (term for term, part in zip(terms, parts, strict=True) if not len(part.times)):
        raise HistoryError(f"{term[0].path}: {term[0].header.name!r} has no readings.")
    first, last = min(s.times[0] for s in parts), max(s.times[-1] for s in parts)
    slots = np.arange(first // step * step, last + 1, step).astype(np.int64)
    means = np.array([each.measured(slots, step) for each in parts])
    lit = (np.nan_to_num(means) != 0).any(axis=0)
    lacking = np.isnan(means[:, lit])
    if lit.any() and (share := lacking.any(axis=0).mean()) > MOST_INCOMPLETE:
        worst = terms[lacking.sum(axis=1).argmax()][0]
        name = worst.device or worst.header.name
        notes.warn(
            f"The sum is missing for {share:.0%} of the time, mostly since {name!r} is. Leave that "
            "out of history.meter_column, or fill it with 0 where it was off."
        )
    return Series.of(slots.astype(float), means.sum(axis=0))


def _joined(stretches: list[Stretch], notes: Notes) -> Series:
    if not (filled := [(column, series) for column, series in stretches if len(series.times)]):
        return Series(np.empty(0), np.empty(0))
    main, longest = max(filled, key=lambda each: len(each[1].times))
    for column, series in filled:
        if column is not main and (factor := _odd_factor(series, longest)):
            notes.warn(
                f"{column.path} reads {factor:.3g} times what {main.path} does. Check the unit and "
                "the column of each, and give each its own keys."
            )
    parts = [series for _, series in filled]
    for at, (column, later) in enumerate(filled):
        if column.keys.overlap == "later":
            parts[:at] = [_outside(each, later) for each in parts[:at]]
    return Series.joined(parts)


def _outside(series: Series, later: Series) -> Series:
    start, end = later.times[0] - later.cadence / 2, later.times[-1] + later.cadence / 2
    return series.where((series.times < start) | (series.times > end))


def _odd_factor(series: Series, other: Series) -> float | None:
    hours = np.arange(series.times[0] // HOUR * HOUR, series.times[-1] + 1, HOUR).astype(np.int64)
    ours, theirs = (np.abs(each.measured(hours, HOUR)) for each in (series, other))
    if (both := ours + theirs > 0).sum() >= 24:
        sizes, most = (ours[both].sum(), theirs[both].sum()), MOST_APART_TOGETHER
    elif np.ptp(series.times) >= DAY:
        sizes = np.quantile(np.abs(series.values), 0.98), np.quantile(np.abs(other.values), 0.98)
        most = MOST_APART
    else:
        return None
    factor = sizes[0] / sizes[1] if min(sizes) > 0 else 1
    return None if 1 / most < factor < most else float(factor)
