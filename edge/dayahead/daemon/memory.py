"""Keep the daemon's resident memory near what it really uses."""

import ctypes
import gc
import importlib
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


# river and paho import these for features that the daemon doesn't use.
_SELDOM_USED = ("narwhals", "narwhals.stable", "narwhals.stable.v2", "scipy", "urllib.request")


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


def economise() -> None:
    """Call this before the daemon's other imports."""
    for name in (name for name in _SELDOM_USED if name not in sys.modules):
        parent, _, child = name.rpartition(".")
        sys.modules[name] = _Deferred(name)
        if parent:
            setattr(importlib.import_module(parent), child, sys.modules[name])
    # glibc would raise these after the first large array, and from then on keep what is freed.
    with suppress(AttributeError, OSError):
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 256 * 1024)
        # Or each thread that connects would get a heap of its own.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def give_back(collect: bool = True) -> None:
    """Return freed memory to the system, as after loading a model."""
    if collect:
        gc.collect()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
