"""From a table's times as written to UTC, without those that can't be meant."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.decode.open_meteo import on_whole_hours
from dayahead.decode.values import EARLIEST, LATEST
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead_trainer.history.reading.notes import Notes, Question
from dayahead_trainer.history.reading.records import NEM12
from dayahead_trainer.history.reading.sources import Source
from dayahead_trainer.history.reading.stamps import Stamps
from dayahead_trainer.history.reading.tables import NUMBER

# Stamps this far from the rest are strays if they are this few, or if they span so little.
APART, FEWEST_STAMPS = 30 * DAY, 4
FAR_APART, SHORTEST_SPAN = 366 * DAY, 3 * DAY
_NAMED_ZONES = {
    "utc|gmt": "UTC",
    "ces?t|mes?z": "Europe/Brussels",
    "ees?t": "Europe/Athens",
    "wet/west": "Europe/Lisbon",
}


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
        if self.offset_line is not None and not own:
            return timezone(timedelta(seconds=self.offset_line))
        if zone := own or self.stamps.table.zone or given:
            return ZoneInfo(zone)
        return _stated_zone(self.stamps, ZoneInfo(self.site_zone))

    def times(self, rows: slice | IntArray) -> FloatArray:
        """NaN for a row that is left out."""
        times, offsets = self._as_written[rows].copy(), self.stamps.offsets[rows]
        naive = np.isnan(offsets) & np.isfinite(times)
        times[~naive] -= offsets[~naive]
        if naive.any():
            times[naive] = localised(times[naive], self.zone)
            self._account_for(np.arange(len(self._as_written))[rows][naive & np.isnan(times)])
        if self.offset_line and np.nanmedian(np.diff(times, append=np.inf)) == HOUR:
            return on_whole_hours(times, self.offset_line)
        return times

    @cached_property
    def _as_written(self) -> FloatArray:
        times, table = self.stamps.clock_times(self.order), self.stamps.table
        if (stray := strays(times)).any():
            first, more = int(stray.argmax()), int(stray.sum()) - 1
            said = f"line {table.cells.index[first]}" + f" and {more} more" * bool(more)
            stamp = table.cells[self.stamps.columns[0]].iloc[first]
            self.notes.say(f"{table.path.name}: left out {said}: {stamp!r} is far from the rest.")
        return np.where(stray, np.nan, times)

    def _account_for(self, skipped: IntArray) -> None:
        """A clock change skips an hour. A row with a value in it shows another zone."""
        table, zone = self.stamps.table, self.zone
        cells = table.cells.drop(columns=[*self.stamps.columns]).iloc[skipped].to_numpy().tolist()
        valued = skipped[[any(re.fullmatch(r"-?[\d.,]*\d.{0,4}", c) for c in r) for r in cells]]
        if self.source.keys.timezone:
            if len(valued):
                self.notes.say(
                    f"{table.path.name}: skipped {len(valued)} rows whose time never happened in "
                    f"{zone}."
                )
            return
        if self.offset_line is None:
            self.notes.say(
                f"Times with no offset are taken as {zone}; history.timezone changes that."
            )
        if len(valued):
            fixed = f"Etc/GMT{-min(_offsets(zone)) / HOUR:+.0f}"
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
    lasting = [each for each in spells if each is main or each[-1] - each[0] > SHORTEST_SPAN]
    for spell in (each for each in spells if each is not main):
        apart = min(max(spell[0] - each[-1], each[0] - spell[-1]) for each in lasting)
        unreal = not EARLIEST <= spell[0] <= LATEST and EARLIEST <= main[0] <= LATEST
        if unreal or len(spell) < FEWEST_STAMPS or apart > FAR_APART:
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


def _stated_zone(stamps: Stamps, site: ZoneInfo) -> tzinfo:
    """The one that the file names, else the site's."""
    table = stamps.table
    if table.preamble.startswith(NEM12) and site.key.startswith("Australia/"):
        # The market keeps Brisbane's time, but for Western Australia's.
        return site if site.key == "Australia/Perth" else ZoneInfo("Etc/GMT-10")
    if re.fullmatch(r"-?1?\d(\.\d+)?", hours := table.stated.get("time_zone", "")):
        return timezone(timedelta(hours=float(hours)))
    said = " ".join(text for at in stamps.columns for text in table.headers[at].texts).lower()
    if found := re.search(r"(?:utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?", said):
        offset = int(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
        # Portals label a zone with summer time by one of its offsets.
        return site if offset in _offsets(site) else timezone(timedelta(seconds=offset))
    named = (zone for form, zone in _NAMED_ZONES.items() if re.search(rf"(\b|_)({form})\b", said))
    zone = next(map(ZoneInfo, named), site)
    return site if _offsets(zone) == _offsets(site) else zone


def _offsets(zone: tzinfo) -> set[float]:
    moments = (datetime(2024, month, 15, tzinfo=UTC).astimezone(zone) for month in (1, 7))
    return {(moment.utcoffset() or timedelta()).total_seconds() for moment in moments}


def localised(clock: FloatArray, zone: tzinfo) -> FloatArray:
    """Wall-clock times as UTC; NaN for those that a clock change skipped.

    In the hour that a change repeats, the place where the stamps turn back starts winter time.
    """
    if len(clock) > 1 and np.median(np.diff(clock[:1000])) < 0:
        return localised(clock[::-1], zone)[::-1]
    index = pd.DatetimeIndex((clock * 1000).round().astype("M8[ms]"))
    summer, winter = (
        (
            index.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT")
            - pd.Timestamp(0, tz="UTC")
        )
        .total_seconds()
        .to_numpy()
        for dst in (True, False)
    )
    times, twice = np.minimum(summer, winter), np.flatnonzero(np.abs(winter - summer) > 0)
    for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        steps = np.diff(clock[run])
        # Sorted by the clock, the repeats lie side by side instead.
        late = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
        times[run[1:][late]] = np.maximum(summer, winter)[run[1:][late]]
    return times
