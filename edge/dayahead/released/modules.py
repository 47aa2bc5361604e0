"""Old modules, and old names in modules."""

from importlib import import_module
from operator import methodcaller
from types import ModuleType
from typing import Any

from dayahead.released import tables
from dayahead.released.warning import warn


def add_old_names(module: ModuleType) -> None:
    """The names go on the module's class, so that its own code never sees them."""
    if homes := _homes(module):
        warn(module.__name__, " and ".join(homes))
    if homes or _old_names(module):
        # A property hides a name that the module has imported for its own use.
        hidden = (name for name in _old_names(module) if name in vars(module))
        hiding = {name: property(methodcaller("__getattr__", name)) for name in hidden}
        module.__class__ = type("module", (_WithOldNames,), hiding) if hiding else _WithOldNames


class _WithOldNames(ModuleType):
    @property
    def __all__(self) -> list[str]:
        """What `import *` gives, which takes in the old names."""
        owners = [vars(import_module(home)) for home in _homes(self)] or [vars(self)]
        public = [name for owner in owners for name in owner if not name.startswith("_")]
        return sorted({*vars(self).get("__all__", public), *_old_names(self)})

    def __getattr__(self, name: str) -> Any:
        old = f"{self.__name__}.{name}"
        if new := tables.KIND_CLASSES.get(old):
            value = getattr(import_module("dayahead.released.kinds"), name)
        elif new := tables.NAMES.get(old) or self._moved(name):
            new = new if "." in new else f"{self.__name__}.{new}"
            home, _, there = new.rpartition(".")
            value = getattr(import_module(home), there)
        else:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        warn(old, new)
        return value

    def _moved(self, name: str) -> str | None:
        homes = () if name.startswith("_") else _homes(self)
        return next((f"{h}.{name}" for h in homes if hasattr(import_module(h), name)), None)


def _homes(module: ModuleType) -> list[str]:
    return tables.MODULES.get(module.__name__, "").split()


def _old_names(module: ModuleType) -> list[str]:
    keys = (key.rpartition(".") for key in (*tables.NAMES, *tables.KIND_CLASSES))
    return [name for home, _, name in keys if home == module.__name__]
