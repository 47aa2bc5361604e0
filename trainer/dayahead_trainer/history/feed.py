"""Hand history over in the order in which it became known."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import Protocol

import numpy as np

from dayahead.basics.series import SeriesKey, key_of
from dayahead.facts import METER, ProviderRun, Schedule, WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead_trainer.history.series import History

_ISSUED = attrgetter("issued")


class Listener(Protocol):
    def add_reading(self, key: SeriesKey, time: float, value: float, /) -> object: ...

    def add_run(self, run: WeatherRun) -> object: ...

    def add_provider_run(self, run: ProviderRun) -> object: ...

    def set_schedule(self, schedule: Schedule, /) -> object: ...


class Feed:
    """A reading is known once its interval has ended, and a run from the moment of its issue.

    It begins with what `History.before(start)` lacks, and with the plant's state at that time.
    """

    def __init__(self, history: History, kind: Kind, start: float = -np.inf) -> None:
        self._history = history
        # A lone reading has no cadence, and is taken to last for a slot.
        self._known_at = {
            name: series.ends if series.cadence else series.times + kind.timeline.step
            for name, series in history.series.items()
        }
        self._next = {
            name: int(np.searchsorted(ends, start, "right"))
            for name, ends in self._known_at.items()
        }
        for name in (name for name in history.series if key_of(name).is_setting):
            # Its rows may be days apart, or be the means of slots.
            ends = history.series[name].times + kind.timeline.step
            self._known_at[name] = np.minimum(self._known_at[name], ends)
            self._next[name] = max(int(np.searchsorted(self._known_at[name], start)) - 1, 0)
        self._schedule = history.schedule if history.schedule.periods else None
        if kind.known_ahead:
            self._known_at[METER] = np.array([*map(kind.known_at, history.meter.times.tolist())])
        self._next_run = bisect_left(history.runs, start, key=_ISSUED)
        self._next_provided = bisect_left(history.provider_runs, start, key=_ISSUED)

    def skip(self, until: float) -> None:
        """Pass over what was known by `until`, which the listener has had already."""
        for name in self._known_at:
            self._readings(name, until)
        self._runs(until)

    def deliver(self, listener: Listener, until: float, meter: bool = True) -> None:
        """Deliver what has become known by `until`. Without `meter`, its readings are lost."""
        if self._schedule:
            listener.set_schedule(self._schedule)
            self._schedule = None
        for name, series in self._history.series.items():
            key, new = key_of(name), self._readings(name, until)
            if meter or name != METER:
                for time, value in zip(
                    series.times[new].tolist(), series.values[new].tolist(), strict=True
                ):
                    listener.add_reading(key, time, value)
        weather, provided = self._runs(until)
        for run in self._history.runs[weather]:
            listener.add_run(run)
        for theirs in self._history.provider_runs[provided]:
            listener.add_provider_run(theirs)

    def _readings(self, name: str, until: float) -> slice:
        first = self._next[name]
        self._next[name] = max(int(np.searchsorted(self._known_at[name], until, "right")), first)
        return slice(first, self._next[name])

    def _runs(self, until: float) -> tuple[slice, slice]:
        weather, provided, history = self._next_run, self._next_provided, self._history
        self._next_run = bisect_right(history.runs, until, weather, key=_ISSUED)
        self._next_provided = bisect_right(history.provider_runs, until, provided, key=_ISSUED)
        return slice(weather, self._next_run), slice(provided, self._next_provided)
