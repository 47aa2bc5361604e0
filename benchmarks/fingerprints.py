"""Digests of a call's arguments, and of what the modules that it runs hold at that moment.

The second part finds a patch, however it was made.
"""

import ast
import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping
from datetime import date, time, timedelta
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

# Their `repr` says all that there is to them.
PLAIN = type(None), int, float, str, date, time, timedelta, range, Path, np.generic


class OpaqueError(Exception):
    """Nothing tells this value from another of its type, so no result may be kept under it."""


class Fingerprints:
    """It imports the modules. Make it before anything is patched."""

    def __init__(self, modules: Mapping[str, Path]) -> None:
        self._modules = {import_module(name): _variables(file) for name, file in modules.items()}
        # The classes, loggers and the like that the source makes are known by their places in it.
        self._known: dict[int, tuple[str, Any]] = {}
        for place, value in self._attributes():
            for _ in self._parts(value, place):
                pass

    def of(self, *values: Any) -> str:
        digest = hashlib.sha256()
        for part in self._parts([values, *self._attributes()]):
            content = part.encode() if isinstance(part, str) else part
            digest.update(b"%d:%b" % (len(content), content))
        return digest.hexdigest()

    def _attributes(self) -> Iterator[tuple[str, Any]]:
        """What each module holds, and each class that it defines."""
        for module, variables in self._modules.items():
            for name, value in _held_by(module):
                place = f"{module.__name__}.{name}"
                # A package gains its submodules as any script imports them.
                is_submodule = isinstance(value, ModuleType) and value.__name__ == place
                if not (is_submodule or name in variables):
                    yield place, value
                if isinstance(value, type) and value.__module__ == module.__name__:
                    yield from ((f"{place}.{key}", held) for key, held in _held_by(value))

    def _parts(self, value: Any, place: str | None = None) -> Iterator[str | bytes]:
        """With a `place`, what is opaque in the value becomes known by that name."""
        if id(value) in self._known:
            yield self._known[id(value)][0]
            return
        yield f"{type(value).__module__}.{type(value).__qualname__}"
        if isinstance(value, PLAIN):
            yield repr(value)
        elif isinstance(value, bytes):
            yield value
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype} {value.shape}", value.tobytes())
        elif (items := _items(value)) is not None:
            yield str(len(items))
            for number, item in enumerate(items):
                yield from self._parts(item, place and f"{place}[{number}]")
        elif place:
            # The value is held, so that no other can take its id.
            self._known[id(value)] = place, value
        else:
            raise OpaqueError(f"{value!r:.80}")


def _items(value: Any) -> list[Any] | None:
    """All that a compound value is made of, without what it has cached. None if that is unknown."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset) and all(isinstance(each, PLAIN) for each in value):
        return sorted(value, key=repr)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, BaseModel):
        fields = [getattr(value, name) for name in type(value).model_fields]
        return [*fields, value.model_fields_set, value.model_extra, value.__pydantic_private__]
    if dataclasses.is_dataclass(type(value)):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, re.Pattern):
        return [value.pattern, value.flags]
    # A stand-in such as `lambda: starter`. One that names anything else could read anything.
    if isinstance(value, FunctionType) and value.__name__ == "<lambda>":
        code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
        if not (code.co_names or any(isinstance(each, CodeType) for each in code.co_consts)):
            signature = code.co_varnames, code.co_argcount, value.__defaults__, value.__kwdefaults__
            return [code.co_code, code.co_consts, cells, signature]
    return None


def _held_by(owner: Any) -> list[tuple[str, Any]]:
    """Without what Python and pydantic note there as they go."""
    return [
        (name, value)
        for name, value in sorted(vars(owner).items())
        if isinstance(value, FunctionType) or not name.startswith("__")
    ]


def _variables(file: Path) -> set[str]:
    """The names that a module's own functions assign to, such as a worker's current job."""
    source = file.read_bytes()
    nodes = ast.walk(ast.parse(source)) if b"global" in source else ()
    return {name for node in nodes if isinstance(node, ast.Global) for name in node.names}
