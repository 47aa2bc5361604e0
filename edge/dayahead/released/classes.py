"""Old attributes, properties, methods and fields of classes."""

from operator import attrgetter
from typing import Any

from dayahead.released.keywords import rename_field
from dayahead.released.warning import warn

_FIELDS = ("__dataclass_fields__", "__pydantic_fields__", "_fields")


def rename_attribute(cls: type, key: str, new: str) -> None:
    label, _, old = key.rpartition(".")
    setattr(cls, old, _OldAttribute(cls, key, new))
    if any(new in getattr(cls, fields, ()) for fields in _FIELDS):
        rename_field(cls, label, old, new)
    elif hasattr(cls, new):
        _follow_overrides(cls, key, new)


def assign(holder: Any, path: str, value: Any) -> None:
    """Set what a dotted path leads to. A frozen dataclass on the way is replaced by a copy."""
    way, _, name = path.rpartition(".")
    last = attrgetter(way)(holder) if way else holder
    if way and getattr(getattr(last, "__dataclass_params__", None), "frozen", False):
        from dataclasses import replace  # `dayahead --help` needs none of what this imports

        assign(holder, way, replace(last, **{name: value}))
    else:
        setattr(last, name, value)


class _OldAttribute(property):
    """A `property`, since pydantic lets no other descriptor be set."""

    def __init__(self, cls: type, key: str, new: str) -> None:
        self._cls, self._key, self._new = cls, key, new
        self._old = key.rpartition(".")[2]

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if self._old in getattr(instance, "__dict__", ()):
            return vars(instance)[self._old]
        if instance is None and not hasattr(owner, self._new):
            return self
        if instance is None:
            value = getattr(owner, self._new)
        elif self._is_overridden_in(type(instance)):
            # Asked for by `super()`. The instance's new name leads back to the override.
            value = getattr(self._cls, self._new)
            value = value.__get__(instance, owner) if hasattr(value, "__get__") else value
        else:
            value = attrgetter(self._new)(instance)
        self._warn()
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        try:
            attrgetter(self._new)(instance)
        except AttributeError:
            if "." in self._new:
                # It has no such part, so this is a subclass's own attribute of the same name.
                vars(instance)[self._old] = value
                return
        self._warn()
        assign(instance, self._new, value)

    def _is_overridden_in(self, cls: type) -> bool:
        first = next(vars(each)[self._old] for each in cls.__mro__ if self._old in vars(each))
        return first is not self and hasattr(self._cls, self._new)

    def _warn(self) -> None:
        warn(self._key, f"{self._cls.__name__}.{self._new}")


def _follow_overrides(cls: Any, key: str, new: str) -> None:
    """Our code calls the new name, so a subclass's override of the old one must have that too."""
    old, earlier = key.rpartition(".")[2], vars(cls).get("__init_subclass__")

    def init_subclass(subclass: Any, /, **keywords: Any) -> None:
        if old in vars(subclass) and new not in vars(subclass):
            warn(key, f"{cls.__name__}.{new}")
            setattr(subclass, new, vars(subclass)[old])
        if earlier:
            earlier.__func__(subclass, **keywords)
        else:
            super(cls, subclass).__init_subclass__(**keywords)

    cls.__init_subclass__ = classmethod(init_subclass)
