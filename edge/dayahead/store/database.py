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
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import PlantDays, PlantForecast, PlantReport
from dayahead.learning.learner import KEPT_LABELS, KEPT_OUTCOMES
from dayahead.learning.self_training import KEPT_EXAMPLES
from dayahead.memory.library import MOST_DAYS, WARM_DAYS
from dayahead.nomination.gates import MOST_KEPT_DAYS
from dayahead.site import Site
from dayahead.slots.providers import MOST_PROVIDERS, ProviderBook
from dayahead.slots.readings import CADENCE_GAPS
from dayahead.slots.runs import MOST_RUNS, RunBook

FORMAT_VERSION = 1
# A week of one run a minute.
MOST_LOADED_RUNS = 10_000
# A nomination's key is its day times this, plus its number.
NUMBERS, _NEVER = 100_000, 2**40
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
    Nomination: "nomination",
    PlantForecast: "plant forecast",
    PlantDays: "plant days",
}

_OfOneModel = Outcome | Label | Centroids | Regressions | FittedPhysics

R = TypeVar("R", bound=Record)


def _address(fact: Record) -> tuple[str, str, int]:
    """A record's type, the model, provider, calendar or plant that it is of, and its key."""
    if isinstance(fact, ProviderRun):
        # As in memory, a provider's later run replaces one of the same hour.
        return _TYPES[ProviderRun], fact.provider, fact.issued // HOUR * HOUR
    if isinstance(fact, Schedule):
        return _TYPES[Schedule], fact.name, 0
    if isinstance(fact, Nomination):
        return _TYPES[Nomination], "", fact.day * NUMBERS + fact.number
    if isinstance(fact, PlantReport):
        return _TYPES[type(fact)], fact.plant, 0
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
                    if isinstance(fact, Nomination):
                        fact = self._under_a_free_number(fact)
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
            others=[*self.nominations(self._first_open_issue(progress)), *self._reports()],
        )

    def _reports(self) -> Iterator[PlantReport]:
        for plant in self.site.plants:
            yield from self.records(PlantForecast, plant.site.id)
            yield from self.records(PlantDays, plant.site.id)

    def nominations(self, first: int = 0, end: int = _NEVER) -> Iterator[Nomination]:
        """The issues for these delivery days, in order, with those of earlier releases."""
        kept = self.records(Nomination, since=first * NUMBERS, before=end * NUMBERS)
        unkept = [*self.unkept_issues(first, end)]
        return iter(sorted([*kept, *unkept], key=lambda each: each.day)) if unkept else kept

    def unkept_issues(self, first: int = 0, end: int = _NEVER) -> Iterator[Nomination]:
        """The day-aheads of releases up to 0.2.0, which stored no nomination for them."""
        keys = self.db.execute(
            "SELECT key FROM records AS issue WHERE type = 'issue' AND key >= ? AND key < ?"
            " AND NOT EXISTS (SELECT 1 FROM records WHERE type = 'nomination' AND model = ''"
            f" AND key BETWEEN (issue.key + 1) * {NUMBERS} AND (issue.key + 2) * {NUMBERS} - 1)"
            " ORDER BY key",
            (first - 1, end - 1),
        )
        for (day,) in keys.fetchall():
            from dayahead.nomination.earlier import nomination_of_issue  # seldom needed

            issue = next(self.records(Issue, since=day, before=day + 1))
            if issue.day_ahead and issue.issued not in self.progress().void_issues:
                yield nomination_of_issue(self.site, issue)

    def issued_days(self) -> range:
        """From the first delivery day that has an issue to the last."""
        first, last = self.db.execute(
            f"SELECT min(day), max(day) FROM (SELECT key / {NUMBERS} AS day FROM records"
            " WHERE type = 'nomination' UNION ALL SELECT key + 1 FROM records WHERE type = 'issue')"
        ).fetchone()
        return range(first, last + 1) if first else range(0)

    def _first_open_issue(self, progress: Checkpoint) -> int:
        """The first delivery day whose issues the engine keeps, as `Gates.forget_before` does."""
        days = self.db.execute(
            f"SELECT DISTINCT key / {NUMBERS} FROM records WHERE type = 'nomination' AND model = ''"
            " AND key >= ? ORDER BY 1 DESC LIMIT ?",
            (min(progress.sealed_day or 0, self.issued_days().stop - 2) * NUMBERS, MOST_KEPT_DAYS),
        )
        return min((day for (day,) in days), default=progress.sealed_day or 0)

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
        self, form: type[R], model: str = "", newest: int = -1, since: int = 0, before: int = 2**62
    ) -> Iterator[R]:
        """The newest records of a type, oldest first."""
        rows = self.db.execute(
            "SELECT body FROM records WHERE type = :type AND model = :model AND key IN ("
            " SELECT key FROM records WHERE type = :type AND model = :model AND key >= :since"
            " AND key < :before ORDER BY key DESC LIMIT :newest) ORDER BY key",
            {"type": _TYPES[form], "model": model, "newest": newest}
            | {"since": since, "before": before},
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

    def slots(self, start: int = 0, end: int = _NEVER) -> Iterator[tuple[int, str, float]]:
        """The slots of closed days, in order of time."""
        return self.db.execute(
            "SELECT time, name, value FROM slots WHERE time >= ? AND time < ? ORDER BY time, name",
            (start, end),
        )

    def _under_a_free_number(self, issue: Nomination) -> Nomination:
        """An engine may not know of a stored issue: after a wrong clock, or a disk that failed."""
        first = issue.day * NUMBERS
        taken = "SELECT 1 FROM records WHERE (type, model, key) = (?, ?, ?)"
        if not (issue.void or self.db.execute(taken, _address(issue)).fetchone()):
            return issue
        kept = [*self.records(Nomination, since=first, before=first + NUMBERS)]
        same = [each.number for each in kept if each.identity == issue.identity]
        free = max((each.number for each in kept), default=0) + 1
        return issue if issue.number in same else issue.replacing(number=max(same, default=free))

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
