"""The names that release 0.1.0 offered and that have moved since. Programs still find them.

No code of ours uses a name in these tables. This module imports nothing of the package until an
old name is asked for.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType, SimpleNamespace
from typing import Any

# Each old module, and the modules that now hold what it held.
_MODULES = {
    "dayahead.errors": ("dayahead.basics.errors",),
    "dayahead.names": ("dayahead.basics.names",),
    "dayahead.quantiles": ("dayahead.numerics.quantiles",),
    "dayahead.timeline": ("dayahead.basics.timeline",),
    "dayahead.features": (),
    "dayahead.features.kind": ("dayahead.interfaces.quality", "dayahead.interfaces.target"),
    "dayahead.features.situation": ("dayahead.memory.situation",),
}
# For each package: a name that it had, and what that is called now.
_NAMES = {
    "dayahead.facts": {"Slots": "SlotMeans", "Progress": "Checkpoint"},
    "dayahead.kinds": {name.title(): f"{name}_kind" for name in ("pv", "wind", "load", "price")},
    "dayahead.members": {"Neighbours": "NearestDays"},
    "dayahead_trainer.methods": {"fit_neighbours": "fit_nearest_days"},
}
# For each class: an old attribute, and where it is now.
_KIND = {
    **{name: f"physics.{name}" for name in ("clear", "modelled", "modelled_from", "driver")},
    **{name: f"patterns.{name}" for name in ("day_type", "summary", "statistics", "conditions")},
    **{name: f"patterns.{name}" for name in ("shape", "starting_shapes")},
    **{name: f"defaults.{name}" for name in ("methods", "candidates", "untrained", "favoured")},
    **{name: f"target.{name}" for name in ("spread", "least_spread")},
    "course": "physics.clear_sky",
    "pattern_name": "patterns.name",
    "drifts": "defaults.drifts",
    "default_members": "defaults.members",
    "to_target": "target.transform",
    "from_target": "target.inverse_transform",
    "common_features": "features.common",
    "meter_features": "features.meter",
}
_ATTRIBUTES = {
    "dayahead.interfaces.kind.Kind": _KIND
    | {name: f"physics.{name}" for name in ("array", "curve", "sky", "sky_index")},
    "dayahead.learning.learner.Learner": {
        name: f"next_day.{name}" for name in ("level", "scoreboard", "calibration")
    },
    "dayahead.facts.records.Checkpoint": {"doubted": "unconfirmed"},
    "dayahead_trainer.examples.Examples": {"apart": "side_by_side"},
    "dayahead.members.groups.Groups": {"neighbours": "k"},
    "dayahead.engine.core.Engine": {"knowledge": "memory", "doubted": "unconfirmed"},
    "dayahead.memory.situation.Situation": {"apart": "side_by_side"},
}


class _MovedAttribute:
    """Unlike a property, it gives way to what an instance sets."""

    def __init__(self, path: str) -> None:
        self._get = attrgetter(path)

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else self._get(instance)


def _add_old_names(module: ModuleType) -> None:
    if names := _NAMES.get(module.__name__):
        vars(module).update({old: getattr(module, new) for old, new in names.items()})
    for place, attributes in _ATTRIBUTES.items():
        home, _, name = place.rpartition(".")
        for old, new in attributes.items() if home == module.__name__ else ():
            setattr(getattr(module, name), old, _MovedAttribute(new))


class _LoaderOfOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class MovedModules:
    """An import hook. It makes an old module only when a program imports it."""

    def find_spec(self, name: str, path: Any, *_: Any) -> ModuleSpec | None:
        if name in _NAMES or any(place.rpartition(".")[0] == name for place in _ATTRIBUTES):
            if (spec := PathFinder.find_spec(name, path)) and spec.origin:
                spec.loader = _LoaderOfOldNames(name, spec.origin)
            return spec
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MODULES else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for place in _MODULES[module.__name__]:
            vars(module).update(_public(import_module(place)))
        if module.__name__ == "dayahead.features.kind":
            vars(module)["Kind"] = _one_piece_kind()


def install() -> None:
    sys.meta_path.insert(0, MovedModules())


def _public(holder: Any) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in dir(holder) if not name.startswith("_")}


def _one_piece_kind() -> type:
    """The old `Kind`. Every kind is an instance of it, and a subclass's methods become parts."""
    new: Any = import_module("dayahead.interfaces.kind")

    class Instances(type):
        def __instancecheck__(cls, instance: Any) -> bool:
            return isinstance(instance, new.Kind) if cls is Kind else cls in type(instance).__mro__

    def plain_parts(site: Any) -> dict[str, Any]:
        return {
            "physics": new.Physics(site.timeline),
            "target": new.Target(),
            "patterns": type("Patterns", (new.DayPatterns,), {"name": None})(),
            "features": new.FeatureSet(None, ()),
            "defaults": new.Defaults((), ()),
        }

    class Kind(new.Kind, metaclass=Instances):  # type: ignore[misc]
        def __init__(self, site: Any) -> None:
            features = partial(_with_newer_features, self.features)
            self.capacity = site.site.capacity_kw or 1.0
            if site.site.limit_kw:
                self.limit = site.site.limit_kw / self.capacity
            # What a subclass inherits comes from parts that its own methods don't replace.
            self._inherited = SimpleNamespace(**plain_parts(site))
            for name, part in plain_parts(site).items():
                setattr(self, name, part)
            object.__setattr__(self.features, "make", features)
            for old, path in _KIND.items():
                part, _, name = path.partition(".")
                object.__setattr__(getattr(self, part), name, getattr(self, old))

    for old, path in (_KIND | {"timeline": "physics.timeline"}).items():
        setattr(Kind, old, _MovedAttribute(f"_inherited.{path}"))
    return Kind


def _with_newer_features(make: Any, situation: Any) -> Any:
    made = make(situation)
    physical, running = made["physical"], made.get("bare", 1.0)
    ceiling = import_module("numpy").where(running < 1, physical * running, float("inf"))
    return {"seasonal": physical, "ceiling": ceiling} | made
