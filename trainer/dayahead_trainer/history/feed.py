"""Hand history over in the order in which it became known."""

from bisect import bisect_right
from typing import Protocol

import numpy as np

from dayahead.facts import METER, WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead_trainer.history.series import History


class Listener(Protocol):
    def add_reading(self, name: str, time: float, value: float) -> object: ...

    def add_run(self, run: WeatherRun) -> object: ...


class Feed:
    def __init__(self, history: History, kind: Kind, start: float = -np.inf) -> None:
        self._history, step = history, kind.timeline.step
        # A reading longer than a slot is not known until its own interval is nearly over.
        self._known_at = {
            name: series.times + max(series.cadence - step, 0)
            for name, series in history.series.items()
        }
        if kind.known_ahead:
            # A second early, as what is known at a moment is what was stamped before it.
            self._known_at[METER] = np.array(
                [kind.known_at(t) - 1 for t in history.meter.times.tolist()]
            )
        self._next = {
            name: int(np.searchsorted(series.times, start))
            for name, series in history.series.items()
        }
        self._next_run = bisect_right(history.runs, start - 1, key=lambda run: run.issued)

    def skip(self, until: float) -> None:
        """Pass over what was known by `until`, which the listener has had already."""
        for name, known_at in self._known_at.items():
            self._next[name] = max(self._next[name], int(np.searchsorted(known_at, until)))
        passed = bisect_right(self._history.runs, until, key=lambda run: run.issued)
        self._next_run = max(self._next_run, passed)

    def deliver(self, listener: Listener, until: float, meter: bool = True) -> None:
        """Deliver what has become known by `until`. Without `meter`, its readings are lost."""
        for name, series in self._history.series.items():
            new = slice(self._next[name], np.searchsorted(self._known_at[name], until))
            self._next[name] = max(int(new.stop), new.start)
            if meter or name != METER:
                for time, value in zip(
                    series.times[new].tolist(), series.values[new].tolist(), strict=True
                ):
                    listener.add_reading(name, time, value)
        runs = self._history.runs
        while self._next_run < len(runs) and runs[self._next_run].issued <= until:
            listener.add_run(runs[self._next_run])
            self._next_run += 1
