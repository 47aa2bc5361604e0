"""The backup beside a state's database: when it may be replaced, and when it takes over."""

import shutil
import sqlite3
import zlib
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from dayahead.basics.errors import BundleError, StateError
from dayahead.basics.files import replacing
from dayahead.basics.timeline import iso_day, iso_time
from dayahead.engine.model import COLD_START
from dayahead.facts import Issue
from dayahead.site import Site
from dayahead.store.connections import (
    BACKUP_NAME,
    FILE_NAME,
    TROUBLE,
    WrongState,
    check_sound,
    connect,
    connect_to_copy,
    has_stale_log,
    is_damage,
)
from dayahead.store.database import Store
from dayahead.store.models import ModelRegistry

# The files that make up a database, by what SQLite adds to its name.
PARTS = ("-journal", "-wal", "-shm", "")


def back_up(store: Store, folder: Path) -> None:
    """Replace the backup, unless the database is damaged or the poorer of the two."""
    path = folder / BACKUP_NAME
    check_sound(store.db)
    if reason := reason_to_keep(store, folder):
        raise StateError(reason)
    spoiled = _spoiled_records(store)
    try:
        with closing((backup := connect_to_copy(path, store.site)).db):
            check_sound(backup.db)
            sounder = spoiled and spoiled > _spoiled_records(backup)
    except TROUBLE:
        sounder = False
        if path.exists():
            set_aside(path, "corrupt")
    if sounder:
        raise sqlite3.DatabaseError("a record can't be read")
    with replacing(path) as draft:
        write_copy(store, draft)


def reason_to_keep(store: Store, folder: Path) -> str | None:
    """Why this state must not replace the folder's backup, with the way out."""
    path = folder / BACKUP_NAME
    try:
        with closing((backup := connect_to_copy(path, store.site)).db):
            surplus = _surplus(backup, store)
    except WrongState as error:
        return f"{error.cause}. Move it out of the folder."
    except TROUBLE as error:
        if is_damage(error) or not path.exists():
            return None
        return f"{path} can't be read: {error}. Check its owner."
    return surplus and (
        f"{path} has {surplus} that the state lacks. To use it, run: dayahead restore SITE. "
        "To keep the state, move the backup out of the folder."
    )


def restore_if_lost(folder: Path, site: Site) -> str | None:
    """Put the backup in place of a database that is missing or only just begun, and say so.

    This is for the holder of the lock, before it connects.
    """
    path, backup = folder / FILE_NAME, folder / BACKUP_NAME
    if has_stale_log(path):
        log = set_aside(Path(f"{path}-wal"), "stale")
        return f"{FILE_NAME} is a copy of a backup, and the log beside it is now {log.name}"
    if not backup.is_file():
        return None
    if not (path.exists() and path.stat().st_size):
        return f"{FILE_NAME} was missing or empty; {restore_backup(folder, site)}"
    with closing((store := connect(path, site, "rwc")).db):
        if _days(store):
            return None
        try:
            with closing((copy := connect_to_copy(backup, site)).db):
                check_sound(copy.db)
                if not _surplus(copy, store):
                    return None
        except (WrongState, *TROUBLE):
            return None
    return f"{FILE_NAME} had no finished day; {restore_backup(folder, site)}"


def restore_backup(folder: Path, site: Site) -> str:
    """Copy a sound backup into the database's place, and say how that went. Raises WrongState."""
    path, backup, outcome = folder / FILE_NAME, folder / BACKUP_NAME, "there was no sound backup"
    if not backup.is_file():
        return outcome
    try:
        with closing((copy := connect_to_copy(backup, site)).db):
            check_sound(copy.db)
            said = [f"the last backup is in use, with {described(copy)}"]
            said += filter(None, [missing_bundle(copy, folder)])
    except TROUBLE as error:
        if not is_damage(error):
            raise
        return f"{outcome}, and the damaged one is now {set_aside(backup, 'corrupt').name}"
    with replacing(path) as draft:
        shutil.copyfile(backup, draft)
        with closing(sqlite3.connect(draft)) as db:
            _without_log(db)
        if any(Path(f"{path}{part}").exists() for part in PARTS):
            said[0] += f", and what it replaced is now {set_aside(path, 'replaced').name}"
    return ". ".join(said)


def write_copy(store: Store, path: Path) -> None:
    """Write the database as one file."""
    with closing(sqlite3.connect(path)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")
        copy.execute("PRAGMA cache_size = -512")
        store.db.backup(copy)
    with closing(sqlite3.connect(path)) as copy:
        _without_log(copy)


def set_aside(path: Path, why: str) -> Path:
    """Give a file a new name, and any log of it too. Nothing is deleted."""
    kept = unused_name(path, why)
    move(path, kept)
    return kept


def unused_name(path: Path, why: str) -> Path:
    """A name such as `state.corrupt-1.sqlite`."""
    names = (path.with_name(f"{path.stem}.{why}-{n}{path.suffix}") for n in count(1))
    return next(each for each in names if not any(Path(f"{each}{p}").exists() for p in PARTS))


def move(path: Path, to: Path) -> None:
    for part in PARTS:
        with suppress(FileNotFoundError):
            Path(f"{path}{part}").rename(f"{to}{part}")


def described(store: Store) -> str:
    """What a state holds, in words."""
    days, now = len(_days(store)), store.progress().now
    return f"{days:,} finished day{'s' * (days != 1)}" + (f", as of {iso_time(now)}" if now else "")


def missing_bundle(store: Store, folder: Path) -> str | None:
    """A warning, if a state was run with a bundle and this folder has none."""
    issue = next(store.records(Issue, newest=1), None)
    with suppress(BundleError):
        if issue and issue.model != COLD_START and not ModelRegistry(folder).record().usable:
            return (
                f"The backup was run with bundle {issue.model}, and no bundle is installed here. "
                "Install it with: dayahead model install SITE BUNDLE"
            )
    return None


def _surplus(backup: Store, store: Store) -> str | None:
    """What a backup has that a state lacks, and can't have let go of by itself.

    A reset keeps its days' records, and retention takes only the oldest of a full store.
    """
    days = _days(store)
    oldest = min(days) if len(days) >= store.site.daemon.keep_days else 0
    if lost := sorted(day for day in _days(backup) - days if day >= oldest):
        span = " to ".join(dict.fromkeys([iso_day(lost[0]), iso_day(lost[-1])]))
        return f"{len(lost):,} finished day{'s' * (len(lost) > 1)} ({span})"
    newest = "SELECT coalesce(max(time), 0) FROM readings"
    (theirs,), (ours,) = backup.db.execute(newest).fetchone(), store.db.execute(newest).fetchone()
    # Raw readings go once their day is sealed, except for the newest.
    sealed = store.progress().sealed_day
    begun_anew = not days and theirs > (store.site.timeline.day_start(sealed) if sealed else 0)
    held = store.db.execute("SELECT 1 FROM readings WHERE time = ?", (theirs,)).fetchone()
    if theirs > ours or (begun_anew and not held):
        return f"readings (up to {iso_time(theirs)})"
    return None


def _days(store: Store) -> set[int]:
    return {day for (day,) in store.db.execute("SELECT key FROM records WHERE type = 'day'")}


def _spoiled_records(store: Store) -> int:
    """SQLite's own check doesn't look inside a record, but zlib has a checksum."""
    spoiled = 0
    for (body,) in store.db.execute("SELECT body FROM records"):
        try:
            zlib.decompress(body)
        except (zlib.error, TypeError):
            spoiled += 1
    return spoiled


def _without_log(db: sqlite3.Connection) -> None:
    """Mark a copy as having no log, so that a stale one beside it can be told from its own."""
    db.execute("PRAGMA journal_mode = DELETE")
