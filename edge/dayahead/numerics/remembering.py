"""A cache for functions of arrays, which `functools.lru_cache` can't take."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def remembered(
    most: int, depends_on: Callable[..., tuple[Any, ...]] = lambda *arguments: arguments
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Keep so many results of a pure function. An array counts by what is in it.

    `depends_on` picks from the arguments all that the result follows from.

    >>> total = remembered(1)(lambda values: [int(values.sum())])
    >>> total(np.arange(3)) is total(np.arange(3)), total(np.arange(4))
    (True, [6])
    """

    def decorate(work: Callable[..., T]) -> Callable[..., T]:
        results: dict[tuple[Any, ...], T] = {}

        @wraps(work)
        def recall(*arguments: Any) -> T:
            parts = depends_on(*arguments)
            key = tuple(hash(p.tobytes()) if isinstance(p, np.ndarray) else p for p in parts)
            if (result := results.get(key)) is None:
                if len(results) >= most:
                    results.clear()
                result = results[key] = work(*arguments)
            return result

        return recall

    return decorate
