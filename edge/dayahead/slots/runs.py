"""The weather runs that still matter, and which of them speaks for each slot."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR, Timeline
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, distinct, filled
from dayahead.slots.weather import ClearSky, Weather, interval_ends, resample

# These bound a site's memory, whatever it is sent: its runs, the numbers in them, the numbers that
# are kept on slots, and the columns of all its sources together.
MOST_RUNS, MOST_VALUES, MOST_ON_SLOTS, MOST_COLUMNS = 1000, 2_000_000, 1_000_000, 512
# What Python spends on a column besides its numbers, counted in numbers.
_COLUMN_COST = 40

# For each column: when each run that gave values was issued, and the slots that it gave.
Issues = dict[str, list[tuple[int, BoolArray]]]


def merged(old: WeatherRun, new: WeatherRun) -> WeatherRun:
    """One run from two messages with the same issue time; the later wins where both speak."""
    times = distinct(np.append(old.times, new.times))
    values: Weather = {}
    for run in (old, new):
        at = np.searchsorted(times, run.times)
        for name, column in run.values.items():
            whole = values.setdefault(name, np.full(len(times), np.nan))
            whole[at] = filled(column, whole[at])
    impossible = {n: v for n, v in old.impossible.items() if n not in new.values} | new.impossible
    return WeatherRun(issued=new.issued, times=times, values=values, impossible=impossible)


class _Held:
    """A run, with the time that each column spans, and the parts that were brought onto slots."""

    __slots__ = ("on_slots", "replaced_at", "run", "size", "spans")

    def __init__(self, run: WeatherRun, step: int) -> None:
        self.run, ends = run, interval_ends(run, step)
        self.size = (len(run.times) + _COLUMN_COST) * (len(run.values) + len(run.impossible) + 1)
        known = {name: np.flatnonzero(values == values) for name, values in run.values.items()}
        self.spans = {n: (run.times[at[0]], ends[at[-1]]) for n, at in known.items() if len(at)}
        self.on_slots: dict[str, tuple[int, FloatArray]] = {}
        # The issue of the first later run that says all that this one does of the time after it.
        self.replaced_at: int | None = None

    def replaces(self, earlier: "_Held") -> bool:
        mine, theirs, since = self.run, earlier.run, self.run.issued + HOUR
        for name, (start, end) in earlier.spans.items():
            if end <= mine.issued:
                continue
            own_start, own_end = self.spans.get(name, (np.inf, 0))
            if own_start > max(start, since) or own_end < end:
                return False
            within = mine.values[name][(mine.times >= start) & (mine.times < end)]
            if np.isnan(within).sum() > np.isnan(theirs.values[name][theirs.times < end]).sum():
                return False
        said = mine.values.keys() | mine.impossible.keys()
        return theirs.values.keys() | theirs.impossible.keys() <= said


class RunBook:
    """A run leaves when it is stale, or once others say what it does. So no source pushes out
    another, however often it is sent.
    """

    def __init__(
        self, timeline: Timeline, clear_sky: ClearSky, max_age: float = 7 * DAY, sharers: int = 1
    ) -> None:
        """`sharers` is the number of books that share the bounds on memory."""
        self._timeline, self._step, self._clear_sky = timeline, timeline.step, clear_sky
        self._max_age, self._sharers = max_age, sharers
        # A run is read until it is stale, and then for the whole horizon. A day may have 25 hours.
        self._reach = max_age + (timeline.days_ahead + 1) * DAY + HOUR
        self._held: dict[int, _Held] = {}
        self._numbers_on_slots = 0

    @property
    def runs(self) -> dict[int, WeatherRun]:
        return {issued: held.run for issued, held in self._held.items()}

    def check_room(self, run: WeatherRun) -> None:
        """Refuse a run whose new columns would be too many."""
        near = (h for i, h in self._held.items() if abs(i - run.issued) <= self._max_age)
        known = set[str]().union(*({*held.spans, *held.run.impossible} for held in near))
        if (new := {*run.values, *run.impossible} - known) and len(known | new) > MOST_COLUMNS:
            raise MessageError(
                f"a site can have at most {MOST_COLUMNS} columns of weather, over all its sources"
            )

    def add(self, run: WeatherRun) -> WeatherRun:
        while (other := self._held.get(run.issued)) and not self._can_merge(other, run):
            run = run.replacing(issued=run.issued + 1)
        if other:
            run = merged(other.run, run)
        self._held[run.issued] = new = _Held(run, self._step)
        self._held = dict(sorted(self._held.items()))
        members = {name for name in run.values if key_of(name).is_ensemble_member}
        for issued, held in [*self._held.items()]:
            if issued < run.issued:
                if issued < run.issued - DAY and not members.isdisjoint(held.spans):
                    self._drop_members(held, members)
                self._note_replacement(self._held[issued], new)
            elif issued > run.issued and run.issued in self._held:
                self._note_replacement(new, held)
        while len(self._held) > 1 and self._is_overfull():
            self.drop(self._least_needed())
        return run

    def repeats(self, run: WeatherRun) -> bool:
        """Whether this is the last run again under a new issue time, as a stuck feed sends."""
        earlier = (held.run for i, held in reversed(self._held.items()) if i < run.issued)
        last = next((each for each in earlier if each.values.keys() == run.values.keys()), None)
        return (
            last is not None
            and not run.impossible
            and np.array_equal(last.times, run.times)
            and all(
                np.array_equal(v, last.values[n], equal_nan=True) for n, v in run.values.items()
            )
        )

    def newest(self, now: float) -> int | None:
        return next(
            (i for i, held in reversed(self._held.items()) if i <= now and held.spans), None
        )

    def newest_by_name(self, now: float) -> dict[str, int]:
        return {name: i for i, held in self._held.items() if i <= now for name in held.spans}

    def impossible(self, moment: float) -> dict[str, float]:
        """The columns whose newest run had impossible values, each with a typical one."""
        found: dict[str, float] = {}
        for held in self._in_force(moment)[::-1]:
            found = {n: v for n, v in found.items() if n not in held.spans} | held.run.impossible
        return found

    def as_of(self, moment: float, slots: IntArray) -> Weather:
        """Each slot's values from the newest run issued by `moment` that is not stale."""
        return self.with_issues(moment, slots)[0]

    def with_issues(
        self, moment: float, slots: IntArray, before: Mapping[str, float] | None = None
    ) -> tuple[Weather, Issues]:
        """The same, and each column's issues with their slots.

        `before` chooses columns, and takes each from the runs that were issued before some time.
        """
        weather: Weather = {}
        issues: Issues = {}
        for held, name, span in self._overlapping(moment, slots):
            if before is not None and held.run.issued >= before.get(name, 0):
                continue
            whole = weather[name] if name in weather else np.full(len(slots), np.nan)
            if len(empty := span.start + np.flatnonzero(np.isnan(whole[span]))):
                was_empty = np.isnan(whole)
                whole[empty] = self._on_slots(held, name, slots[empty])
                if (given := was_empty & (whole == whole)).any():
                    weather[name] = whole
                    issues.setdefault(name, []).append((held.run.issued, given))
        return weather, issues

    def forget_before(self, moment: float) -> None:
        """Drop the runs that were stale by `moment`."""
        for issued in [issued for issued in self._held if issued < moment - self._max_age]:
            self.drop(issued)
        self._clear_slots(h for i, h in self._held.items() if i < max(self._held) - DAY)

    def drop(self, issued: int) -> None:
        self._clear_slots([self._held.pop(issued)])

    def _in_force(self, moment: float) -> list[_Held]:
        """Newest first."""
        return [h for i, h in reversed(self._held.items()) if 0 <= moment - i <= self._max_age]

    def _overlapping(self, moment: float, slots: IntArray) -> Iterator[tuple[_Held, str, slice]]:
        first, count = int(slots[0]), len(slots)
        for held in self._in_force(moment):
            earliest, latest = held.run.issued - 2 * DAY, held.run.issued + self._reach
            for name, (start, end) in held.spans.items():
                low = max(int((max(start, earliest) - first) // self._step), 0)
                high = min(-int((first - min(end, latest)) // self._step), count)
                if low < high:
                    yield held, name, slice(low, high)

    def _on_slots(self, held: _Held, name: str, slots: IntArray) -> FloatArray:
        """A column's values. Of a run that is replaced, only the stretch that is needed is kept."""
        start, values = held.on_slots.get(name, (0, np.empty(0)))
        if not start <= slots[0] <= slots[-1] < start + len(values) * self._step:
            run, step = held.run, self._step
            first, ends = max(run.times[0], run.issued - 2 * DAY), interval_ends(run, step)
            every = np.arange(first // step * step, min(ends[-1], run.issued + self._reach), step)
            found = resample(
                name, run.times, ends, run.values[name], every.astype(int), step, self._clear_sky
            )
            if held.replaced_at:
                end = max(slots[-1] + step, start + len(values) * step)
                found = found[: int(end - every[0]) // step].copy()
            if self._numbers_on_slots > MOST_ON_SLOTS / self._sharers:
                self._clear_slots(self._held.values())
            self._numbers_on_slots += len(found) - len(held.on_slots.get(name, (0, ()))[1])
            start, values = held.on_slots[name] = int(every[0]), found
        return values[(slots - start).astype(int) // self._step]

    def _clear_slots(self, runs: Iterable[_Held]) -> None:
        for held in runs:
            self._numbers_on_slots -= sum(len(values) for _, values in held.on_slots.values())
            held.on_slots = {}

    def _can_merge(self, held: _Held, run: WeatherRun) -> bool:
        """Sources that are issued in the same second may have intervals of different lengths."""
        gaps, others = ({*np.diff(each.times).tolist()} for each in (held.run, run))
        apart = gaps and others and gaps != others and held.run.values.keys().isdisjoint(run.values)
        rows = len(distinct(np.append(held.run.times, run.times)))
        return not apart and rows * len({*held.run.values, *run.values}) <= MOST_VALUES / 4

    def _drop_members(self, held: _Held, members: set[str]) -> None:
        """An ensemble is bulky, and only its latest runs are of use."""
        self._clear_slots([held])
        values = {name: v for name, v in held.run.values.items() if name not in members}
        self._held[held.run.issued] = _Held(held.run.replacing(values=values), self._step)

    def _note_replacement(self, held: _Held, later: _Held) -> None:
        issued, at = held.run.issued, later.run.issued
        if (held.replaced_at or np.inf) > at and later.replaces(held):
            held.replaced_at = at
            self._clear_slots([held])
            # One run an hour is enough to tell what was known when.
            if issued // HOUR == at // HOUR and not self._stood_at_an_issue(held):
                self.drop(issued)

    def _stood_at_an_issue(self, held: _Held) -> bool:
        """Whether it was not yet replaced at a day-ahead's time."""
        timeline, issued = self._timeline, held.run.issued
        day = timeline.day_of(issued)
        due = timeline.issue_moment(day + (issued > timeline.issue_moment(day)))
        return due < (held.replaced_at or np.inf)

    def _is_overfull(self) -> bool:
        size = sum(held.size for held in self._held.values())
        return len(self._held) > MOST_RUNS or size > MOST_VALUES / self._sharers

    def _least_needed(self) -> int:
        """The oldest that was replaced, best one that no day-ahead used; else the oldest of the
        source that takes the most room.
        """
        replaced = [held for held in self._held.values() if held.replaced_at]
        if replaced:
            unused = (held for held in replaced if not self._stood_at_an_issue(held))
            return next(unused, replaced[0]).run.issued
        by_source: dict[frozenset[str], list[_Held]] = {}
        for held in self._held.values():
            by_source.setdefault(frozenset(key_of(n).source for n in held.spans), []).append(held)
        largest = max(by_source.values(), key=lambda runs: sum(held.size for held in runs))
        return largest[0].run.issued
