"""Decide when to commit, so that little is at risk and the flash is spared."""

import logging
import sqlite3
import time

from dayahead.facts import Progress, Record
from dayahead.store.database import Store

# Messages that come now and then are saved at once. A steady stream uses up the allowance,
# and is then saved in batches.
ALLOWANCE = 200.0
SECONDS_PER_COMMIT = 15.0
RETRY_SECONDS = 10.0

log = logging.getLogger(__name__)


class Saver:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._pending: list[Record] = []
        self._allowance, self._counted_at = ALLOWANCE, time.monotonic()
        self._retry_at = 0.0
        self.failure: str | None = None

    def has_allowance(self) -> bool:
        now = time.monotonic()
        earned = (now - self._counted_at) / SECONDS_PER_COMMIT
        self._allowance, self._counted_at = min(self._allowance + earned, ALLOWANCE), now
        return self._allowance >= 1

    def save(self, facts: list[Record]) -> None:
        """Commit the facts. If the disk refuses, they are kept and tried again with the next."""
        self._pending = [fact for fact in self._pending if not isinstance(fact, Progress)] + facts
        if time.monotonic() < self._retry_at:
            return
        try:
            self._store.save(self._pending)
        except sqlite3.Error as error:
            self.failure = f"can't save the state: {error}"
            self._retry_at = time.monotonic() + RETRY_SECONDS
            log.error("%s. Forecasts go on from memory.", self.failure)
        else:
            self._pending, self.failure = [], None
            self._allowance = max(self._allowance - 1, 0)
