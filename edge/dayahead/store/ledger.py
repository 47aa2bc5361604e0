"""A store's issues and slots, as the two sides of a score."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from dayahead.facts.nominations import Nomination
from dayahead.kinds import kind_of
from dayahead.memory.site_memory import SiteMemory
from dayahead.numerics.arrays import FloatArray
from dayahead.statement.ledger import Ledger
from dayahead.store.database import Store

Slot = tuple[int, str, float]


def ledger_of(store: Store, open_days: bool = False) -> Ledger:
    """With `open_days`, it also has the slots so far of the days that have not closed."""
    timeline, unclosed = store.site.timeline, store.progress().open_days if open_days else ()
    latest = cache(lambda: [*open_slots(store)])

    @lru_cache(16)
    def means(day: int) -> dict[str, FloatArray]:
        slots, end = timeline.slots(day), timeline.day_start(day + 1)
        found: dict[str, FloatArray] = defaultdict(lambda: np.full(len(slots), np.nan))
        for time, name, value in [*store.slots(int(slots[0]), end), *latest_of(day)]:
            if 0 <= (place := (time - int(slots[0])) // timeline.step) < len(slots):
                found[name][place] = value
        return dict(found)

    def latest_of(day: int) -> list[Slot]:
        return latest() if day in unclosed else []

    @lru_cache(16)
    def issues(day: int) -> list[Nomination]:
        """By time, since one that a restore carried over may have had to take a later number."""
        return sorted(store.nominations(day, day + 1), key=lambda each: each.issued)

    return Ledger(store.site, issues, means)


def open_slots(store: Store) -> Iterator[Slot]:
    """The slots of the days whose latest readings the engine has not closed yet."""
    progress, site = store.progress(), store.site
    timeline, kind = site.timeline, kind_of(site)
    if progress.now is None:
        return
    memory = SiteMemory(site, kind, {})
    memory.restore(store.load(""))
    # A last reading stamped at a slot's very start is that slot's mean.
    newest = memory.streams.newest(memory.streams.metered(), progress.now)
    whole = newest == timeline.slot_of(progress.now)
    for day in progress.open_days:
        slots = timeline.slots(day)
        until = slots[-1] + timeline.step if kind.known_ahead else progress.now
        for name, means in memory.plant_day(day, until + timeline.step * whole).means.items():
            yield from (
                (int(slots[at]), name, means[at]) for at in np.flatnonzero(np.isfinite(means))
            )
