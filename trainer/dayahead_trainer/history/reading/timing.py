"""From a table's times as written to UTC, without those that can't be meant."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import and_more
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.decode.open_meteo import on_whole_hours
from dayahead.decode.values import EARLIEST, LATEST
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead_trainer.history.reading.notes import Notes, Question
from dayahead_trainer.history.reading.sources import Source
from dayahead_trainer.history.reading.stamps import Stamps
from dayahead_trainer.history.reading.tables import NUMBER
from dayahead_trainer.history.reading.zones import (
    labelled_offset,
    localised,
    offsets_of,
    stated_zone,
)

# Stamps this far from the rest are strays if they are this few, or if they span so little.
APART, FEWEST_STAMPS = 30 * DAY, 4
FAR_APART, SHORTEST_SPAN = 366 * DAY, 3 * DAY
_VALUED = r"-?[\d.,]*\d.{0,4}"


@dataclass(frozen=True)
class Timing:
    """One column of times. `order` is that of its dates."""

    stamps: Stamps
    source: Source
    site_zone: str
    order: str | None
    notes: Notes

    @property
    def naive(self) -> bool:
        return bool(np.isnan(self.stamps.offsets).any())

    @cached_property
    def offset_line(self) -> float | None:
        """Open-Meteo's. Its times keep that offset, even across a clock change."""
        table = self.stamps.table
        if (stated := table.stated.get("utc_offset_seconds")) is None:
            return None
        if not re.fullmatch(NUMBER, stated) or abs(float(stated)) >= DAY:
            raise HistoryError(f"{table.path}: utc_offset_seconds {stated!r:.40} is no offset.")
        return float(stated)

    @cached_property
    def zone(self) -> tzinfo:
        """Of times with no offset."""
        own, given = self.source.entry.timezone, self.source.keys.timezone
        if own:
            return ZoneInfo(own)
        if self.offset_line is not None:
            return timezone(timedelta(seconds=self.offset_line))
        if zone := self.stamps.table.zone or (given and ZoneInfo(given)):
            return zone
        return stated_zone(self.stamps, ZoneInfo(self.site_zone))

    def times(self, rows: slice | IntArray) -> FloatArray:
        """NaN for a row that is left out."""
        times, offsets = self._as_written[rows].copy(), self.stamps.offsets[rows]
        naive = np.isnan(offsets) & np.isfinite(times)
        times[~naive] -= offsets[~naive]
        if naive.any():
            clock, times[naive] = times[naive], localised(times[naive], self.zone)
            self._doubt_a_label(clock - times[naive])
            self._account_for(np.arange(len(self._as_written))[rows][naive & np.isnan(times)])
        if self.offset_line and np.nanmedian(np.diff(times, append=np.inf)) == HOUR:
            return on_whole_hours(times, self.offset_line)
        return times

    @cached_property
    def _as_written(self) -> FloatArray:
        times, table = self.stamps.clock_times(self.order), self.stamps.table
        if (stray := strays(times)).any():
            first, more = int(stray.argmax()), int(stray.sum()) - 1
            said = f"line {table.cells.index[first]}" + and_more(more)
            stamp = table.cells[self.stamps.columns[0]].iloc[first]
            if stray.mean() > 0.5:
                raise HistoryError(
                    f"{table.path}, line {table.cells.index[first]}: {stamp!r} and most other "
                    "stamps lie months from any steady run of readings. Check the dates."
                )
            self.notes.say(f"{table.path.name}: left out {said}: {stamp!r} is far from the rest.")
        times = np.where(stray, np.nan, times)
        return self._with_short_days_spread(times) if self.stamps.starts or table.starts else times

    def _with_short_days_spread(self, clock: FloatArray) -> FloatArray:
        """Hours that are numbered run from 1 to 23 on the day that the clocks go forward."""
        rows = np.flatnonzero(np.isfinite(clock) & np.isnan(self.stamps.offsets))
        skipped = self._with_values(rows[np.isnan(localised(clock[rows], self.zone))])
        for start in np.unique(clock[skipped] // HOUR * HOUR):
            last = np.flatnonzero(clock // HOUR * HOUR == start // DAY * DAY + DAY - HOUR)
            if not len(self._with_values(last)):
                clock[last] = np.nan
                clock[(clock >= start) & (clock // DAY == start // DAY)] += HOUR
        return clock

    def _with_values(self, rows: IntArray) -> IntArray:
        cells = self.stamps.table.cells.iloc[rows].drop(columns=[*self.stamps.columns])
        only = self.stamps.table.values
        table = (cells if only is None else cells[[only]]).to_numpy().tolist()
        return rows[np.array([any(re.fullmatch(_VALUED, c) for c in r) for r in table], bool)]

    def _are_slips(self, skipped: IntArray) -> bool:
        """Whether each clock change has one such time, and not all of an hour's worth.

        A logger may write a row before it notices the change, or end an interval at 02:00.
        """
        every, times = self._as_written, np.unique(self._as_written[skipped])
        lone = len(np.unique(times // DAY)) == len(times)
        return lone and (
            0 < self.stamps.cadence <= HOUR / 2 or not np.isin(times + HOUR, every).any()
        )

    def _doubt_a_label(self, offsets: FloatArray) -> None:
        """UTC+1 may name the site's zone. Only a file with a clock change in it would show."""
        if self.source.keys.timezone:
            return
        stated = labelled_offset(self.stamps)
        used = np.unique(offsets[np.isfinite(offsets)].round())
        if stated is not None and len(used) == 1 and used[0] != stated:
            fixed = f"Etc/GMT{-stated / HOUR:+.0f}"
            self.notes.warn(
                f"{self.stamps.table.path.name} says UTC{stated / HOUR:+g}, but is read as "
                f"{self.zone}, which was at UTC{used[0] / HOUR:+g}. Set history.timezone to "
                f'"{self.zone}", or to "{fixed}" for the file\'s offset.',
                Question("timezone", (str(self.zone), fixed)),
            )

    def _account_for(self, skipped: IntArray) -> None:
        """A clock change skips an hour. A row with a value in it shows another zone."""
        table, zone = self.stamps.table, self.zone
        valued = self._with_values(skipped)
        if self.source.keys.timezone or (len(valued) and self._are_slips(valued)):
            if len(valued):
                self.notes.say(
                    f"{table.path.name}: skipped {len(valued)} rows whose time never happened in "
                    f"{zone}."
                )
            return
        if self.offset_line is None and not table.zone:
            self.notes.say(
                f"Times with no offset are taken as {zone}; history.timezone changes that."
            )
        if len(valued):
            fixed = f"Etc/GMT{-min(offsets_of(zone)) / HOUR:+.0f}"
            table.require(
                ~np.isin(np.arange(len(table.cells)), valued),
                self.stamps.columns[0],
                f"never happened in {zone}. Set history.timezone to the logger's zone (such as "
                f'"UTC", or "{fixed}" for winter time all year), or to "{zone}" to skip such rows',
                Question("timezone", ("UTC", fixed, str(zone))),
            )


def strays(times: FloatArray) -> BoolArray:
    """Those from a clock that was briefly wrong by months or years."""
    distinct = np.unique(times[np.isfinite(times)])
    spells = np.split(distinct, np.flatnonzero(np.diff(distinct) > APART) + 1)
    main, stray = max(spells, key=len), np.zeros(len(times), bool)
    if len(spells) == 1 or len(main) < FEWEST_STAMPS:
        return stray
    # What is logged only when it changes, such as a limit, may well rest for months.
    steady = np.median(np.diff(main)) <= HOUR
    lasting = [each for each in spells if each is main or each[-1] - each[0] > SHORTEST_SPAN]
    for spell in (each for each in spells if each is not main):
        apart = min(max(spell[0] - each[-1], each[0] - spell[-1]) for each in lasting)
        unreal = not EARLIEST <= spell[0] <= LATEST and EARLIEST <= main[0] <= LATEST
        if unreal or (steady and (len(spell) < FEWEST_STAMPS or apart > FAR_APART)):
            stray |= (times >= spell[0]) & (times <= spell[-1])
    return stray


def without_strays(times: FloatArray, notes: Notes) -> BoolArray:
    """The times to keep, of several files together."""
    if (stray := strays(times)).any():
        notes.say(
            f"Left out {stray.sum()} readings from {iso_time(times[stray][0])} on, which are far "
            "from the rest."
        )
    return ~stray
