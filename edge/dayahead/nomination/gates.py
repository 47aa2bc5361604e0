"""When each gate opens, what it covers, and the issues that it has made."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.facts.nominations import GRACE_SECONDS, Nomination
from dayahead.site import Site
from dayahead.site.nomination import DAY_AHEAD, Gate

# With no readings, no day is ever sealed. The issues of so many days are kept all the same.
MOST_KEPT_DAYS = 24


class Opening(NamedTuple):
    """One of a gate's times."""

    due: int
    gate: Gate


class DeliverySpan(NamedTuple):
    """The day that an issue is for, and the span of it that it covers."""

    day: int
    start: int
    end: int


class Gates:
    """A site's gates. `issued` has their issues for the days that are not yet sealed."""

    def __init__(self, site: Site, issued: Iterable[Nomination] = ()) -> None:
        self._timeline, self._block = site.timeline, site.settlement_step
        self._others = site.nomination.gates if site.nomination else ()
        self._day_ahead = Gate(name=DAY_AHEAD, at=site.forecast.issue_time)
        self.openings = lru_cache(2)(self._openings)
        self.issued = list(issued)

    def day_ahead(self, today: int) -> Opening:
        return Opening(self._timeline.issue_moment(today), self._day_ahead)

    def _openings(self, today: int) -> list[Opening]:
        """In order of time. A gate that would only repeat the day-ahead has none of its own."""
        first = self.day_ahead(today)
        others = {
            Opening(self._timeline.moment_at(today, clock), gate): None
            for gate in self._others
            for clock in gate.times
        }
        kept = (o for o in others if o.due != first.due or self.span(o) != self.span(first))
        return sorted([first, *kept], key=lambda opening: opening.due)

    def span(self, opening: Opening, now: float = 0) -> DeliverySpan:
        """From the first block that the notice allows. For `today`, that may lie past midnight.

        The notice counts from the gate's time, or from `now` if that is late.
        """
        due, gate = opening
        now = now if now > due + GRACE_SECONDS else due
        timeline, earliest = self._timeline, now + gate.notice_minutes * MINUTE
        day = timeline.day_of(now) + gate.days_ahead
        if not gate.days_ahead:
            day = timeline.day_of(earliest)
            day += self.first_block(day, earliest) >= timeline.day_start(day + 1)
        start, end = self.first_block(day, earliest), timeline.day_start(day + 1)
        if gate.hours:
            end = min(end, self.first_block(day, start + gate.hours * HOUR))
        return DeliverySpan(day, start, end)

    def due(self, now: float) -> list[Opening]:
        """The gates, but for the day-ahead's, that have opened today and not yet issued.

        One that was missed is made up, unless a later one has since covered the same slots.
        """
        past = [each for each in self.openings(self._timeline.day_of(now)) if each.due <= now]
        latest = sorted({each.gate: each for each in past}.values(), key=lambda each: each.due)
        made = {(each.gate, each.due) for each in self.issued if not each.void}
        spans = [(each, self.span(each, now)) for each in latest]
        return [
            opening
            for opening, span in spans
            if opening.gate is not self._day_ahead and span.start < span.end
            if (opening.gate.label, opening.due) not in made
            if not any(
                later.due > opening.due and other.start <= span.start and other.end >= span.end
                for later, other in spans
            )
        ]

    def next_number(self, day: int) -> int:
        return max((each.number for each in self.issued if each.day == day), default=0) + 1

    def forget_before(self, day: int) -> None:
        kept = sorted({each.day for each in self.issued if each.day >= day})[-MOST_KEPT_DAYS:]
        self.issued = [each for each in self.issued if each.day in kept]

    def void_later_days(self, now: float) -> list[Nomination]:
        """The clock has gone back. Mark what it issued on later days, and return that."""
        voided, today = [], self._timeline.day_of(now)
        for place, each in enumerate(self.issued):
            if not each.void and self._timeline.day_of(each.issued) > today:
                self.issued[place] = each.replacing(voided=int(now))
                voided.append(self.issued[place])
        return voided

    def first_block(self, day: int, moment: float) -> int:
        """The start of the day's first block from this moment on."""
        midnight = self._timeline.day_start(day)
        return midnight + max(math.ceil((moment - midnight) / self._block), 0) * self._block
