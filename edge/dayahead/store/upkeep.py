"""Keep the database bounded, and forget learning on request."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from dayahead.basics.errors import StateError
from dayahead.basics.timeline import HOUR, iso_day
from dayahead.facts import Day, ProviderRun, Record, WeatherRun
from dayahead.learning.self_training import KEPT_EXAMPLES
from dayahead.store.database import NUMBERS, Store

# Forecasts and their scores are bulky, and serve only reports once they are this old.
DETAIL_DAYS = 400
EVERY_RUN_DAYS = 30


def apply_retention(store: Store) -> None:
    """Ages count days that the store holds, not the clock's, so no jump expires anything."""
    db, timeline, keep = store.db, store.site.timeline, store.site.daemon.keep_days
    days = [key for (key,) in db.execute("SELECT key FROM records WHERE type = 'day' ORDER BY key")]
    with db:
        if len(days) > keep:
            start = timeline.day_start(days[-keep])
            db.execute("DELETE FROM slots WHERE time < ?", (start,))
            db.execute(
                "DELETE FROM records WHERE type IN ('run', 'provider') AND key < ?",
                (timeline.day_start(days[-keep] - 2),),
            )
            db.execute(
                "DELETE FROM records WHERE type IN ('day', 'label') AND key < ?", (days[-keep],)
            )
            db.execute(
                "DELETE FROM records WHERE type = 'nomination' AND key < ?",
                (days[-keep] * NUMBERS,),
            )
        if len(days) > (detail := min(DETAIL_DAYS, keep)):
            bulky = "type IN ('issue', 'outcome', 'centroids')"
            db.execute(f"DELETE FROM records WHERE {bulky} AND key < ?", (days[-detail],))
        db.execute(
            "DELETE FROM records WHERE type = 'example' AND key < (SELECT key FROM records"
            " WHERE type = 'example' ORDER BY key DESC LIMIT 1 OFFSET ?)",
            (KEPT_EXAMPLES - 1,),
        )
        if len(days) > EVERY_RUN_DAYS:
            _thin_runs(store, days[-EVERY_RUN_DAYS])


def _thin_runs(store: Store, day: int) -> None:
    """Before `day`, keep for each source and provider only the last run before each issue time."""
    timeline = store.site.timeline
    first, end = timeline.issue_moment(day - 15), timeline.issue_moment(day)
    moments = [timeline.issue_moment(each) for each in range(day - 15, day + 1)]
    latest: dict[tuple[int, tuple[str, ...]], int] = {}
    replaced = []
    for run in store.records(WeatherRun, since=first + 1):
        if run.issued > end:
            break
        group = bisect_left(moments, run.issued), tuple(sorted(run.values))
        if group in latest:
            replaced.append((latest[group],))
        latest[group] = run.issued
    store.db.executemany("DELETE FROM records WHERE type = 'run' AND key = ?", replaced)
    for name in store.providers(since=first):
        runs = [r for r in store.records(ProviderRun, name, since=first) if first < r.issued <= end]
        store.db.executemany(
            "DELETE FROM records WHERE type = 'provider' AND model = ? AND key = ?",
            [
                (name, run.issued // HOUR * HOUR)
                for run, later in pairwise(runs)
                if bisect_left(moments, run.issued) == bisect_left(moments, later.issued)
            ],
        )


def forget_since(store: Store, since: int) -> int:
    """Forget what was learned from this day on, and return how many days that was.

    Slots, weather runs and published forecasts stay, so `export` and `report` are unchanged.
    """
    if not (days := list(store.records(Day, since=since))):
        last = next(store.records(Day, newest=1), None)
        raise StateError(
            f"There is nothing to forget since {iso_day(since)}: "
            + (f"the last finished day is {iso_day(last.day)}." if last else "no day has finished.")
        )
    facts: list[Record] = [
        Day(day=day.day, power_kw=np.full(len(day.power_kw), np.nan), forecast=day.forecast)
        for day in days
    ]
    progress = store.progress()
    # Sealed, or the raw readings would teach the same days again.
    sealed = max(days[-1].day + 1, progress.sealed_day or 0)
    still_open = tuple(day for day in progress.open_days if day >= sealed)
    facts.append(progress.replacing(sealed_day=sealed, open_days=still_open))
    # In the one transaction that `save` commits.
    learned = "type IN ('outcome', 'label', 'centroids', 'example')"
    store.db.execute(f"DELETE FROM records WHERE {learned} AND key >= ?", (since,))
    # The engine fits these again, to the days that are left.
    store.db.execute("DELETE FROM records WHERE type IN ('regressions', 'physics')")
    store.save(facts)
    return len(days)
