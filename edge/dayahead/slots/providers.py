"""Other people's forecasts of the plant, brought onto slots."""

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, HOUR, MOST_DAYS_AHEAD, Timeline
from dayahead.facts import METER, ProviderRun, WeatherRun
from dayahead.numerics.arrays import FloatArray, IntArray
from dayahead.slots.weather import RunBook

# It bounds memory against a sender that makes up a new name each time.
MOST_PROVIDERS = 32


class ProviderBook:
    """The runs that still matter. A provider's runs in one hour are made into one."""

    def __init__(self, timeline: Timeline, max_age: float) -> None:
        self._timeline, self._max_age = timeline, max_age
        self._books: dict[str, RunBook] = {}

    @property
    def names(self) -> list[str]:
        return sorted(self._books)

    def add(self, run: ProviderRun) -> ProviderRun | None:
        """The run as it is kept, or None if it says nothing new."""
        if run.provider not in self._books:
            if len(self._books) >= MOST_PROVIDERS:
                raise MessageError(f"a site can have at most {MOST_PROVIDERS} providers")
            self._books[run.provider] = RunBook(self._timeline, lambda *_: None, self._max_age)
        book = self._books[run.provider]
        same_hour = [
            each for each in book.runs.values() if each.issued // HOUR == run.issued // HOUR
        ]
        if book.repeats(_as_series(run)) or any(each.issued > run.issued for each in same_hour):
            return None
        for earlier in same_hour:
            book.drop(earlier.issued)
            run = _extended(run, earlier)
        book.add(_as_series(run))
        return run

    def restore(self, run: ProviderRun) -> None:
        """A bundle's providers may have long been silent, so the stalest makes room."""
        if run.provider not in self._books and len(self._books) >= MOST_PROVIDERS:
            del self._books[min(self._books, key=lambda name: max(self._books[name].runs))]
        self.add(run)

    def newest(self, name: str, now: float) -> int | None:
        return self._books[name].newest(now) if name in self._books else None

    def newest_of_all(self, now: float) -> int | None:
        return max((book.newest(now) or 0 for book in self._books.values()), default=0) or None

    def as_of(self, moment: float, slots: IntArray) -> dict[str, FloatArray]:
        """In kW, for each provider that has a value for any of these slots."""
        found = {name: self._books[name].as_of(moment, slots) for name in self.names}
        return {name: series[METER] for name, series in found.items() if series}

    def forget_before(self, moment: float) -> None:
        for book in self._books.values():
            book.forget_before(moment)
        self._books = {name: book for name, book in self._books.items() if book.runs}


def _as_series(run: ProviderRun) -> WeatherRun:
    return WeatherRun(issued=run.issued, times=run.times, values={METER: run.power_kw})


def _extended(run: ProviderRun, earlier: WeatherRun) -> ProviderRun:
    """With the earlier run's values before and after its own, as when days are sent one by one."""
    near = np.abs(earlier.times - run.issued) <= (MOST_DAYS_AHEAD + 2) * DAY
    before, after = near & (earlier.times < run.times[0]), near & (earlier.times > run.times[-1])
    times, power_kw = (
        np.concatenate([old[before], new, old[after]])
        for old, new in ((earlier.times, run.times), (earlier.values[METER], run.power_kw))
    )
    return run.replacing(times=times, power_kw=power_kw)
