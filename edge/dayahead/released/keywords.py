"""Old keywords of functions, methods and constructors."""

import sys
from collections.abc import Callable
from functools import wraps
from types import ModuleType
from typing import Any

from dayahead.released.warning import warn


def rename_keyword(holder: Any, name: str, key: str, new: str) -> None:
    """Let a module's or a class's `name` take the old keyword in `key`, as in `a.b(old)`."""
    label, _, old = key.removesuffix(")").partition("(")
    if isinstance(cls := getattr(holder, name), type):
        rename_field(cls, label, old, new)
    else:
        replace_function(holder, name, lambda function: _taking(function, label, old, new))


def rename_field(cls: type, label: str, old: str, new: str) -> None:
    """Let the constructor take the old keyword, and the methods that make a changed copy."""
    constructor = "__new__" if issubclass(cls, tuple) else "__init__"
    for name in (constructor, "_replace", "replacing"):
        if hasattr(cls, name):
            replace_function(cls, name, lambda function: _taking(function, label, old, new))
    if model_copy := getattr(cls, "model_copy", None):

        @wraps(model_copy)
        def copy(self: Any, *, update: Any = None, **more: Any) -> Any:
            return model_copy(self, update=_respelt(dict(update or ()), label, old, new), **more)

        cls.model_copy = copy  # type: ignore[attr-defined]


def replace_function(holder: Any, name: str, make: Callable[[Any], Any]) -> None:
    """Put what `make` makes of a module's or a class's `name`, or of None, in its place."""
    owners = getattr(holder, "__mro__", [holder])
    old = next((vars(owner)[name] for owner in owners if name in vars(owner)), None)
    if isinstance(old, classmethod | staticmethod):
        setattr(holder, name, type(old)(make(old.__func__)))
        return
    setattr(holder, name, new := make(old))
    # pickle finds a function in the module that defines it, and wants the very same one.
    home = sys.modules.get(getattr(old, "__module__", ""))
    if isinstance(holder, ModuleType) and home and vars(home).get(name) is old:
        setattr(home, name, new)


def _taking(function: Any, label: str, old: str, new: str) -> Any:
    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        return function(*args, **_respelt(keywords, label, old, new))

    # For the check of what each release offers.
    vars(call)["old_keywords"] = getattr(function, "old_keywords", {}) | {old: new}
    return call


def _respelt(keywords: dict[str, Any], label: str, old: str, new: str) -> dict[str, Any]:
    if old in keywords:
        warn(f"{label}({old}=...)", f"{new}=...")
        # The old one wins, since `dataclasses.replace` adds the new one with its present value.
        keywords[new] = keywords.pop(old)
    return keywords
