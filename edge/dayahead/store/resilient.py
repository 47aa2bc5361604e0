"""The daemon's store, which goes on through full disks and damaged files."""

import logging
import sqlite3
import time
import zlib
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from pydantic import ValidationError

from dayahead.facts import Checkpoint, Day, Learned, Record
from dayahead.site import Site
from dayahead.store import upkeep
from dayahead.store.database import Store
from dayahead.store.opening import FILE_NAME, connect, connect_alone, connect_to_read, locked

RETRY_SECONDS, BACKUP_RETRY_SECONDS = 5.0, 3600.0
# Backups are spaced so that they write no more than this to the flash in a day.
BACKUP_BYTES_A_DAY = 10_000_000

_TROUBLE = (OSError, sqlite3.Error, zlib.error, ValidationError)

log = logging.getLogger(__name__)


def _is_damage(error: Exception) -> bool:
    """A disk that refuses gives OperationalError, which is no fault of the file's."""
    if isinstance(error, sqlite3.OperationalError):
        return "no such" in str(error) or "unsupported file format" in str(error)
    return not isinstance(error, OSError)


class ResilientStore:
    """A `Store` that retries, restores a backup, and keeps facts in memory while it can't save.

    `alarms` has `disk` while facts can't be saved, and `database` once a backup was used.
    """

    def __init__(self, folder: Path, site: Site) -> None:
        self.folder, self._site = folder, site
        self.alarms: dict[str, str] = {}
        self._store: Store | None = None
        self._lock: ExitStack | None = None
        self._pending: list[Record] = []
        self._retry_at = self._backup_at = 0.0
        self._days_since_backup = 0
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
                return self._opened().load(model)
            except _TROUBLE as error:
                self._failed(error, use_backup=attempt == 0)
                if not _is_damage(error):
                    break
        self.loaded_partly = True
        for connect_anyhow in (connect_alone,) * bool(self._lock) + (connect_to_read,):
            with (
                suppress(*_TROUBLE),
                closing((store := connect_anyhow(self.folder, self._site)).db),
            ):
                return store.load(model)
        return Learned()

    def reopen(self) -> list[Record] | None:
        """Open a state that was `loaded_partly` for writing. Gives the unsaved facts, or None."""
        try:
            self._opened().save([self._opened().progress()])
        except _TROUBLE as error:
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
        except _TROUBLE as error:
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
        if self._store is None or not (
            stopping or (self._days_since_backup and started >= self._backup_at)
        ):
            return
        try:
            size = (self.folder / FILE_NAME).stat().st_size
            if stopping or self._days_since_backup * BACKUP_BYTES_A_DAY >= size:
                upkeep.apply_retention(self._store)
                upkeep.back_up(self._store, self.folder)
                self._days_since_backup = 0
                self.alarms.pop("backup", None)
        except _TROUBLE as error:
            if _is_damage(error):
                self._failed(error)
            self.alarms["backup"] = f"can't back up the state: {error}"
            self._backup_at = time.monotonic() + BACKUP_RETRY_SECONDS
            return
        # In a replay, days close by the second.
        self._backup_at = time.monotonic() + 20 * (time.monotonic() - started)

    def forget_since(self, day: int) -> int:
        return upkeep.forget_since(self._opened(), day)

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

    def _opened(self) -> Store:
        if self._store is None:
            self._take_lock()
            path = self.folder / FILE_NAME
            if (
                path.exists()
                and not path.stat().st_size
                and (self.folder / upkeep.BACKUP_NAME).exists()
            ):
                raise sqlite3.DatabaseError("the file is empty")
            self._store = connect(self.folder, self._site, "rwc")
            upkeep.check_sound(self._store.db)
        return self._store

    def _disconnect(self) -> None:
        if self._store:
            with suppress(sqlite3.Error):
                self._store.db.close()
        self._store = None

    def _failed(self, error: Exception, use_backup: bool = True) -> None:
        self._disconnect()
        if _is_damage(error):
            try:
                self._recover(error, use_backup)
                return
            except OSError as refusal:
                error = refusal
        self.alarms["disk"] = f"can't save the state in {self.folder}: {error}"
        self._retry_at = time.monotonic() + RETRY_SECONDS
        log.error("%s. Forecasts go on from memory.", self.alarms["disk"])

    def _recover(self, error: Exception, use_backup: bool) -> None:
        kept = upkeep.set_aside(self.folder)
        restored = use_backup and upkeep.restore_backup(self.folder)
        outcome = "the last backup is in use" if restored else "there was no sound backup"
        cause = str(error).splitlines()[0]
        self.alarms["database"] = (
            f"the database was damaged ({cause}) and is now {kept.name}; {outcome}"
        )
        log.error("%s", self.alarms["database"])
