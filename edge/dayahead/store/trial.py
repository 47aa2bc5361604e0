"""Try bundles on a controller's own recent days, as if each had run alone through them."""

import heapq
from collections import deque
from collections.abc import Iterator

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.bundle import Bundle
from dayahead.engine import Engine, Model
from dayahead.facts import AVAILABLE, LIMIT, Day, Learned, ProviderRun, WeatherRun
from dayahead.interfaces.kind import Kind
from dayahead.memory.library import MOST_DAYS
from dayahead.numerics.arrays import filled
from dayahead.store.database import Store
from dayahead.store.ledger import ledger_of

# Every weather run is kept for longer than this.
TRIAL_DAYS = 14


def recent_days(store: Store) -> list[Day]:
    """The last finished days that have sound readings, and a day before them to be issued on."""
    if (now := store.progress().now) is None:
        return []
    today = store.site.timeline.day_of(now)
    days = store.records(Day, since=today - TRIAL_DAYS - 1, before=today)
    return [day for day in days if np.nan_to_num(day.power_kw).any()][1:]


def day_ahead_errors(store: Store, bundle: Bundle, days: list[Day]) -> list[float]:
    """The MAE of the bundle's day-ahead for each day, against what the whole plant could make."""
    # The members that fit themselves would join either bundle alike, and hide the difference.
    site = store.site.model_copy(update={"nomination": None})
    site = site.replacing("forecast", self_training=False, days_ahead=1)
    timeline, first, learned = site.timeline, days[0].day - 1, bundle.learned()
    learned = learned.model_copy(update={"days": [d for d in learned.days if d.day < first]})
    own = (day.replacing(inputs={}) for day in store.records(Day, "", MOST_DAYS, before=first))
    engine = Engine(site, Model.from_bundle(site, bundle), [learned, Learned(days=[*own])])
    since = int(timeline.day_start(first) - site.weather.max_age_hours * HOUR - DAY)
    feeds: list[Iterator[WeatherRun | ProviderRun]] = [store.records(WeatherRun, since=since)]
    feeds += [store.records(ProviderRun, name, since=since) for name in store.providers(since)]
    runs = heapq.merge(*feeds, key=lambda run: run.issued)
    readings = deque(sorted(_readings(store, engine.kind, range(first, days[-1].day + 1))))
    run, errors = next(runs, None), []
    for day in days:
        moment = timeline.issue_moment(day.day - 1)
        while run and run.issued <= moment:
            engine.add_run(run) if isinstance(run, WeatherRun) else engine.add_provider_run(run)
            run = next(runs, None)
        while readings and readings[0][0] <= moment:
            engine.add_reading(*readings.popleft()[1:])
        engine.jump(moment)
        forecast = next(iter(engine.issue_if_due()), None) or engine.forecast()
        errors.append(
            float(np.nanmean(np.abs(forecast.value_kw[forecast.tomorrow] - day.power_kw)))
        )
        engine.drain()
    return errors


def _readings(store: Store, kind: Kind, days: range) -> Iterator[tuple[float, str, int, float]]:
    """Each slot's mean as a reading, after the moment from which it was known."""
    timeline, ledger, stored = store.site.timeline, ledger_of(store), store.names("slots")
    for day in days:
        slots, means = timeline.slots(day), dict(ledger.means(day))
        # A limit or an outage would hold until it was lifted.
        for name, lifted in ((LIMIT, np.nan), (AVAILABLE, 1.0)):
            if name in stored:
                means[name] = filled(means.get(name, np.full(len(slots), np.nan)), lifted)
        for name, values in means.items():
            for slot, value in zip(slots.tolist(), values.tolist(), strict=True):
                known_at = kind.known_at(slot) if kind.known_ahead else slot + timeline.step
                if value == value or name == LIMIT:
                    yield known_at, name, slot, value
