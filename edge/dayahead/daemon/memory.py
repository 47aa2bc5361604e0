"""Keep the daemon's resident memory near what it really uses."""

import ctypes
import gc
import importlib
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
# The most of its time that the daemon spends on tidying.
_TIDY_SHARE = 0.05
# Room for the process, and for each site at its largest. docs/run/operations.md has the reasons.
SHARED_MB, SITE_MB = 270, 30


# river, paho and pydantic import these for features that the daemon doesn't use.
_SELDOM_USED = (
    "narwhals", "narwhals.stable", "narwhals.stable.v2", "scipy", "urllib.request",
    "importlib.metadata",
)  # fmt: skip


class _Deferred(ModuleType):
    """Stands in for a module until something in it is wanted."""

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":
            raise AttributeError(name)  # asked of every module, by warnings and inspect
        for deferred in _SELDOM_USED:
            if deferred.partition(".")[0] == self.__name__.partition(".")[0] and isinstance(
                sys.modules.get(deferred), _Deferred
            ):
                del sys.modules[deferred]
        return getattr(importlib.import_module(self.__name__), name)

    def defer(self, function: str) -> None:
        """For one that is imported by name, and may never be called."""
        self.__path__ = []  # or `from ... import` would ask for it
        setattr(self, function, lambda *args, **more: self.__getattr__(function)(*args, **more))


def economise() -> None:
    """Call this before the daemon's other imports."""
    for name in (name for name in _SELDOM_USED if name not in sys.modules):
        parent, _, child = name.rpartition(".")
        sys.modules[name] = _Deferred(name)
        if parent:
            setattr(importlib.import_module(parent), child, sys.modules[name])
    if isinstance(metadata := sys.modules["importlib.metadata"], _Deferred):
        metadata.defer("entry_points")
    # glibc would raise these after the first large array, and from then on keep what is freed.
    with suppress(AttributeError, OSError):
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 256 * 1024)
        # Or each thread that connects would get a heap of its own.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class Tidier:
    """Returns freed memory to the system, as after loading a model or closing a day.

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
    """What is imported stays for good, so the collector need never look at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def advised_limit_mb(sites: int) -> int:
    """`systemd/install.sh` sets the unit's `MemoryMax` by the same rule."""
    return SHARED_MB + SITE_MB * sites


def limit_mb(
    group_file: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> int | None:
    """The memory limit of this process's control group, if it has one."""
    with suppress(OSError, ValueError):
        group = group_file.read_text().rpartition("0::/")[2].strip()
        return int((root / group / "memory.max").read_text()) // 2**20
    return None
