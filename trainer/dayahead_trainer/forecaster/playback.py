"""An engine that follows a history which keeps growing, and can be asked about any moment."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from dayahead.basics.errors import SiteError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.bundle import Bundle
from dayahead.engine import Engine, Model
from dayahead.facts import METER, ProviderRun, WeatherRun
from dayahead.site import Site
from dayahead_trainer.history import History, Series
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.replay import without_gates

Run = TypeVar("Run", WeatherRun, ProviderRun)

_EMPTY = Series(np.empty(0), np.empty(0))


class Playback:
    """`history` is what came after training, which ended at `start`.

    The engine is given it as it would have arrived. Going back in time, or news about a moment
    that has passed, starts the engine again from the bundle. So the answer depends on the history
    and the moment alone, and not on the order of the calls.
    """

    def __init__(self, site: Site, bundle: Bundle | None = None, start: float = 0) -> None:
        if site.portfolio:
            raise SiteError("A Forecaster is of one plant. A portfolio is for backtest and run.")
        self.site, self.bundle, self.start = site, bundle, start
        self.model = Model.from_bundle(site, bundle) if bundle else Model.untrained(site)
        self.history = History({METER: _EMPTY}, [])
        self._engine: Engine | None = None

    def add(self, news: History) -> None:
        """Of two readings with one stamp, the later to come stays."""
        old, step = self.history, self.site.timeline.step
        series, known_from = dict(old.series), []
        for name, given in news.series.items():
            had = series.get(name, _EMPTY)
            # A limit or an availability that was set during training may still hold.
            first = np.searchsorted(given.times, self.start) - key_of(name).is_setting
            if len((new := _unlike(given.where(slice(max(int(first), 0), None)), had)).times):
                series[name] = Series.of(
                    np.append(had.times, new.times), np.append(had.values, new.values), name
                )
                # A series' cadence says when each of its readings became known.
                recast = (had.cadence or step) != series[name].cadence
                anew = recast or not len(had.times)
                known_from.append(0 if anew else self._known_at(name, new.times[0]))
        oldest = self.start - self.site.weather.max_age_hours * HOUR
        runs = _unknown(news.runs, old.runs, oldest)
        provided = _unknown(news.provider_runs, old.provider_runs, oldest)
        # A run counts from the very second of its issue, and a reading from the one after.
        known_from += [run.issued - 1 for run in runs] + [run.issued - 1 for run in provided]
        self.history = History(
            series,
            sorted(old.runs + runs, key=lambda run: run.issued),
            provider_runs=sorted([*old.provider_runs, *provided], key=lambda run: run.issued),
            schedule=news.schedule if news.schedule.periods else old.schedule,
        )
        if self._engine and min(known_from, default=np.inf) < (self._engine.now or 0):
            self._engine = None

    def engine_at(self, moment: float) -> Engine:
        """The engine, having issued and learned on every day before this moment."""
        engine = self._engine
        if engine is None or moment < (engine.now or 0):
            sources = [self.bundle.learned()] if self.bundle else []
            engine = Engine(without_gates(self.site), self.model, sources)
        # Until the engine is fed, so that an interrupted call leaves no half-fed one.
        self._engine = None
        feed, since = Feed(self.history, self.model.kind), engine.now or 0
        feed.skip(since)
        for stop in [*(each for each in self._stops(since) if since < each < moment), moment]:
            feed.deliver(engine, stop)
            engine.advance(stop)
            engine.drain()
        self._engine = engine
        return engine

    def _stops(self, since: float) -> Iterator[int]:
        """As in a backtest: the issue time and the last second of each day that has readings."""
        timeline, meter = self.site.timeline, self.history.meter
        days = set(meter.where(meter.times >= since - 2 * DAY).days(timeline))
        for day in sorted(days | ({timeline.day_of(self.start)} if self.start else set())):
            yield from (timeline.issue_moment(day), timeline.day_start(day + 1) - 1)

    def _known_at(self, name: str, time: float) -> float:
        kind = self.model.kind
        return kind.known_at(time) - 1 if name == METER and kind.known_ahead else time


def _unknown(new: Sequence[Run], old: Sequence[Run], oldest: float) -> list[Run]:
    """The runs from `oldest` on that are not the latest already there for their issue."""
    latest = {(run.issued, getattr(run, "provider", "")): run for run in old}
    pairs = ((run, latest.get((run.issued, getattr(run, "provider", "")))) for run in new)
    return [
        run
        for run, had in pairs
        if run.issued >= oldest and (not had or had.model_dump_json() != run.model_dump_json())
    ]


def _unlike(new: Series, old: Series) -> Series:
    """The new readings that are not among the old."""
    if not len(old.times):
        return new
    at = np.minimum(np.searchsorted(old.times, new.times), len(old.times) - 1)
    same = np.isclose(old.values[at], new.values, 0, 0, equal_nan=True)
    return new.where((old.times[at] != new.times) | ~same)
