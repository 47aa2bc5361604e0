"""Read-only views of arrays, mappings and records, to hand to code that must not change them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dayahead.facts.records import Record


def frozen(value: Any) -> Any:
    """The value, with all the arrays, mappings, lists and records in it made read-only.

    >>> frozen({"a": [np.zeros(2)]})["a"][0].flags.writeable
    False
    """
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    elif isinstance(value, Record):
        return value.replacing(**{name: frozen(field) for name, field in value})
    elif isinstance(value, Mapping):
        return _FrozenMapping(value)
    return tuple(map(frozen, value)) if type(value) in (list, tuple) else value


class _FrozenMapping(Mapping[Any, Any]):
    """A copy of a mapping. Its values are frozen as they are read, since most never are."""

    def __init__(self, items: Mapping[Any, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Any:
        return frozen(self._items[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)
