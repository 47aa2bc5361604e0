"""Logging that a flood of bad messages can't drown."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

BURST = 20
WINDOW_SECONDS = 60
_SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
_site = ContextVar("site", default="")


@contextmanager
def about_site(name: str) -> Iterator[None]:
    """Lines that are logged within this start with the name."""
    token = _site.set(name)
    try:
        yield
    finally:
        _site.reset(token)


class FloodFilter(logging.Filter):
    """A filter that passes `BURST` lines a minute of each site and sort, and counts the rest."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        sort, now = (_site.get(), record.msg), time.monotonic()
        start, count = self._windows.get(sort, (now, 0))
        if now - start > WINDOW_SECONDS:
            if count > BURST:
                record.msg = f"{record.msg} (and {count - BURST} like it before)"
            start, count = now, 0
        self._windows[sort] = start, count + 1
        return count < BURST


def _labelled(record: logging.LogRecord) -> bool:
    record.site = _site.get() and f"{_site.get()}: "
    record.priority = _SYSLOG_PRIORITY.get(record.levelno, 3)
    return True


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.filters += [FloodFilter(), _labelled]
    start = "<%(priority)d>" if "JOURNAL_STREAM" in os.environ else "%(asctime)s %(levelname)s "
    logging.basicConfig(level="INFO", format=start + "%(site)s%(message)s", handlers=[handler])
