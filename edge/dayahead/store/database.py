"""Keep the engine's facts across restarts. `docs/formats.md` describes the tables."""

import fcntl
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from dayahead.engine.learning import KEPT_LABELS, KEPT_OUTCOMES
from dayahead.errors import StateError
from dayahead.facts import (
    Centroids,
    Day,
    Issue,
    Label,
    Learned,
    Outcome,
    Progress,
    Readings,
    Record,
    Slots,
    WeatherRun,
)
from dayahead.features.knowledge import LONGEST_OPEN_DAYS
from dayahead.features.library import MOST_DAYS
from dayahead.site import Site
from dayahead.slots.weather import MOST_RUNS
from dayahead.timeline import DAY, HOUR

FILE_NAME = "state.sqlite"
FORMAT_VERSION = 1
# Readings from just before the sealed day tell the meter's cadence.
_CONTEXT = 12 * HOUR

_SCHEMA = f"""
BEGIN;
CREATE TABLE site (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE progress (id INTEGER PRIMARY KEY CHECK (id = 1), now REAL, sealed_day INTEGER);
CREATE TABLE readings (time REAL, name TEXT, value REAL, PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE slots (time INTEGER, name TEXT, value REAL, PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE records (
    type TEXT, model TEXT, key INTEGER, body BLOB NOT NULL, PRIMARY KEY (type, model, key)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

R = TypeVar("R", bound=Record)


def _address(fact: Record) -> tuple[str, str, int]:
    """A record's type, the model that it holds for (or none), and its key."""
    match fact:
        case Day():
            return "day", "", fact.day
        case WeatherRun():
            return "run", "", fact.issued
        case Issue():
            return "issue", "", fact.day
        case Outcome():
            return "outcome", fact.model, fact.day
        case Label():
            return "label", fact.model, fact.day
        case Centroids():
            return "centroids", fact.model, 0
    raise TypeError(f"{type(fact).__name__} is not kept as a record")


class Store:
    def __init__(self, connection: sqlite3.Connection, site: Site) -> None:
        self._db = connection
        self._timeline = site.timeline

    def save(self, facts: Iterable[Record]) -> None:
        """All of the facts, or none."""
        with self._db:
            for fact in facts:
                if isinstance(fact, Readings | Slots):
                    table = "readings" if isinstance(fact, Readings) else "slots"
                    pairs = zip(fact.times.tolist(), fact.values.tolist(), strict=True)
                    self._db.executemany(
                        f"REPLACE INTO {table} VALUES (?, ?, ?)",
                        ((time, fact.name, value) for time, value in pairs if value == value),
                    )
                elif isinstance(fact, Progress):
                    self._save_progress(fact)
                else:
                    body = zlib.compress(fact.model_dump_json().encode())
                    self._db.execute(
                        "REPLACE INTO records VALUES (?, ?, ?, ?)", (*_address(fact), body)
                    )

    def load(self, model: str) -> Learned:
        """What an engine running this model needs to carry on."""
        progress = self.progress()
        horizon = (
            0 if progress.sealed_day is None else self._timeline.day_start(progress.sealed_day)
        )
        runs = self.records("run", WeatherRun, newest=MOST_RUNS)
        return Learned(
            days=list(self.records("day", Day, newest=MOST_DAYS)),
            runs=[run for run in runs if run.times[-1] > horizon - 2 * DAY],
            issues=list(self.records("issue", Issue, newest=LONGEST_OPEN_DAYS + 2)),
            outcomes=list(self.records("outcome", Outcome, model, KEPT_OUTCOMES)),
            labels=list(self.records("label", Label, model, KEPT_LABELS)),
            centroids=next(self.records("centroids", Centroids, model), None),
            readings=list(self.readings()),
            progress=progress,
        )

    def progress(self) -> Progress:
        row = self._db.execute("SELECT now, sealed_day FROM progress").fetchone()
        return Progress(now=row[0], sealed_day=row[1]) if row else Progress()

    def records(self, name: str, form: type[R], model: str = "", newest: int = -1) -> Iterator[R]:
        """The newest records of a type, oldest first."""
        rows = self._db.execute(
            "SELECT body FROM records WHERE type = ?1 AND model = ?2 AND key IN"
            " (SELECT key FROM records WHERE type = ?1 AND model = ?2 ORDER BY key DESC LIMIT ?3)"
            " ORDER BY key",
            (name, model, newest),
        )
        return (form.model_validate_json(zlib.decompress(body)) for (body,) in rows)

    def readings(self) -> Iterator[Readings]:
        rows = self._db.execute("SELECT name, time, value FROM readings ORDER BY name, time")
        for name, group in groupby(rows, lambda row: row[0]):
            pairs = np.fromiter((row[1:] for row in group), (float, 2))
            yield Readings(name=name, times=pairs[:, 0], values=pairs[:, 1])

    def slot_names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT DISTINCT name FROM slots")]

    def slots(self) -> Iterator[tuple[int, str, float]]:
        """The slots of closed days, in order of time."""
        return self._db.execute("SELECT time, name, value FROM slots ORDER BY time, name")

    def _save_progress(self, progress: Progress) -> None:
        self._db.execute(
            "REPLACE INTO progress VALUES (1, ?, ?)", (progress.now, progress.sealed_day)
        )
        if progress.sealed_day is not None:
            horizon = self._timeline.day_start(progress.sealed_day) - _CONTEXT
            self._db.execute("DELETE FROM readings WHERE time < ?", (horizon,))


@contextmanager
def open_store(folder: Path, site: Site, *, write: bool) -> Iterator[Store]:
    """Only one process may write. A reader sees one moment, even while the daemon runs."""
    path = folder / FILE_NAME
    with ExitStack() as stack:
        try:
            if write:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((folder / "lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            elif not path.is_file():
                raise StateError(f"{folder}: there is no {FILE_NAME} here. Check --state.")
            address = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
            db = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            _prepare(db, path, site, write)
        except BlockingIOError:
            raise StateError(f"{folder}: another dayahead is using this state.") from None
        except (OSError, sqlite3.Error) as error:
            raise StateError(f"{path}: can't open the state: {error}.") from None
        yield Store(db, site)


def _prepare(db: sqlite3.Connection, path: Path, site: Site, write: bool) -> None:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise StateError(
            f"{path}: state format {version} is newer than this release's ({FORMAT_VERSION}). "
            "Upgrade dayahead."
        )
    identity = {
        "id": site.site.id,
        "timezone": site.site.timezone,
        "step_minutes": str(site.forecast.step_minutes),
    }
    db.execute("PRAGMA cache_size = -512")
    if write:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(_SCHEMA)
        with db:
            db.executemany("INSERT OR IGNORE INTO site VALUES (?, ?)", identity.items())
    else:
        db.execute("BEGIN")
    for key, value in db.execute("SELECT key, value FROM site").fetchall():
        if identity.get(key, value) != value:
            raise StateError(
                f"{path} was written with {key} = {value}, but the site file has "
                f"{identity[key]}. Put the key back, or export the state with the old value, "
                "retrain, and start in a new state folder."
            )
