"""Show how long steps are going: as bars on a terminal, and as plain lines in a log."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")

SECONDS_BETWEEN_LINES = 5.0


class Progress:
    def __init__(self, shown: bool = False) -> None:
        self._shown = shown
        self._console = Console(stderr=True)

    def note(self, text: str) -> None:
        if self._shown:
            print(text, file=sys.stderr, flush=True)

    def over(self, items: Sequence[T], task: str) -> Iterator[T]:
        if self._shown and self._console.is_terminal:
            yield from track(items, task, console=self._console, transient=True)
            return
        self.note(f"{task}...")
        reported = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - reported > SECONDS_BETWEEN_LINES:
                reported = time.monotonic()
                self.note(f"{task}: {done} of {len(items)}")


SILENT = Progress()
