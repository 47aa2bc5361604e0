"""Keep the daemon's resident memory near what it really uses."""

import ctypes
import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_MXFAST, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = 1, -1, -3, -8
# The most of its time that the daemon spends on tidying.
_TIDY_SHARE = 0.05


def tune_allocator() -> None:
    """Have glibc give freed memory back. Call it before the daemon's other imports."""
    # glibc would raise these after the first large array, and from then on keep what is freed.
    with suppress(AttributeError, OSError):
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 256 * 1024)
        # Or small freed blocks would stay apart, and keep their pages.
        ctypes.CDLL(None).mallopt(_M_MXFAST, 0)
        # Or each thread that connects would get a heap of its own.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class Tidier:
    """A collector that returns freed memory to the system, as after closing a day.

    That takes as long as the process is large, so it is done once for all the sites that ask.
    """

    def __init__(self) -> None:
        self._asked, self._next_at = False, 0.0

    def ask(self) -> None:
        self._asked = True

    def tidy_if_asked(self) -> None:
        if self._asked and (began := time.perf_counter()) >= self._next_at:
            gc.collect()
            with suppress(AttributeError, OSError):
                ctypes.CDLL(None).malloc_trim(0)
            self._asked, self._next_at = False, began + (time.perf_counter() - began) / _TIDY_SHARE


TIDIER = Tidier()


@contextmanager
def importing() -> Iterator[None]:
    """A context for imports. They stay for good, so the collector need never look at them."""
    gc.collect(1)  # or the argument parser would stay too
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
