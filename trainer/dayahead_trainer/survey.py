"""What a history shows of the site, by the rules with which the daemon raises its alarms."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from dayahead.basics.text import and_more
from dayahead.basics.timeline import iso_day
from dayahead.facts import Change, Day, WeatherRun
from dayahead.facts.inputs import Input, InputFault
from dayahead.interfaces.kind import Kind
from dayahead.kinds import kind_of
from dayahead.memory.library import PastDay
from dayahead.memory.site_memory import SiteMemory
from dayahead.numerics.arrays import IntArray
from dayahead.quality.impossible import Cause, cause_of_impossible
from dayahead.site import Site
from dayahead.vetting.causes import cause_text, names_text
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


def input_faults(records: Iterable[Day]) -> list[tuple[str, list[int]]]:
    """What sat out and why, in words, with its days. Inputs that failed together are one entry."""
    days, last = dict[Input, list[int]](), dict[Input, InputFault]()
    for record in {record.day: record for record in records}.values():
        for fault in record.faults:
            days.setdefault(fault.input, []).append(record.day)
            last[fault.input] = fault
    together: dict[tuple[object, ...], list[Input]] = {}
    for of in sorted(days, key=lambda each: last[each].shown_by == "feed"):
        together.setdefault((of.feed, last[of].cause, *days[of]), []).append(of)
    return [
        (
            f"Left out {names_text(inputs)} on {spans(days[inputs[0]])}: "
            f"{cause_text(last[inputs[0]])}.",
            days[inputs[0]],
        )
        for inputs in together.values()
    ]


def with_sound_weather(site: Site, history: History) -> History:
    """Without the forecasts of the days on which they sat out, for fits that read the runs."""
    out: dict[str, list[int]] = {}
    for day, past in closed_days(site, kind_of(site), history).items():
        for of in (fault.input for fault in past.record.faults if fault.input.role == "forecast"):
            out.setdefault(of.name, []).extend(map(site.timeline.day_start, (day, day + 1)))

    def sound(run: WeatherRun) -> WeatherRun:
        # A time lies in one of the days if an odd number of their starts and ends precede it.
        faulty = {
            n: np.searchsorted(out[n], run.times, "right") % 2 for n in out if n in run.values
        }
        blanked = {name: np.where(at, np.nan, run.values[name]) for name, at in faulty.items()}
        return run.replacing(values=run.values | blanked)

    return replace(history, runs=[*map(sound, history.runs)]) if out else history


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
