"""Training and backtests that are computed once, and from then on read from the cache.

Importing this module puts the cache under every backtest in the process, and lets `tables.py` keep
what the script prints. So a script that measures time or memory must never import it.

A result is computed again after a change to its inputs, to any source that it imports, or to a
library's version. So a script must read data only from `BENCHMARK_DATA`, and patch only the
project's own modules: with plain values, or a lambda that only returns one. A patch of a library
goes unnoticed, and under any other new function a backtest is computed every time.
"""

import io
from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache, wraps
from inspect import signature
from typing import Any

import common  # noqa: F401  # isort: skip

import cloudpickle
from cache import Cache
from fingerprints import Fingerprints, OpaqueError
from imports import files_of, imported_by

import dayahead_trainer.backtest as product
from dayahead_trainer.backtest import Backtest, backtest
from dayahead_trainer.training import starter

__all__ = ["Backtest", "backtest", "fit_starter", "starter_rows", "train"]

_MODULES = imported_by(__name__)
_LRU_CACHED = type(lru_cache(print))


class _Pickler(cloudpickle.Pickler):
    """A forecast holds its model, in which are lambdas, memoised methods and loaded graphs."""

    def reducer_override(self, value: Any) -> Any:
        # A graph loads its session again when it is next run.
        if type(value).__name__ == "InferenceSession":
            return type(None), ()
        if isinstance(value, _LRU_CACHED):
            return _memoised, (value.__wrapped__, value.cache_parameters()["maxsize"])
        return super().reducer_override(value)


def _memoised(function: Callable, size: int | None) -> Callable:
    return lru_cache(size)(function)


def _dumps(result: Any) -> bytes:
    _Pickler(buffer := io.BytesIO()).dump(result)
    return buffer.getvalue()


def _cached(function: Callable) -> Callable:
    """The function, with its results kept. It must read nothing but its arguments."""
    cache, parameters = Cache(function.__name__, files_of(_MODULES), _dumps), signature(function)

    @wraps(function)
    def cached_function(*arguments: Any, **keywords: Any) -> Any:
        given = parameters.bind(*arguments, **keywords)
        given.apply_defaults()
        try:
            key = _FINGERPRINTS.of(given.arguments)
        except OpaqueError:
            # Such as the database that a refit carries on from, or a mock.
            return function(*arguments, **keywords)
        return cache.result(key, lambda: function(*arguments, **keywords))

    return cached_function


def _cached_run(run: Callable) -> Callable:
    """`Backtest.run` returns nothing, so what is kept is the fields that it leaves."""

    @_cached
    @wraps(run)
    def outcome(result: Backtest, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        run(result, *arguments, **keywords)
        names = (field.name for field in fields(result) if field.name != "history")
        return {name: getattr(result, name) for name in names}

    def cached_run(result: Backtest, *arguments: Any, **keywords: Any) -> None:
        vars(result).update(outcome(result, *arguments, **keywords))

    return cached_run


starter_rows, fit_starter = _cached(starter.starter_rows), _cached(starter.fit_starter)
# In place, so that `backtest` and `compare` share their two steps with the scripts' own calls.
product.train = train = _cached(product.train)
Backtest.run = _cached_run(Backtest.run)
_FINGERPRINTS = Fingerprints({n: file for n, file in _MODULES.items() if n.startswith("dayahead")})
