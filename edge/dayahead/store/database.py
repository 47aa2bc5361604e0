"""The tables that keep the engine's facts. `docs/reference/formats.md` describes them."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import TypeVar

import numpy as np

from dayahead.basics.timeline import DAY, HOUR
from dayahead.engine.core import KEPT_ISSUES
from dayahead.facts import (
    LIMIT,
    Centroids,
    Checkpoint,
    Day,
    Example,
    FittedPhysics,
    Issue,
    Label,
    Learned,
    Outcome,
    ProviderRun,
    Readings,
    Record,
    Regressions,
    Schedule,
    SlotMeans,
    WeatherRun,
)
from dayahead.learning.learner import KEPT_LABELS, KEPT_OUTCOMES
from dayahead.learning.self_training import KEPT_EXAMPLES
from dayahead.memory.library import MOST_DAYS, WARM_DAYS
from dayahead.site import Site
from dayahead.slots.providers import MOST_PROVIDERS, ProviderBook
from dayahead.slots.readings import CADENCE_GAPS
from dayahead.slots.runs import MOST_RUNS, RunBook

FORMAT_VERSION = 1
# A week of one run a minute.
MOST_LOADED_RUNS = 10_000
SCHEMA = f"""
BEGIN;
CREATE TABLE site (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE progress (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
CREATE TABLE readings (time INTEGER, name TEXT, value REAL, PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE slots (time INTEGER, name TEXT, value REAL, PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE records (
    type TEXT, model TEXT, key INTEGER, body BLOB NOT NULL, PRIMARY KEY (type, model, key)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_TYPES: dict[type[Record], str] = {
    Day: "day",
    WeatherRun: "run",
    Issue: "issue",
    Outcome: "outcome",
    Label: "label",
    Centroids: "centroids",
    Schedule: "schedule",
    ProviderRun: "provider",
    Example: "example",
    Regressions: "regressions",
    FittedPhysics: "physics",
}

_OfOneModel = Outcome | Label | Centroids | Regressions | FittedPhysics

R = TypeVar("R", bound=Record)


def _address(fact: Record) -> tuple[str, str, int]:
    """A record's type, the model, provider or calendar that it is of (or none), and its key."""
    if isinstance(fact, ProviderRun):
        # As in memory, a provider's later run replaces one of the same hour.
        return _TYPES[ProviderRun], fact.provider, fact.issued // HOUR * HOUR
    if isinstance(fact, Schedule):
        return _TYPES[Schedule], fact.name, 0
    model = fact.model if isinstance(fact, _OfOneModel) else ""
    key = fact.issued if isinstance(fact, WeatherRun) else getattr(fact, "day", 0)
    return _TYPES[type(fact)], model, key


class Store:
    def __init__(self, connection: sqlite3.Connection, site: Site) -> None:
        self.db, self.site = connection, site
        self._pruned_to: int | None = None

    def save(self, facts: Iterable[Record]) -> None:
        """All of the facts, or none."""
        pruned_to = self._pruned_to
        with self.db:
            for fact in facts:
                if isinstance(fact, Readings | SlotMeans):
                    self._save_series(fact)
                elif isinstance(fact, Checkpoint):
                    self.db.execute(
                        "REPLACE INTO progress VALUES (1, ?)", (fact.model_dump_json(),)
                    )
                    if fact.sealed_day is not None and fact.sealed_day != pruned_to:
                        self._prune_readings(pruned_to := fact.sealed_day)
                elif isinstance(fact, Schedule) and fact.is_empty:
                    self.db.execute(
                        "DELETE FROM records WHERE (type, model, key) = (?, ?, ?)", _address(fact)
                    )
                else:
                    body = zlib.compress(fact.model_dump_json().encode())
                    self.db.execute(
                        "REPLACE INTO records VALUES (?, ?, ?, ?)", (*_address(fact), body)
                    )
        self._pruned_to = pruned_to

    def load(self, model: str) -> Learned:
        """What an engine running this model needs to carry on."""
        progress = self.progress()
        timeline, max_age = self.site.timeline, self.site.weather.max_age_hours * HOUR
        horizon = timeline.day_start(progress.sealed_day) if progress.sealed_day else 0
        since = int(horizon - max_age - DAY)
        # One at a time, and thinned as they were when they came, so that memory stays bounded.
        weather, provided = (
            RunBook(timeline, lambda *_: None, max_age),
            ProviderBook(timeline, max_age),
        )
        for run in self.records(WeatherRun, newest=MOST_LOADED_RUNS, since=since):
            weather.add(run)
        for name in self.providers(since)[-MOST_PROVIDERS:]:
            for theirs in self.records(ProviderRun, name, MOST_RUNS, since):
                provided.add(theirs)
        return Learned(
            days=self._library_days(),
            runs=list(weather.runs.values()),
            issues=list(self.records(Issue, newest=KEPT_ISSUES)),
            outcomes=list(self.records(Outcome, model, KEPT_OUTCOMES)),
            labels=list(self.records(Label, model, KEPT_LABELS)),
            centroids=next(self.records(Centroids, model, newest=1), None),
            schedule=next(self.records(Schedule), Schedule()),
            calendars=self.calendars(),
            readings=list(self.readings()),
            progress=progress,
            provider_runs=provided.runs,
            examples=list(self.records(Example, newest=KEPT_EXAMPLES)),
            regressions=next(self.records(Regressions, model), None),
            physics=next(self.records(FittedPhysics, model), None),
        )

    def _library_days(self) -> list[Day]:
        """Only the last ones keep their single inputs, as in the library."""
        days: list[Day] = []
        for day in self.records(Day, newest=MOST_DAYS):
            days.append(day)
            aged = len(days) - WARM_DAYS - 2
            if aged >= 0 and days[aged].inputs:
                days[aged] = days[aged].replacing(inputs={})
        return days

    def providers(self, since: int = 0) -> list[str]:
        """Those with a run from then on, the one heard from last at the end."""
        rows = self.db.execute(
            "SELECT model FROM records WHERE type = 'provider' AND key >= ?"
            " GROUP BY model ORDER BY max(key), model",
            (since,),
        )
        return [name for (name,) in rows]

    def calendars(self) -> list[Schedule]:
        """Those with a name."""
        names = self.db.execute("SELECT model FROM records WHERE type = 'schedule' AND model != ''")
        return [each for (name,) in names.fetchall() for each in self.records(Schedule, name)]

    def progress(self) -> Checkpoint:
        row = self.db.execute("SELECT body FROM progress").fetchone()
        return Checkpoint.model_validate_json(row[0]) if row else Checkpoint()

    def records(
        self, form: type[R], model: str = "", newest: int = -1, since: int = 0
    ) -> Iterator[R]:
        """The newest records of a type, oldest first."""
        rows = self.db.execute(
            "SELECT body FROM records WHERE type = :type AND model = :model AND key IN ("
            " SELECT key FROM records WHERE type = :type AND model = :model AND key >= :since"
            " ORDER BY key DESC LIMIT :newest) ORDER BY key",
            {"type": _TYPES[form], "model": model, "since": since, "newest": newest},
        )
        return (form.model_validate_json(zlib.decompress(body)) for (body,) in rows)

    def readings(self) -> Iterator[Readings]:
        for name in self.names("readings"):
            rows = self.db.execute(
                "SELECT time, coalesce(value, 9e999) FROM readings WHERE name = ? ORDER BY time",
                (name,),
            )
            times, values = np.fromiter(rows, (float, 2)).T
            yield Readings(
                name=name, times=times, values=np.where(np.isinf(values), np.nan, values)
            )

    def names(self, table: str) -> list[str]:
        return sorted(name for (name,) in self.db.execute(f"SELECT DISTINCT name FROM {table}"))

    def slots(self) -> Iterator[tuple[int, str, float]]:
        """The slots of closed days, in order of time."""
        return self.db.execute("SELECT time, name, value FROM slots ORDER BY time, name")

    def _save_series(self, fact: Readings | SlotMeans) -> None:
        # A reading of NULL says that its source has stopped being valid.
        table = "readings" if isinstance(fact, Readings) else "slots"
        known = np.isfinite(fact.values) | (table == "readings")
        if fact.name == LIMIT and table == "slots":
            # A day that closes again may have lost a limit.
            span = fact.times[0], fact.times[-1], LIMIT
            self.db.execute("DELETE FROM slots WHERE time BETWEEN ? AND ? AND name = ?", span)
        rows = zip(fact.times[known].tolist(), repeat(fact.name), fact.values[known].tolist())
        self.db.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?)", rows)

    def _prune_readings(self, sealed_day: int) -> None:
        """As the engine does, keep the few earlier readings that later slots depend on."""
        for name in self.names("readings"):
            self.db.execute(
                "DELETE FROM readings WHERE name = :name AND time < (SELECT time FROM readings"
                " WHERE name = :name AND time < :horizon ORDER BY time DESC LIMIT 1 OFFSET :kept)",
                {
                    "name": name,
                    "horizon": self.site.timeline.day_start(sealed_day),
                    "kept": CADENCE_GAPS,
                },
            )
