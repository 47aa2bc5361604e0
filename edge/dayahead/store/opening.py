"""Open a state folder: its lock, its format, and the site that it belongs to."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from dayahead.basics.errors import StateError
from dayahead.basics.files import make_folder
from dayahead.site import Site
from dayahead.store.database import FORMAT_VERSION, SCHEMA, Store

FILE_NAME = "state.sqlite"


class InUse(StateError):
    """Another process holds the state's lock."""


@contextmanager
def locked(folder: Path, patience: float = 1.0) -> Iterator[None]:
    """Hold the lock. It is on the folder itself, so it works on a read-only disk too."""
    descriptor, deadline = os.open(folder, os.O_RDONLY), time.perf_counter() + patience
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.perf_counter() >= deadline:
                    raise InUse(f"{folder}: another dayahead is using this state.") from None
                time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def in_use(folder: Path) -> bool:
    try:
        with locked(folder, patience=0):
            return False
    except InUse:
        return True
    except FileNotFoundError:
        return False


def connect(folder: Path, site: Site, mode: str, alone: bool = False) -> Store:
    """`mode` is SQLite's: `rwc` or `ro`. Raises sqlite3.Error as it comes."""
    path = folder / FILE_NAME
    with ExitStack() as on_failure:
        db = on_failure.enter_context(
            closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True))
        )
        if alone:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        _prepare(db, path, site, write=mode == "rwc")
        on_failure.pop_all()
    return Store(db, site)


def connect_alone(folder: Path, site: Site) -> Store:
    """For the holder of the lock, to read all of a state that takes no writes.

    SQLite then keeps its index of the log in memory. Opened as immutable, it would skip the log.
    """
    return connect(folder, site, "ro&vfs=unix-none", alone=True)


def connect_to_read(folder: Path, site: Site) -> Store:
    try:
        return connect(folder, site, "ro")
    except sqlite3.OperationalError:
        # SQLite needs to write its index of the log, and this disk takes no writes.
        return connect(folder, site, "ro&immutable=1")


@contextmanager
def open_store(folder: Path, site: Site, *, write: bool) -> Iterator[Store]:
    """Only one process may write. A reader sees one moment, even while the daemon runs."""
    with ExitStack() as stack:
        if write:
            make_folder(folder)
            stack.enter_context(locked(folder))
        elif not (folder / FILE_NAME).is_file():
            raise StateError(f"{folder}: there is no {FILE_NAME} here. Check --state.")
        try:
            store = connect(folder, site, "rwc") if write else connect_to_read(folder, site)
            stack.callback(store.db.close)
            yield store
        except sqlite3.Error as error:
            raise StateError(f"{folder / FILE_NAME}: can't use the state: {error}.") from None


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
    db.execute("PRAGMA cache_size = -64")
    if write:
        # Small pages, since most commits change only a few bytes and flash wears out.
        db.execute("PRAGMA page_size = 1024")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA journal_size_limit = 4000000")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(SCHEMA)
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
