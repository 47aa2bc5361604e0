"""What a history shows of the site, by the rules with which the daemon raises its alarms."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dayahead.basics.text import and_more
from dayahead.basics.timeline import iso_day
from dayahead.facts import Change
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import PastDay
from dayahead.memory.site_memory import SiteMemory
from dayahead.numerics.arrays import IntArray
from dayahead.quality.impossible import Cause, cause_of_impossible
from dayahead.site import Site
from dayahead_trainer.history import History, Series
from dayahead_trainer.history.feed import Feed

# The days are looked back on this often. A cause must be found so many times to be named.
EVERY_DAYS, FEWEST_FINDS = 5, 2
LISTED_SPANS = 3


@dataclass(frozen=True)
class Suspicion:
    """A cause, and the first and last day that showed it."""

    cause: Cause
    first: int
    last: int

    def __str__(self) -> str:
        return f"From {iso_day(self.first)} to {iso_day(self.last)}, {self.cause.text}."


def closed_days(site: Site, kind: Kind, history: History) -> dict[int, PastDay]:
    """Each day, cleaned as the daemon would have."""
    memory, feed, days = SiteMemory(site, kind, {}), Feed(history, kind), dict[int, PastDay]()
    for day in history.meter.days(kind.timeline):
        feed.deliver(memory, kind.timeline.day_start(day + 1))
        days |= {past.day: past for past, _ in memory.close_days(day + 1) if past}
        memory.seal(day + 1)
    return dict(sorted(days.items()))


def suspicions(site: Site, days: Mapping[int, PastDay], impossible: Series) -> list[Suspicion]:
    past, finds = list(days.values()), dict[str, list[tuple[int, Cause]]]()
    records = [each.record for each in past]
    for count in reversed(range(len(past), 0, -EVERY_DAYS)):
        latest = past[count - 1]
        diagnosed = latest.kind.diagnose(records[:count]) if latest.kind.diagnose else []
        for cause in {
            c.name: c for c in (*_impossible(site, latest, impossible), *diagnosed)
        }.values():
            finds.setdefault(cause.name, []).append((latest.day, cause))
    return [
        Suspicion(found[-1][1], found[0][0], found[-1][0])
        for found in finds.values()
        if len(found) >= FEWEST_FINDS or found[-1][0] == past[-1].day
    ]


def changes_in(days: Mapping[int, PastDay]) -> tuple[Change, ...]:
    return days[max(days)].record.changes if days else ()


def change_notes(days: Mapping[int, PastDay]) -> list[str]:
    return [
        f"From {iso_day(change.since)}, the plant makes {change.factor:.0%} of what it did before."
        for change in changes_in(days)
    ]


def runs_of(days: Iterable[int]) -> list[IntArray]:
    """Consecutive days together, the longest run first."""
    ordered = np.array(sorted(days), np.int64)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return sorted(filter(len, runs), key=len, reverse=True)


def spans(days: Iterable[int]) -> str:
    """The longest runs of these days.

    >>> spans([738000, 738001, 738009])
    '2021-07-29 to 2021-07-30, 2021-08-07'
    """
    longest = (runs := runs_of(days))[:LISTED_SPANS]
    said = ", ".join(" to ".join(dict.fromkeys(map(iso_day, run[[0, -1]]))) for run in longest)
    return said + and_more(len(runs) - len(longest))


def _impossible(site: Site, latest: PastDay, impossible: Series) -> Iterator[Cause]:
    timeline = site.timeline
    window = [timeline.day_start(latest.day + ahead) for ahead in (-1, 1)]
    near = impossible.where(slice(*np.searchsorted(impossible.times, window)))
    if len(near.times) and latest.kind.role == "generation":
        slots, firsts = np.unique(near.times // timeline.step * timeline.step, return_index=True)
        dark = latest.kind.physics.dark(slots.astype(np.int64))
        yield from filter(None, [cause_of_impossible(site, near.values[firsts], dark)])
