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


@contextmanager
def only_errors() -> Iterator[None]:
    """For a command that says in its own words what is wrong."""
    logger = logging.getLogger("dayahead")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class RateLimit(logging.Filter):
    """Passes `BURST` lines of each site and sort a minute, and then says how many it held back."""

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


class _SiteFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        record.site = _site.get() and f"{_site.get()}: "
        return super().format(record)


class _JournalFormatter(_SiteFormatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"<{_SYSLOG_PRIORITY.get(record.levelno, 3)}>{super().format(record)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    if "JOURNAL_STREAM" in os.environ:
        handler.setFormatter(_JournalFormatter("%(site)s%(message)s"))
    else:
        handler.setFormatter(_SiteFormatter("%(asctime)s %(levelname)s %(site)s%(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
