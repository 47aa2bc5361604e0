"""Other people's forecasts of the plant, brought onto slots."""

from collections.abc import Mapping

import numpy as np

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import DAY, HOUR, MOST_DAYS_AHEAD, Timeline
from dayahead.facts import METER, ProviderRun, WeatherRun
from dayahead.numerics.arrays import IntArray
from dayahead.slots.runs import Issues, RunBook
from dayahead.slots.weather import Weather, interval_ends

# It bounds memory against a sender that makes up a new name each time.
MOST_PROVIDERS = 32


class ProviderBook:
    """The runs that still matter. A provider's runs in one hour are made into one."""

    def __init__(self, timeline: Timeline, max_age: float) -> None:
        self._timeline, self._max_age = timeline, max_age
        self.books: dict[str, RunBook] = {}

    @property
    def names(self) -> list[str]:
        return sorted(self.books)

    @property
    def runs(self) -> list[ProviderRun]:
        books = self.books.items()
        return [_as_provided(run, name) for name, book in books for run in book.runs.values()]

    def add(self, run: ProviderRun) -> ProviderRun | None:
        """The run as it is kept, or None if it says nothing new."""
        if run.provider not in self.books:
            if len(self.books) >= MOST_PROVIDERS:
                raise MessageError(f"a site can have at most {MOST_PROVIDERS} providers")
            self.books[run.provider] = RunBook(
                self._timeline, lambda *_: None, self._max_age, MOST_PROVIDERS // 2
            )
        book = self.books[run.provider]
        if book.repeats(_as_series(run)):
            return None
        for other in [each for i, each in book.runs.items() if i // HOUR == run.issued // HOUR]:
            book.drop(other.issued)
            pair = run, _as_provided(other, run.provider)
            run = self._joined(*(pair if run.issued >= other.issued else pair[::-1]))
        book.add(_as_series(run))
        return run

    def restore(self, run: ProviderRun) -> None:
        """A bundle's providers may have long been silent, so the stalest makes room."""
        if run.provider not in self.books and len(self.books) >= MOST_PROVIDERS:
            del self.books[min(self.books, key=lambda name: max(self.books[name].runs))]
        self.add(run)

    def newest(self, name: str, now: float) -> int | None:
        return self.books[name].newest(now) if name in self.books else None

    def newest_of_all(self, now: float) -> int | None:
        return max((book.newest(now) or 0 for book in self.books.values()), default=0) or None

    def with_issues(
        self, moment: float, slots: IntArray, before: Mapping[str, float] | None = None
    ) -> tuple[Weather, Issues]:
        """As `RunBook.with_issues`, in kW and by the providers' names."""
        power_kw, issues = Weather(), Issues()
        for name in self.names:
            cutoff = None if before is None else {METER: before.get(name, 0)}
            values, runs = self.books[name].with_issues(moment, slots, cutoff)
            if values:
                power_kw[name], issues[name] = values[METER], runs[METER]
        return power_kw, issues

    def impossible(self, moment: float) -> dict[str, float]:
        books = self.books.items()
        return {name: kw for name, book in books for kw in book.impossible(moment).values()}

    def forget_before(self, moment: float) -> None:
        for book in self.books.values():
            book.forget_before(moment)
        self.books = {name: book for name, book in self.books.items() if book.runs}

    def _joined(self, later: ProviderRun, earlier: ProviderRun) -> ProviderRun:
        """With the earlier run's rows where the later has none, as when days come one by one."""
        ends = interval_ends(_as_series(later), self._timeline.step)
        if later.impossible_kw is not None:
            return earlier.replacing(issued=later.issued, impossible_kw=later.impossible_kw)
        row = np.searchsorted(later.times, earlier.times, "right") - 1
        near = np.abs(earlier.times - later.issued) <= (MOST_DAYS_AHEAD + 2) * DAY
        kept = near & ((row < 0) | (earlier.times >= ends[row])) & np.isfinite(earlier.power_kw)
        # Rows that are finer than slots could otherwise pile up for the whole hour.
        kept &= np.cumsum(kept) <= (MOST_DAYS_AHEAD + 2) * DAY // 60
        times = np.append(later.times, earlier.times[kept])
        order = np.argsort(times)
        power_kw = np.append(later.power_kw, earlier.power_kw[kept])
        return later.replacing(times=times[order], power_kw=power_kw[order])


def _as_series(run: ProviderRun) -> WeatherRun:
    impossible = {} if run.impossible_kw is None else {METER: run.impossible_kw}
    values = {METER: run.power_kw}
    return WeatherRun(issued=run.issued, times=run.times, values=values, impossible=impossible)


def _as_provided(run: WeatherRun, provider: str) -> ProviderRun:
    return ProviderRun(
        provider=provider,
        issued=run.issued,
        times=run.times,
        power_kw=run.values[METER],
        impossible_kw=run.impossible.get(METER),
    )
