"""The daemon's store, which goes on through full disks and damaged files."""

import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TypeVar

from dayahead.basics.errors import StateError
from dayahead.facts import Checkpoint, Day, Learned, Record
from dayahead.site import Site
from dayahead.store import backups, upkeep
from dayahead.store.connections import (
    BACKUP_NAME,
    FILE_NAME,
    TROUBLE,
    WrongState,
    check_sound,
    connect,
    connect_alone,
    connect_to_copy,
    connect_to_read,
    is_damage,
)
from dayahead.store.database import Store
from dayahead.store.opening import locked

RETRY_SECONDS, BACKUP_RETRY_SECONDS = 5.0, 3600.0
# Backups are spaced so that they write no more than this to the flash in a day.
BACKUP_BYTES_A_DAY = 10_000_000

T = TypeVar("T")

log = logging.getLogger(__name__)


class ResilientStore:
    """A `Store` that retries, restores a backup, and keeps facts in memory while it can't save.

    `alarms` has `disk` while facts can't be saved, `database` once a backup was used, and
    `backup` while none can be made.
    """

    def __init__(self, folder: Path, site: Site) -> None:
        self.folder, self._site = folder, site
        self.alarms: dict[str, str] = {}
        self._store: Store | None = None
        self._lock: ExitStack | None = None
        self._pending: list[Record] = []
        self._retry_at = self._backup_at = 0.0
        self._days_since_backup = 0
        # The backup's file, as it was when it was last compared with the state.
        self._backup_seen: object = None
        # Whether `load` may have missed something. Nothing is then saved over what it missed.
        self.loaded_partly = False

    @property
    def failing(self) -> bool:
        return "disk" in self.alarms

    @property
    def may_try(self) -> bool:
        return time.monotonic() >= self._retry_at

    def claim(self) -> None:
        """Take the folder's lock, or raise if another daemon has it."""
        with suppress(OSError):
            self._take_lock()

    def load(self, model: str) -> Learned:
        """From the database, else its backup, else nothing. Only a wrong state is refused."""
        self.loaded_partly = False
        for attempt in range(3):
            try:
                return self._opened(to_load=True).load(model)
            except TROUBLE as error:
                self._failed(error, use_backup=attempt == 0)
                if not is_damage(error):
                    break
        self.loaded_partly = True
        ways = [(connect_alone, FILE_NAME)] * bool(self._lock)
        for connect_anyhow, name in [
            *ways,
            (connect_to_read, FILE_NAME),
            (connect_to_copy, BACKUP_NAME),
        ]:
            with (
                suppress(*TROUBLE),
                closing((store := connect_anyhow(self.folder / name, self._site)).db),
            ):
                return store.load(model)
        return Learned()

    def reopen(self) -> list[Record] | None:
        """Open a state that was `loaded_partly` for writing. Gives the unsaved facts, or None."""
        try:
            store = self._opened(to_load=True)
            store.save([store.progress()])
        except TROUBLE as error:
            self._failed(error)
            return None
        unsaved, self._pending = self._pending, []
        return unsaved

    def save(self, facts: list[Record]) -> bool:
        """Commit the facts. If that fails they are kept, and tried again with the next."""
        self._pending = [fact for fact in self._pending if not isinstance(fact, Checkpoint)] + facts
        if self.loaded_partly and self.failing:
            return False
        try:
            self._opened().save(self._pending)
        except TROUBLE as error:
            self._failed(error)
            return False
        self._days_since_backup += sum(isinstance(fact, Day) for fact in self._pending)
        self._pending = []
        if self.alarms.pop("disk", None):
            log.info("the state is being saved again")
            self._backup_at = 0.0
        return True

    def tidy(self, stopping: bool = False) -> None:
        """Once a day has closed, apply the retention and make a backup."""
        started = time.monotonic()
        if self._store is None:
            return
        try:
            self._watch_backup(self._store)
            if not (stopping or (self._days_since_backup and started >= self._backup_at)):
                return
            size = (self.folder / FILE_NAME).stat().st_size
            if stopping or self._days_since_backup * BACKUP_BYTES_A_DAY >= size:
                upkeep.apply_retention(self._store)
                backups.back_up(self._store, self.folder)
                self._days_since_backup = 0
                self.alarms.pop("backup", None)
        except (StateError, *TROUBLE) as error:
            if is_damage(error):
                self._failed(error)
            self.alarms["backup"] = f"can't back up the state: {error}"
            self._backup_at = time.monotonic() + BACKUP_RETRY_SECONDS
            return
        # In a replay, days close by the second.
        self._backup_at = time.monotonic() + 20 * (time.monotonic() - started)

    def read(self, query: Callable[[Store], T]) -> T | None:
        """What the query finds, or None while the state can't be read."""
        try:
            return query(self._store) if self._store else None
        except TROUBLE as error:
            log.warning("can't read the state: %s", error)
            return None

    def forget_since(self, day: int) -> int:
        return upkeep.forget_since(self._opened(), day)

    def restore(self, name: str) -> list[str]:
        """Go on from a backup that `dayahead restore` has unpacked, and report. `load` is next."""
        from dayahead.store.archives import put_in_place

        self._disconnect()
        said = put_in_place(name, self._site, self.folder)
        self.alarms.clear()
        return said

    def close(self) -> None:
        self._disconnect()
        if self._lock:
            self._lock.close()

    def _take_lock(self) -> None:
        if self._lock is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = ExitStack()
            lock.enter_context(locked(self.folder))
            self._lock = lock

    def _watch_backup(self, store: Store) -> None:
        """Raise the alarm as soon as there is a backup that must stay, and clear it after."""
        seen = None
        with suppress(OSError):
            found = (self.folder / BACKUP_NAME).stat()
            seen = found.st_ino, found.st_size, found.st_ctime_ns
        if seen != self._backup_seen:
            self._backup_seen = seen
            if reason := backups.reason_to_keep(store, self.folder):
                self.alarms["backup"] = f"can't back up the state: {reason}"
            elif self.alarms.pop("backup", None):
                self._backup_at = 0.0

    def _opened(self, to_load: bool = False) -> Store:
        """The connection. Only `to_load` from it may the backup take a new database's place."""
        if self._store is None:
            self._take_lock()
            path = self.folder / FILE_NAME
            if path.exists() and not path.stat().st_size and (self.folder / BACKUP_NAME).exists():
                raise sqlite3.DatabaseError("the file is empty")
            may_restore = to_load or not path.exists()
            if may_restore and (restored := backups.restore_if_lost(self.folder, self._site)):
                self._raise_database_alarm(restored)
            self._store = connect(path, self._site, "rwc")
            check_sound(self._store.db)
        return self._store

    def _disconnect(self) -> None:
        if self._store:
            with suppress(sqlite3.Error):
                self._store.db.close()
        self._store = None

    def _failed(self, error: Exception, use_backup: bool = True) -> None:
        self._disconnect()
        if is_damage(error):
            try:
                self._recover(error, use_backup)
                return
            except TROUBLE as refusal:
                error = refusal
        self.alarms["disk"] = f"can't save the state in {self.folder}: {error}"
        self._retry_at = time.monotonic() + RETRY_SECONDS
        log.error("%s. Forecasts go on from memory.", self.alarms["disk"])

    def _recover(self, error: Exception, use_backup: bool) -> None:
        """Set a damaged database aside. Without `use_backup`, it was the backup's copy."""
        path, backup = self.folder / FILE_NAME, self.folder / BACKUP_NAME
        kept = backups.set_aside(path, "corrupt")
        if not use_backup and backup.exists():
            backups.set_aside(backup, "corrupt")
        try:
            outcome = backups.restore_backup(self.folder, self._site)
        except WrongState:
            # A site that has been running goes on, where one with only this backup is refused.
            connect(path, self._site, "rwc").db.close()
            outcome = "the backup doesn't suit this site"
        cause = str(error).splitlines()[0]
        self._raise_database_alarm(
            f"the database was damaged ({cause}) and is now {kept.name}; {outcome}"
        )

    def _raise_database_alarm(self, text: str) -> None:
        self.alarms["database"] = text
        log.error("%s", text)
