"""The import hook that applies the tables to each module as it is imported."""

import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from dayahead.released import adapters, tables
from dayahead.released.classes import rename_attribute
from dayahead.released.keywords import rename_keyword, replace_function
from dayahead.released.modules import add_old_names


def split(path: str) -> tuple[str, list[str]]:
    """A key's module, and the names in it. Only a class or the last name ends the module's.

    >>> split("dayahead.engine.Forecast.mean_weights(lead)")
    ('dayahead.engine', ['Forecast', 'mean_weights'])
    """
    words = path.partition("(")[0].split(".")
    end = next((i for i, word in enumerate(words) if word[0].isupper()), len(words) - 1)
    return ".".join(words[:end]), words[end:]


class OldNamesFinder:
    def __init__(self) -> None:
        keys = *tables.NAMES, *tables.KIND_CLASSES, *tables.ATTRIBUTES, *tables.KEYWORDS
        self._with_entries = {split(key)[0] for key in (*keys, *tables.ADAPTERS)}

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:

        if name in tables.MODULES:
            loader: Any = _Loader(None)
            return ModuleSpec(name, loader, is_package=True)
        others = sys.meta_path if name in self._with_entries else ()
        for finder in (each for each in others if not isinstance(each, OldNamesFinder)):
            if spec := finder.find_spec(name, path, target):
                spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Runs a module with its real loader, if it has one, and then applies its entries."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._real:
            self._real.exec_module(module)
        for key, holder, name in _entries(module, tables.ADAPTERS):
            adapter = getattr(adapters, tables.ADAPTERS[key])
            replace_function(holder, name, adapter)
        for key, holder, name in _entries(module, tables.KEYWORDS):
            rename_keyword(holder, name, key, tables.KEYWORDS[key])
        for key, holder, _ in _entries(module, tables.ATTRIBUTES):
            rename_attribute(holder, key, tables.ATTRIBUTES[key])
        add_old_names(module)


def _entries(module: ModuleType, table: dict[str, str]) -> Iterator[tuple[str, Any, str]]:
    """Each of the module's keys, with the module or class that it is in, and its last name."""
    for key in (key for key in table if key.startswith(module.__name__)):
        home, names = split(key)
        if home == module.__name__:
            yield key, getattr(module, names[0]) if len(names) > 1 else module, names[-1]
