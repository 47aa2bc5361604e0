"""All that the imported tree offers, as one outline."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from dayahead import outputs
from dayahead.decode.equipment import mapper_for
from dayahead.engine import Engine, Model
from dayahead.kinds import kind_of
from dayahead.site import Site
from scripts.record import outside, python
from scripts.record.outline import Item

_PLANT = {"id": "roof", "timezone": "UTC"}
_ROOF = {
    "site": {**_PLANT, "capacity_kw": 10.0, "latitude": 50.0, "longitude": 0.0},
    "outputs": {"evcc": True, "emhass": True, "home_assistant": True, "plc": True},
    "inputs": [{"topic": "N/portal/system/0/Dc/Pv/Power", "preset": "victron"}],
}


def new_record(tree: Path, named: Sequence[str]) -> Item:
    """Each package's exports, and the `named` modules and names, without their old names."""
    wanted: dict[str, set[str]] = {}
    for path in (*python.packages(), *named):
        module, _, name = path.partition(":")
        names = [name] if name else python.exports(import_module(module))
        wanted.setdefault(module, set()).update(names)
    modules, seen = Item(), set()
    # Where a class is offered twice, its attributes are listed in the package that defines it.
    homes = {f"{m}:{n}" for m in wanted for n in wanted[m] if _is_home(m, n)}
    at_home = {id(resolve_name(path)) for path in homes}
    for module, names in sorted(wanted.items()):
        modules.parts[module] = Item()
        for name in sorted(names):
            value = resolve_name(path := f"{module}:{name}")
            item = modules.parts[module].parts[name] = python.described(value)
            if id(value) in seen or (id(value) in at_home and path not in homes):
                item.parts = {}
            else:
                seen.add(id(value))
            item.parts = {n: p for n, p in item.parts.items() if not python.is_old_name(value, n)}
    with _old_names_allowed():
        record = _with_the_rest(tree, modules)
        for label, instance in objects().items():
            parts = record.parts["objects"].parts[label].parts
            for name in [name for name in parts if python.is_old_name(type(instance), name)]:
                del parts[name]
    return record


def as_it_is_now(tree: Path, record: Item) -> Item:
    """The same outline for the working tree, with those of the record's names that it has."""
    modules = Item()
    with _old_names_allowed():
        for module, names in record.parts["python"].parts.items():
            with suppress(ModuleNotFoundError):
                found = import_module(module)
                present = (name for name in names.parts if hasattr(found, name))
                parts = {name: python.described(getattr(found, name)) for name in present}
                modules.parts[module] = Item(parts=parts)
        return _with_the_rest(tree, modules)


def objects() -> dict[str, Any]:
    """What offered calls give back, where the class has no offered name or is not always one."""
    site = Site.model_validate(_ROOF)
    others = {
        kind: Site.model_validate({"site": {**_PLANT, "kind": kind, **more}})
        for kind, more in {"wind": {"capacity_kw": 10.0}, "load": {}, "price": {}}.items()
    }
    return {
        "Engine.learning": Engine(site, Model.untrained(site)).learning,
        "mapper_for, victron": mapper_for(site.inputs[0], site),
        **{f"kind_of, {kind}": kind_of(each) for kind, each in {"pv": site, **others}.items()},
    }


def _with_the_rest(tree: Path, modules: Item) -> Item:
    site = Site.model_validate(_ROOF)
    engine = Engine(site, Model.untrained(site))
    [forecast] = engine.advance(site.timeline.issue_moment(date(2024, 6, 1).toordinal()))
    # Release 0.2.0 alone needed a horizon.
    horizon = [1] * ("longest_horizon" in inspect.signature(outputs.announcements).parameters)
    sections = {
        "python": modules,
        "objects": Item(parts={n: python.described_object(o) for n, o in objects().items()}),
        "commands": outside.commands(),
        "site file": outside.site_keys(),
        "topics": outside.topics(site),
        "schemas": outside.schemas(tree),
        "messages": outside.messages(forecast, [*outputs.announcements(site, *horizon)]),
    }
    return Item(parts=sections)


def _is_home(module: str, name: str) -> bool:
    value = resolve_name(f"{module}:{name}")
    return inspect.isclass(value) and f"{value.__module__}.".startswith(f"{module}.")


@contextmanager
def _old_names_allowed() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        yield
