"""Open a state folder: take its lock, and connect to its database."""

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dayahead.basics.errors import StateError
from dayahead.basics.files import make_folder
from dayahead.site import Site
from dayahead.store.backups import restore_if_lost
from dayahead.store.connections import BACKUP_NAME, FILE_NAME, connect, connect_to_read
from dayahead.store.database import Store

log = logging.getLogger(__name__)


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


@contextmanager
def open_store(folder: Path, site: Site, *, write: bool) -> Iterator[Store]:
    """Only one process may write. A reader sees one moment, even while the daemon runs."""
    path = folder / FILE_NAME
    with ExitStack() as stack:
        if write:
            make_folder(folder)
            stack.enter_context(locked(folder))
        elif not path.is_file():
            way_out = "Check --state."
            if (folder / BACKUP_NAME).is_file():
                way_out = (
                    f"There is a backup. To use it, run: dayahead restore SITE --state {folder}"
                )
            raise StateError(f"{folder}: there is no {FILE_NAME} here. {way_out}")
        try:
            if write and (restored := restore_if_lost(folder, site)):
                log.warning("%s", restored)
            store = connect(path, site, "rwc") if write else connect_to_read(path, site)
            stack.callback(store.db.close)
            yield store
        except sqlite3.Error as error:
            raise StateError(f"{path}: can't use the state: {error}.") from None
