"""Connect to a state's database or its backup, and check its format and its site."""

import filecmp
import sqlite3
import zlib
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from pydantic import ValidationError

from dayahead.basics.errors import StateError
from dayahead.site import Site
from dayahead.store.database import FORMAT_VERSION, SCHEMA, Store

FILE_NAME, BACKUP_NAME = "state.sqlite", "state.backup.sqlite"
TROUBLE = (OSError, sqlite3.Error, zlib.error, ValidationError)


class WrongState(StateError):
    """A database of another site, or in a newer format."""

    def __init__(self, cause: str, way_out: str) -> None:
        super().__init__(f"{cause}. {way_out}")
        self.cause, self.way_out = cause, way_out


def is_damage(error: Exception) -> bool:
    """Whether the file is at fault. A disk that refuses gives OperationalError or OSError."""
    if isinstance(error, sqlite3.OperationalError):
        return "no such" in str(error) or "unsupported file format" in str(error)
    return not isinstance(error, OSError | StateError)


def check_sound(db: sqlite3.Connection) -> None:
    if (found := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(f"malformed: {found}")


def connect(path: Path, site: Site, mode: str, alone: bool = False) -> Store:
    """`mode` is SQLite's: `rwc` or `ro`. Raises sqlite3.Error as it comes."""
    with ExitStack() as on_failure:
        db = on_failure.enter_context(
            closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True))
        )
        if alone:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        _prepare(db, path, site, write=mode == "rwc")
        store = Store(db, site)
        if mode == "rwc":
            # So that they outlast a reissue, and the days for which issues are kept in detail.
            with suppress(zlib.error, ValueError, KeyError):
                store.save([*store.unkept_issues()])
        on_failure.pop_all()
    return store


def connect_alone(path: Path, site: Site) -> Store:
    """For the holder of the lock, to read all of a state that takes no writes.

    SQLite then keeps its index of the log in memory. Opened as immutable, it would skip the log.
    """
    return connect(path, site, "ro&vfs=unix-none", alone=True)


def connect_to_copy(path: Path, site: Site) -> Store:
    """Read a file that has no log and no writer. Nothing is left beside it."""
    return connect(path, site, "ro&immutable=1")


def connect_to_read(path: Path, site: Site) -> Store:
    if not has_stale_log(path):
        # SQLite needs to write its index of the log, and the disk may take no writes.
        with suppress(sqlite3.OperationalError):
            return connect(path, site, "ro")
    return connect_to_copy(path, site)


def has_stale_log(path: Path) -> bool:
    """Whether a backup was copied over the database by hand, and the old one's log is still there.

    SQLite would apply that log to it. Call this before connecting: closing a file drops its locks.
    """
    with suppress(OSError):
        if Path(f"{path}-wal").stat().st_size:
            with path.open("rb") as file:
                # Our copies say here that they have no log. Those of 0.2.0 and before don't.
                unlogged = file.read(20)[18:] == b"\x01\x01"
            return unlogged or filecmp.cmp(path, path.with_name(BACKUP_NAME), shallow=False)
    return False


def _prepare(db: sqlite3.Connection, path: Path, site: Site, write: bool) -> None:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise WrongState(
            f"{path}: state format {version} is newer than this release's ({FORMAT_VERSION})",
            "Upgrade dayahead.",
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
            _lift_limits(db, site)
    else:
        db.execute("BEGIN")
    for key, value in db.execute("SELECT key, value FROM site").fetchall():
        if identity.get(key, value) != value:
            raise WrongState(
                f"{path} was written with {key} = {value}, but the site file has {identity[key]}",
                "Put the key back, or export the state with the old value, retrain, and start in "
                "a new state folder.",
            )


def _lift_limits(db: sqlite3.Connection, site: Site) -> None:
    """Up to release 0.2.0, a lifted limit was stored as twice the capacity. This is done once."""
    if db.execute("INSERT OR IGNORE INTO site VALUES ('lifted_limit', 'null')").rowcount:
        lifted = "name = 'limit_kw' AND abs(value / ? - 2) < 1e-9", [site.site.capacity_kw or 1]
        db.execute(f"UPDATE readings SET value = NULL WHERE {lifted[0]}", lifted[1])
        db.execute(f"DELETE FROM slots WHERE {lifted[0]}", lifted[1])
