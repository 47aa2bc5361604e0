"""Read the files of one key into columns. Files that are alike settle their doubts together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import AVAILABLE, LIMIT, STATES, column_of
from dayahead.site.history import ReadingKeys
from dayahead_trainer.history.reading.columns import Column, columns_of
from dayahead_trainer.history.reading.framing import tables_of
from dayahead_trainer.history.reading.grids import Grid
from dayahead_trainer.history.reading.layouts import with_plain_stamps
from dayahead_trainer.history.reading.makers import with_what_is_known
from dayahead_trainer.history.reading.notes import Notes, listed
from dayahead_trainer.history.reading.numbers import decimal_mark
from dayahead_trainer.history.reading.opening import read_grids
from dayahead_trainer.history.reading.sources import Source
from dayahead_trainer.history.reading.stamps import Stamps, date_order, find_stamps
from dayahead_trainer.history.reading.tables import Table
from dayahead_trainer.history.reading.timing import Timing
from dayahead_trainer.history.reading.units import Unit, stated_unit

COARSEST = 1.1 * HOUR
# A file with no times and no more lines than this is empty, and not unreadable.
MOST_HEADER_LINES = 10
_NO_TIMES = "found no rows that start with a time, as in 2019-03-01T08:00:00Z,12.5"
_MONTH = r"(19|20)\d\d[-/.]\d\d?|(\d\d?|[^\W\d]{3,10})[-/. ](19|20)\d\d"
# These are sent only when they change, so a file of them may have few rows.
_SETTINGS = "|".join(["last_changed", LIMIT, AVAILABLE, *map(column_of, STATES)])
_EVENTS = r"(event|ereignis|alarm).*|message|meldung"

Dated = list[tuple[Source, Stamps]]


def too_coarse(seconds: float) -> str:
    days = round(seconds / DAY)
    every = "month" if days >= 28 else "day" if days == 1 else f"{seconds / HOUR:.3g} hours"
    return (
        f"there is a reading every {every}, which is too coarse. Training needs one at least every "
        "hour: export the finest interval there is"
    )


def dated_tables(sources: Sequence[Source], notes: Notes) -> Dated:
    return [
        (source, find_stamps(table, source.keys.time_column))
        for source in sources
        for table in _tables(source, notes)
    ]


def fine_tables(dated: Dated, on_change: bool, notes: Notes) -> Dated:
    """Without those of days or months, which many loggers write beside the fine ones."""
    fine, coarse = Dated(), Dated()
    for source, stamps in (dated := _without_event_logs(dated, notes)):
        # A meter that reports only changes may be silent for hours, but not always until midnight.
        few = stamps.cadence > COARSEST and not on_change
        few |= stamps.dates_only and bool(stamps.cadence or len(dated) > 1)
        exempt = source.exported or _has_settings(stamps, source.keys)
        (coarse if few and not exempt else fine).append((source, stamps))
    if coarse and not fine:
        stamps = coarse[0][1]
        raise HistoryError(f"{stamps.table.path}: {too_coarse(stamps.cadence or DAY)}.")
    if coarse:
        names = [*dict.fromkeys(stamps.table.path.name for _, stamps in coarse)]
        notes.say(f"Left out as too coarse, beside finer readings: {listed(names)}.")
    for source, _ in coarse:
        source.accounted_for = True
    return fine


def _without_event_logs(dated: Dated, notes: Notes) -> Dated:
    """Loggers keep them in the same folder as their readings."""
    logs = [
        (source, stamps)
        for source, stamps in dated
        if stamps.table.named(_EVENTS)
        and not any(isinstance(stated_unit(header), Unit) for header in stamps.table.headers)
        and not any(h.answers_to(n) for h in stamps.table.headers for n in source.keys.meter_column)
    ]
    if len(logs) in (0, len(dated)):
        return dated
    names = [*dict.fromkeys(stamps.table.path.name for _, stamps in logs)]
    notes.say(f"Left out as logs of events: {listed(names)}.")
    for source, _ in logs:
        source.accounted_for = True
    return [each for each in dated if not any(each[1] is stamps for _, stamps in logs)]


def read_columns(dated: Dated, zone: str, notes: Notes) -> list[list[Column]]:
    """For each table, its series."""
    alike: dict[tuple[str | None, ...], list[Stamps]] = defaultdict(list)
    for source, stamps in dated:
        alike[_make_of(source, stamps)].append(stamps)
    settled = {
        make: (date_order(group, make[0]), make[1] or decimal_mark([each.table for each in group]))
        for make, group in alike.items()
    }
    tables = []
    for source, stamps in dated:
        order, mark = settled[_make_of(source, stamps)]
        tables.append([*columns_of(Timing(stamps, source, zone, order, notes), mark)])
    return tables


def _make_of(source: Source, stamps: Stamps) -> tuple[str | None, ...]:
    """What one program's files share. Another's may write dates and numbers otherwise."""
    table, keys = stamps.table, source.keys
    return keys.date_order, keys.decimal, table.separator, table.headers[stamps.columns[0]].name


def _has_settings(stamps: Stamps, keys: ReadingKeys) -> bool:
    headers = stamps.table.headers
    renamed = [to for name, to in keys.columns.items() if any(h.answers_to(name) for h in headers)]
    return any(re.fullmatch(_SETTINGS, name) for name in (*renamed, *(h.key for h in headers)))


def _tables(source: Source, notes: Notes) -> Iterator[Table]:
    grids, read = read_grids(source.path, source.keys), set()
    for grid in grids:
        for table in tables_of(grid, notes):
            read.add(grid.path)
            yield with_plain_stamps(with_what_is_known(table))
    for grid in (grid for grid in grids if grid.path not in read and len(grid.cells) > 1):
        why = too_coarse(31 * DAY) if _is_monthly(grid) else _NO_TIMES
        if grid.path != source.path and read:
            notes.say(f"Left out {grid.path}: {why}.")
        elif source.named or len(grid.cells) > MOST_HEADER_LINES:
            source.why_empty = why


def _is_monthly(grid: Grid) -> bool:
    return bool(grid.cells[0].str.fullmatch(_MONTH).mean() > 0.4)
