"""The calendars of planned outages and limits. Each replaces only its own periods."""

from collections import Counter
from collections.abc import Iterable, Iterator

from dayahead.basics.errors import MessageError
from dayahead.basics.text import and_more
from dayahead.facts import Period, Schedule
from dayahead.plant.parts import PartList, Sizes

# With periods that have not long ended; and their periods together.
MOST_CALENDARS, MOST_PERIODS = 200, 5000
_NAMED_PARTS = 8


class Calendars(dict[str, Schedule]):
    """By name. That of the bare topic is empty."""

    def __init__(self, parts: PartList) -> None:
        self._parts = parts

    def put(self, calendar: Schedule) -> None:
        if calendar.is_empty:
            self.pop(calendar.name, None)
        else:
            self[calendar.name] = calendar

    def successor(self, new: Schedule, sizes: Sizes, now: float, since: float) -> Schedule:
        """A calendar as it is to be kept, or MessageError if it can't be.

        Readings from `since` on may yet be learned from, so what has elapsed of its last edition
        by `now` stays, unless the new one says otherwise of that time.
        """
        old, others = self.get(new.name, Schedule()), self._others(new.name, since)
        if new.periods and len(others) >= MOST_CALENDARS:
            raise MessageError(f"a site can have at most {MOST_CALENDARS} calendars")
        if len(new.periods) + sum(len(each.periods) for each in others) > MOST_PERIODS:
            raise MessageError(f"all calendars together can have at most {MOST_PERIODS} periods")
        # A part that is out for weeks may fall silent, and be forgotten.
        known = {period.part: period.share for period in old.periods}
        names = dict.fromkeys(period.part for period in new.periods if period.part)
        shares = {name: self._share_of(name, sizes, known) for name in names}
        periods = [p.replacing(share=shares[p.part]) if p.part else p for p in new.periods]
        periods = [each for each in periods if each.end > since]
        elapsed = [p for p in _elapsed((*old.elapsed, *old.periods), periods, now) if p.end > since]
        room = MOST_PERIODS - sum(len(each.elapsed) for each in others)
        elapsed = elapsed[max(len(elapsed) - room, 0) :]
        return new.replacing(periods=tuple(periods), elapsed=tuple(elapsed))

    def refused(self, name: str, problem: str, since: float) -> Schedule | None:
        """The calendar that stays, with the reason. None if that is no news, or finds no room."""
        old = self.get(name, Schedule(name=name))
        # One more than may have periods, so that the first to find no room is told of.
        crowded = name not in self and len(self._others(name, since)) > MOST_CALENDARS
        return None if crowded or problem == old.problem else old.replacing(problem=problem)

    def expired(self, since: float) -> list[Schedule]:
        """The empty calendars that take the place of those with nothing left to say."""
        kept = {each.name for each in self._others(None, since)}
        return [Schedule(name=name) for name in self if name not in kept]

    def between(
        self, start: float, end: float, sizes: Sizes, elapsed: bool = False
    ) -> Iterator[tuple[str, Period]]:
        """Each period with its calendar's name. One of a metered part is `located` in that."""
        metered: dict[str, Sizes] = {}
        for name, calendar in sorted(self.items()):
            for each in calendar.elapsed * elapsed + calendar.periods:
                if each.start < end and each.end > start:
                    if each.part not in metered:
                        metered[each.part] = (
                            self._parts.metered(each.part, sizes) if each.part else {}
                        )
                    yield from ((name, found) for found in self._located(each, metered[each.part]))

    def absences(self, start: float, end: float) -> tuple[tuple[float, float], ...]:
        periods = (each for calendar in self.values() for each in calendar.periods if each.away)
        return tuple(sorted((p.start, p.end) for p in periods if p.start < end and p.end > start))

    def _located(self, period: Period, metered: Sizes) -> Iterator[Period]:
        if not metered:
            size = self._parts.declared.get(period.part, period.share)
            yield period if size == period.share else period.replacing(share=size)
        for part, size in metered.items():
            limit_kw = period.limit_kw and period.limit_kw * size / (sum(metered.values()) or 1)
            yield period.replacing(basis="located", part=part, share=size, limit_kw=limit_kw)

    def _others(self, name: str | None, since: float) -> list[Schedule]:
        return [
            each
            for each in self.values()
            if each.name != name
            and (each.problem or any(p.end > since for p in (*each.periods, *each.elapsed)))
        ]

    def _share_of(self, name: str, sizes: Sizes, known: Sizes) -> float:
        if metered := self._parts.metered(name, sizes):
            return sum(metered.values())
        if (share := self._parts.declared.get(name, known.get(name))) is not None:
            return share
        parts = [*self._parts.declared] or [*sizes] * (len(sizes) > 1)
        listed = ", ".join(parts[:_NAMED_PARTS]) + and_more(len(parts) - _NAMED_PARTS)
        way_out = f"The parts are {listed}"
        if not parts:
            way_out = (
                "Declare the parts in [[site.parts]], or send it again once they have been read"
            )
        raise MessageError(f"there is no part {name!r:.80}. {way_out}")


def _elapsed(old: Iterable[Period], new: list[Period], now: float) -> Iterator[Period]:
    """What has been of the old periods, up to where a changed one of the same sort takes over.

    >>> work = Period(start=0, end=9, available=0.5)
    >>> editions = [], [work], [work.replacing(start=2)]
    >>> [[period.end for period in _elapsed([work], new, now=6)] for new in editions]
    [[6], [], [2]]
    """

    def gist(period: Period) -> tuple[object, ...]:
        return period.start, period.end, period.part, period.available, period.limit_kw

    def sort(period: Period) -> tuple[object, ...]:
        return period.part, period.available < 1, period.limit_kw is None

    begun, again, gone = [each for each in new if each.start < now], Counter(map(gist, new)), []
    for each in (each for each in old if each.start < now):
        again[gist(each)] -= 1
        gone += [each] * (again[gist(each)] < 0)
    changed = [each for each in begun if again[gist(each)] > 0]
    for each in gone:
        heirs = (p.start for p in changed if p.end > each.start and sort(p) == sort(each))
        if (end := min(each.end, now, *heirs)) > each.start:
            yield each.replacing(end=end)
