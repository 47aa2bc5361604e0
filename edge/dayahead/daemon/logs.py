"""Logging that a flood of bad messages can't drown."""

import logging
import os
import time

BURST = 20
WINDOW_SECONDS = 60
_SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class RateLimit(logging.Filter):
    """Passes `BURST` lines of each sort a minute, and then says how many it held back."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        sort, now = record.msg, time.monotonic()
        start, count = self._windows.get(sort, (now, 0))
        if now - start > WINDOW_SECONDS:
            if count > BURST:
                record.msg = f"{sort} (and {count - BURST} like it before)"
            start, count = now, 0
        self._windows[sort] = start, count + 1
        return count < BURST


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"<{_SYSLOG_PRIORITY.get(record.levelno, 3)}>{super().format(record)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    if "JOURNAL_STREAM" in os.environ:
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
