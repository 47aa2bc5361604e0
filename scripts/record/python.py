"""What the imported tree offers to Python programs: names, calls and attributes."""

import ast
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from inspect import Parameter
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import BaseModel

from scripts.record.outline import Item

_PACKAGES = ("dayahead", "dayahead_trainer")
_LAYER = "dayahead.released"
_STARS = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def packages() -> Iterator[str]:
    for top in _PACKAGES:
        folder = Path(import_module(top).__path__[0])
        for path in sorted(folder.rglob("__init__.py")):
            name = ".".join(path.parent.relative_to(folder.parent).parts)
            if not name.startswith(_LAYER):
                yield name


def exports(module: ModuleType) -> list[str]:
    """A module's `__all__`, or else the public names that it defines.

    A package without `__all__` also exports what it imports from its own modules, and any class
    of ours that it imports.
    """
    if "__all__" in vars(module):
        return sorted(vars(module)["__all__"])
    names = set()
    for node in _source(module.__name__).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names |= {each.id for each in _stored(node) if isinstance(each, ast.Name)}
        elif isinstance(node, ast.ImportFrom) and hasattr(module, "__path__"):
            inside = f"{node.module}.".startswith(f"{module.__name__}.")
            for name in (each.asname or each.name for each in node.names):
                value = vars(module)[name]
                if not inspect.ismodule(value) and (inside or _is_our_class(value)):
                    names.add(name)
    return sorted(name for name in names if not name.startswith("_") or name == "__version__")


def described(value: Any) -> Item:
    """A function, a class with its attributes, or a plain value."""
    if not _is_our_class(value):
        return _call(value) if inspect.isroutine(inspect.unwrap(value)) else Item()
    item = _constructor(value)
    for name in sorted(_attributes(value)):
        found = getattr(value, name, None)
        item.parts[name] = _call(found) if inspect.isroutine(found) and callable(found) else Item()
        item.parts[name].opaque = _is_of_layer(found)
        if inspect.isfunction(found) and item.parts[name].parameters[:1] == ["self"]:
            del item.parts[name].parameters[0]
    return item


def described_object(instance: Any) -> Item:
    names = sorted(_attributes(type(instance)) | _public(vars(instance)))
    found = {name: getattr(instance, name) for name in names if hasattr(instance, name)}
    return Item(parts={n: _call(v) if callable(v) else Item() for n, v in found.items()})


def is_old_name(cls: type, name: str) -> bool:
    return _is_of_layer(inspect.getattr_static(cls, name, None))


def _is_of_layer(value: Any) -> bool:
    return type(value).__module__.startswith(_LAYER)


def _is_our_class(value: Any) -> bool:
    return inspect.isclass(value) and value.__module__.partition(".")[0] in _PACKAGES


def _constructor(cls: type) -> Item:
    if issubclass(cls, BaseModel):
        fields = cls.model_fields.items()
        item = Item(["*", *(name + "=" * (not each.is_required()) for name, each in fields)])
    else:
        item = _call(cls.__new__ if issubclass(cls, tuple) else cls.__init__)
        del item.parameters[0]
        if cls.__init__ is object.__init__ and not issubclass(cls, tuple):
            item.parameters = []
    item.renamed |= getattr(cls.__init__, "old_keywords", {})
    return item


def _call(function: Any) -> Item:
    words: list[str] = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        words.append(_STARS.get(each.kind, "") + each.name + "=" * (each.default is not each.empty))
    return Item(words, renamed=dict(getattr(function, "old_keywords", {})))


def _attributes(cls: type) -> set[str]:
    """Those that our classes among its bases define, annotate, or set on `self`."""
    names = set()
    for base in filter(_is_our_class, cls.__mro__):
        names |= {*vars(base), *vars(base).get("__annotations__", ())}
        for node in _source(base.__module__).body:
            if isinstance(node, ast.ClassDef) and node.name == base.__name__:
                stored = (each for each in _stored(node) if isinstance(each, ast.Attribute))
                names |= {each.attr for each in stored if ast.unparse(each.value) == "self"}
    return _public(names) - {*dir(BaseModel)} if issubclass(cls, BaseModel) else _public(names)


def _public(names: Any) -> set[str]:
    return {name for name in names if not name.startswith("_")}


def _stored(node: ast.AST) -> Iterator[ast.AST]:
    return (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store))


@cache
def _source(module: str) -> ast.Module:
    return ast.parse(Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8"))
