"""Find where in its interval a column's stamp is."""

from datetime import UTC, datetime, tzinfo

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, MINUTE
from dayahead.numerics.arrays import FloatArray
from dayahead_trainer.history.reading.columns import Column
from dayahead_trainer.history.reading.notes import Notes, Question

# How much of its interval lies before a stamp.
SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}
_SMA = "Version CSV"
_WHICH = Question("stamps", ("start", "end"))


def stated_place(column: Column, notes: Notes) -> str | None:
    """By the site file, the table's layout, or the name of its times."""
    stamps, table = column.stamps, column.stamps.table
    if table.starts or stamps.starts:
        return "start"
    if place := column.keys.stamps or table.stamps:
        return place
    headers = [table.headers[at] for at in stamps.columns]
    if _SMA in table.preamble or stamps.ends or any(header.names_an_end for header in headers):
        names = " ".join(header.name for header in headers)
        notes.say(f"{names!r} is at the end of each interval; history.stamps changes that.")
        return "end"
    return None


def stamp_place(column: Column, notes: Notes) -> str:
    """Failing a statement, files of whole days show it: they run from 00:15 to 00:00."""
    if place := stated_place(column, notes):
        return place
    shown = {_shown_by_edges(part) for part in column.parts or (column,)}
    # One file ends on 00:00, and the next goes on at 00:15.
    shown |= {"end"} if shown >= {"begun", "ended"} else set()
    if shown == {"begun"}:
        notes.say(
            f"{column.path.name} begins one interval after midnight. If each stamp ends its "
            'interval, set history.stamps = "end".'
        )
    if "start" in shown or not shown & {"end", "either"}:
        return "start"
    said = f"{column.path.name}: whole days end on a stamp of 00:00"
    if "end" in shown:
        notes.say(f"{said}, so each stamp ends its interval; history.stamps changes that.")
        return "end"
    notes.warn(
        f"{said}. Either each stamp ends its hour, or these are whole days in UTC, as is assumed. "
        'Set history.stamps to "end" or "start".',
        _WHICH,
    )
    return "start"


def with_hourly_means_placed(
    column: Column, times: FloatArray, values: FloatArray, solar: bool, notes: Notes
) -> FloatArray:
    """Home Assistant keeps old states only as hourly means. Its exports stamp either end."""
    count = int(np.argmax(np.append(times % HOUR, 1) != 0))
    if count < 2 or column.keys.stamps:
        share = SHARES[column.keys.stamps or "start"] * (count > 1)
        return times - share * HOUR * (np.arange(len(times)) < count)
    said = f"{column.path.name}: rows on the hour are hourly means"
    means, states = (
        _midday(times[part], values[part]) for part in np.split(np.arange(len(times)), [count])
    )
    if solar and 35 * MINUTE < (means - states) % DAY < 2 * HOUR:
        advice = 'Set history.stamps = "end".'
        notes.warn(f"{said}, and lie an hour later than the states after them. {advice}", _WHICH)
    else:
        notes.say(f'{said}, taken to start there. If they end there, set history.stamps = "end".')
    return times


def _midday(times: FloatArray, values: FloatArray) -> float:
    """The time of day halfway between dawn and dusk; NaN with less than two days."""
    if len(times) < 2 or times[-1] - times[0] < 2 * DAY - HOUR or not np.nanmax(values) > 0:
        return np.nan
    held = np.minimum(np.diff(times), HOUR)
    lit = np.clip(np.nan_to_num(values[:-1]) / (0.05 * np.nanmax(values)), 0, 1)
    turns = np.exp(2j * np.pi * (times[:-1] + held / 2) / DAY)
    return float(np.angle((lit * held * turns).sum()) * DAY / (2 * np.pi))


def _shown_by_edges(column: Column) -> str | None:
    times, step = column.times[np.isfinite(column.times)], column.cadence
    if not 0 < step <= HOUR or np.ptp(times) < DAY - HOUR - step:
        return None

    def in_zone(zone: tzinfo) -> str | None:
        edges = (datetime.fromtimestamp(time, zone) for time in (times.min(), times.max()))
        first, last = (float(each.hour * HOUR + each.minute * MINUTE) for each in edges)
        whole = {(0.0, DAY - step): "start", (step, 0.0): "end"}
        half = "begun" if first == step else "ended" if last == 0 else None
        return whole.get((first, last), half if step < HOUR else None)

    local, in_utc = in_zone(column.timing.zone), in_zone(UTC)
    if not column.timing.naive:
        return next((each for each in ("start", "end") if each in (local, in_utc)), local)
    return "either" if (local, in_utc) == ("end", "start") else local
