"""The one model of a plant's state. It takes a reading back to the whole plant, and looks ahead."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY, HOUR
from dayahead.facts import AVAILABLE, LIMIT, METER, Period, Record, Schedule
from dayahead.facts.plant import Disproof, Stop
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.plant.calendars import Calendars
from dayahead.plant.day import DayFrame, PlantDay, Reckoning
from dayahead.plant.live import Setting
from dayahead.plant.parts import (
    PartList,
    Sizes,
    first_shares,
    keys_of_part,
    relearned,
)
from dayahead.plant.stops import CONFIRMED_AFTER, Habits
from dayahead.site import Site
from dayahead.slots.streams import LONGEST_ABSENCE, Streams

# How long the forecast assumes a limit that gives no `until`, and a part that has stopped.
LIMIT_ASSUMED_FOR, STOP_ASSUMED_FOR = 2 * HOUR, 4 * HOUR
# A part that has been stopped for this long is assumed to stay so.
LASTING_STOP = DAY
# A calendar counts as contradicted for this long after the last slot that showed it.
CONTRADICTED_FOR = 2 * HOUR


class Outlook(Record):
    """The plant's state at a moment: what the forecast assumes, and what has been."""

    # From the current slot on: the calendars, the live state and the stopped parts.
    schedule: Schedule = Schedule()
    # In today's earlier slots: the share in service, and the limit. Empty if there was none.
    earlier_available: tuple[float, ...] = ()
    earlier_limit_kw: tuple[float, ...] = ()
    # The share of each metered part, if there are several.
    sizes: Sizes = Field(default_factory=dict)
    stops: tuple[Stop, ...] = ()
    disproofs: tuple[Disproof, ...] = ()
    # The calendars that the readings contradict, with a period of each.
    contradicted: dict[str, Period] = Field(default_factory=dict)


class PlantState:
    """The parts and the calendars. The live state is in `streams`, with the readings."""

    def __init__(self, site: Site, streams: Streams) -> None:
        self._site, self._streams, self._step = site, streams, site.timeline.step
        self.parts = PartList(site.site.parts)
        self.calendars = Calendars(self.parts)
        # As learned from the finished days.
        self.shares: Sizes = {}
        self.habits: Habits = {}

    @property
    def is_plain(self) -> bool:
        """Whether it is one meter of which nothing has been told."""
        keys = self._streams
        told = self.calendars or SeriesKey(LIMIT) in keys or SeriesKey(AVAILABLE) in keys
        parts = {*self.shares, *(key.part for key in keys.metered())}
        return self._site.site.kind == "price" or not (
            told or self.parts.declared or len(parts) > 1
        )

    def day(self, frame: DayFrame, until: float, learn: bool = False) -> PlantDay:
        """From the slots that have ended by `until`. With `learn`, the parts' sizes follow it."""
        slots, (means, parts) = frame.slots, self._streams.means(frame.slots, until)
        if self.is_plain:
            return PlantDay(dict(sorted([*means.items(), *((METER, kw) for kw in parts.values())])))
        shares, sure = self._shares(parts, slots[0], until)
        sizes, absent = self.parts.sizes(shares), np.full(len(slots), np.nan)
        table = np.array([parts.get(part, absent) for part in sizes])
        planned = self.calendars.between(slots[0], slots[-1] + self._step, sizes, elapsed=True)
        periods = [period for _, period in planned]
        settings = [Setting(self._streams, v, slots, self._step, until) for v in (LIMIT, AVAILABLE)]
        for each in settings:
            each.recall(frame.findings.disproofs)
        reckoning = Reckoning(self._site, frame, slots + self._step <= until, means, sizes, table)
        day = reckoning.result(periods, settings, until, self.habits if sure else None)
        if learn and sure and parts:
            heard = [part in shares for part in sizes]
            shares = {part: shares[part] for part in sizes if part in shares}
            if day.sound is not None:
                shares = relearned(shares, table[heard], day.sound[heard])
            self.shares, self.habits = dict(sorted(shares.items())), day.habits
        known = {name: v for name, v in day.means.items() if name != METER or np.isfinite(v).any()}
        day.means = dict(sorted(known.items()))
        return day

    def outlook(self, frame: DayFrame, now: float, horizon: float) -> Outlook:
        """As of a moment in the frame's day."""
        day, start = self.day(frame, now), now // self._step * self._step
        periods = [period for _, period in self.calendars.between(start, horizon, day.sizes)]
        stops = tuple(stop for stop in day.findings.stops if stop.seconds >= CONFIRMED_AFTER)
        for stop in stops:
            end = horizon if start - stop.since >= LASTING_STOP else start + STOP_ASSUMED_FOR
            found = Period(start=start, end=end, available=0, basis="stopped")
            periods.append(found.replacing(part=stop.part, share=day.sizes[stop.part]))
        for setting in day.settings:
            if told := setting.in_force(now):
                value, end = told
                end = (
                    start + LIMIT_ASSUMED_FOR
                    if setting.variable == LIMIT and end == np.inf
                    else end
                )
                live = Period(start=start, end=min(end, horizon), basis="live")
                periods.append(live.replacing(**{setting.variable: value}))
        earlier, absent = frame.slots < start, np.full(len(frame.slots), np.nan)
        return Outlook(
            schedule=Schedule(periods=tuple(periods)),
            earlier_available=filled(day.means.get(AVAILABLE, absent), 1)[earlier].tolist(),
            earlier_limit_kw=filled(day.means.get(LIMIT, absent), np.inf)[earlier].tolist(),
            sizes=day.sizes if len(day.sizes) > 1 else {},
            stops=stops,
            disproofs=day.findings.disproofs,
            contradicted=dict(self._contradicted(frame, day, start)),
        )

    def known_sizes(self) -> Sizes:
        """Of every part that is metered. Until their shares are learned, they count alike."""
        heard = {key.part for key in self._streams.metered()}
        alike = dict.fromkeys(sorted(heard - {*self.shares}), 1 / max(len(heard), 1))
        return self.parts.sizes(self.shares | alike)

    def _shares(
        self, parts: Mapping[str, FloatArray], start: float, until: float
    ) -> tuple[Sizes, bool]:
        """Of the day's parts and the silent ones; and whether they are more than a guess."""
        shares = {
            part: share
            for part, share in self.shares.items()
            if (self._streams.newest(keys_of_part(part), until) or 0) > start - LONGEST_ABSENCE
        }
        if shares.keys() >= parts.keys() and (total := sum(shares.values())):
            return {part: share / total for part, share in shares.items()}, True
        # A newcomer is taken to replace whichever parts are absent.
        if parts and (shares := first_shares(parts)):
            return shares, True
        heard = [*parts] or sorted({key.part for key in self._streams.metered()}) or [""]
        return dict.fromkeys(heard, 1 / len(heard)), all(map(self.parts.owner, heard))

    def _contradicted(
        self, frame: DayFrame, day: PlantDay, start: float
    ) -> Iterator[tuple[str, Period]]:
        """The periods that are still in force, and that the readings have lately been against."""
        for what, slots in day.contradicted.items():
            if (last := frame.slots[slots][-1]) + self._step + CONTRADICTED_FOR <= start:
                continue
            for name, each in self.calendars.between(last, last + self._step, day.sizes):
                outage = f"part {each.part}" if each.basis == "located" else AVAILABLE
                meant = (
                    each.limit_kw is not None
                    if what == LIMIT
                    else each.available < 1 and what == outage
                )
                if meant and each.end > start:
                    yield name, each
