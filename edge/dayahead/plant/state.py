"""The one model of a plant's state. It takes a reading back to the whole plant, and looks ahead."""

from collections.abc import Mapping

import numpy as np

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import DAY
from dayahead.facts import AVAILABLE, LIMIT, METER
from dayahead.numerics.arrays import FloatArray
from dayahead.plant.calendars import Calendars
from dayahead.plant.day import DayFrame, PlantDay, Reckoning
from dayahead.plant.live import Setting
from dayahead.plant.outlook import Outlook, outlook_of
from dayahead.plant.parts import PartList, Sizes, first_shares, keys_of_part, relearned
from dayahead.plant.stops import Habits
from dayahead.site import Site
from dayahead.slots.streams import LONGEST_ABSENCE, Streams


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
        habits = self.habits if sure else None
        day = Reckoning(self._site, frame, until, means, sizes, table, habits).day(
            periods, settings
        )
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
        return outlook_of(frame, self.day(frame, now), self.calendars, now, horizon)

    def known_sizes(self) -> Sizes:
        """Of every part that is metered. Until their shares are learned, they count alike."""
        heard = {key.part for key in self._streams.metered()}
        alike = dict.fromkeys(sorted(heard - {*self.shares}), 1 / max(len(heard), 1))
        return self.parts.sizes(self.shares | alike)

    def _shares(
        self, parts: Mapping[str, FloatArray], start: float, until: float
    ) -> tuple[Sizes, bool]:
        """Of the day's parts and the silent ones; and whether they are more than a guess."""
        planned = self.calendars.between(start, start + DAY, self.parts.sizes(self.shares))
        out, newest = {period.part for _, period in planned}, self._streams.newest
        shares = {
            part: share
            for part, share in self.shares.items()
            if part in out or (newest(keys_of_part(part), until) or 0) > start - LONGEST_ABSENCE
        }
        if shares.keys() >= parts.keys() and (total := sum(shares.values())):
            return {part: share / total for part, share in shares.items()}, True
        # A newcomer is taken to replace whichever parts are absent.
        if parts and (shares := first_shares(parts, shares)):
            return shares, True
        heard = [*parts] or sorted({key.part for key in self._streams.metered()}) or [""]
        return dict.fromkeys(heard, 1 / len(heard)), all(map(self.parts.owner, heard))
