"""`Kind`, `Pv`, `Wind`, `Load` and `Price` as they were in 0.1.0, when a kind was one class.

A subclass's instance wraps a kind of today, and puts its own methods and values into that kind's
parts. This module is loaded only when a program asks for one of these classes.
"""

from abc import ABCMeta
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial, wraps
from inspect import getattr_static
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from dayahead.interfaces import kind as today
from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import Features, FeatureSet
from dayahead.interfaces.patterns import DayPatterns
from dayahead.interfaces.physics import Physics
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.interfaces.target import Target
from dayahead.kinds import kind_of
from dayahead.kinds.load import load_kind
from dayahead.kinds.price import price_kind
from dayahead.kinds.pv import pv_kind
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import Array
from dayahead.kinds.wind import wind_kind
from dayahead.kinds.wind.physics import PowerCurve, WindPhysics
from dayahead.numerics.arrays import FloatArray, filled, ratio
from dayahead.released import tables
from dayahead.released.classes import assign
from dayahead.site import Site

# Each name that a subclass may override, and where it is in a kind of today.
_PATHS = tables.KIND_PARTS | {"features": "features.make"}
_PATHS |= {name: name for name in ("clean", "unit", "floor", "limit", "possible")}
# Load and price read the day's type from their calendar, in their features too.
_CALENDAR_PATHS = _PATHS | tables.CALENDAR_PARTS | {"day_type": "patterns._calendar.day_type"}
_OF_ONE_PLANT = ("array", "sky", "curve", "cut_out")


class _Inherited:
    """What a subclass gets where it doesn't override a name, and from `super()` where it does."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, kind: Any, cls: Any) -> Any:
        if kind is not None and "_inherited" in vars(kind):
            return kind._inherited[self._name]
        if kind is None and self._name in _OF_ONE_PLANT:
            return self
        is_of_parts = kind is not None and "patterns" in vars(kind)
        value = attrgetter(cls._paths[self._name])(kind if is_of_parts else _example(cls._sort))
        if kind is None and callable(value):
            return wraps(value)(lambda kind, *a, **k: self.__get__(kind, cls)(*a, **k))
        return value


class _KindClass(ABCMeta):
    def __init__(cls, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        for name in vars(cls).get("_paths", ()):
            setattr(cls, name, _Inherited(name))

    def __instancecheck__(cls, instance: Any) -> bool:
        if cls in type(instance).__mro__:
            return True
        if not isinstance(instance, today.Kind) or cls.__module__ != __name__:
            return False
        sorts = {SolarPhysics: "pv", WindPhysics: "wind"}
        sort = getattr(instance, "_sort", sorts.get(type(instance.physics), instance.role))
        return vars(cls)["_sort"] in (None, sort)

    def __call__(cls, *args: Any, **keywords: Any) -> Any:
        # With nothing overridden, today's kind will do, and it can fit its physics too.
        if make := vars(cls).get("_make"):
            return make(*args, **keywords)
        kind = super().__call__(*args, **keywords)
        if "_wrapped" in vars(kind) and kind._overrides("to_target"):
            # Self-training keeps only the features that the target is said to read.
            asked = defaultdict(lambda: np.ones(1), scale=np.ones(1))
            kind.to_target(asked, np.ones(1))
            kind.target.reads = tuple(asked)
        return kind


class Kind(today.Kind, metaclass=_KindClass):
    """It takes a site, as in 0.1.0, or the parts of today's `Kind`."""

    _sort: ClassVar[str | None] = None
    _paths: ClassVar = _PATHS

    def __init__(self, site: Site | None = None, **parts: Any) -> None:
        if site is None:
            super().__init__(**parts)
        else:
            self._wrap(site, _plain_kind(site))

    def __setattr__(self, name: str, value: Any) -> None:
        if "_wrapped" in vars(self) and name == "physics":
            vars(self.physics)["_unfitted"] = value
            return
        super().__setattr__(name, value)
        if "_wrapped" in vars(self) and name in self._paths:
            self._pass_on(name, value)

    def _wrap(self, site: Site, kind: today.Kind) -> None:
        own = {name: getattr(self, name) for name in self._paths if self._overrides(name)}
        inherited = {name: attrgetter(path)(kind) for name, path in self._paths.items()}
        inherited["features"] = partial(_with_bare, kind.features.make)
        # The engine would swap in a plain kind on fitting the physics, or on a step in strength.
        parameters = getattr(self, "physics", kind.physics.parameters)
        vars(kind.physics).update(parameters=None, _unfitted=parameters)
        kind.strengthened = None
        rest = {name: value for name, value in vars(kind).items() if name not in self._paths}
        vars(self).update(rest, features=kind.features, _wrapped=kind, _inherited=inherited)
        for name, value in own.items():
            self._pass_on(name, value)
        if site.site.limit_kw:
            self.limit = inherited["limit"]

    def _overrides(self, name: str) -> bool:
        return not isinstance(getattr_static(self, name), _Inherited)

    def _pass_on(self, name: str, value: Any) -> None:
        kind = vars(self)["_wrapped"]
        assign(kind, self._paths[name], partial(_from_bare, value) if name == "features" else value)
        if name == "limit":
            kind.physics.limit = value
        vars(self).update(features=kind.features, defaults=kind.defaults)


class Pv(Kind):
    _sort, _make = "pv", staticmethod(pv_kind)
    _paths: ClassVar = _PATHS | tables.PV_PARTS

    def __init__(self, site: Site, array: Array) -> None:
        self._wrap(site, pv_kind(site, array))


class Wind(Kind):
    _sort, _make = "wind", staticmethod(wind_kind)
    _paths: ClassVar = _PATHS | tables.WIND_PARTS

    def __init__(self, site: Site, curve: PowerCurve) -> None:
        self._wrap(site, wind_kind(site, curve))


class Load(Kind):
    _sort, _make = "load", staticmethod(load_kind)
    _paths: ClassVar = _CALENDAR_PATHS

    def __init__(self, site: Site) -> None:
        self._wrap(site, load_kind(site))


class Price(Kind):
    _sort, _make = "price", staticmethod(price_kind)
    _paths: ClassVar = _CALENDAR_PATHS

    def __init__(self, site: Site) -> None:
        self._wrap(site, price_kind(site))


class _UnnamedPatterns(DayPatterns):
    def name(self, shape: FloatArray, shapes: FloatArray) -> str:
        raise NotImplementedError("a subclass of Kind must define pattern_name")


def _plain_kind(site: Site) -> today.Kind:
    """A series that runs day and night. The site's own kind says how it is published."""

    def clean(day: int, measured: Measured) -> Cleaned:
        raise NotImplementedError("a subclass of Kind must define clean")

    def features(situation: Any) -> Features:
        raise NotImplementedError("a subclass of Kind must define features")

    usual, capacity = kind_of(site), site.site.capacity_kw or 1.0
    return today.Kind(
        physics=Physics(site.timeline),
        clean=clean,
        features=FeatureSet(features, ()),
        target=Target(),
        patterns=_UnnamedPatterns(),
        defaults=Defaults((), ()),
        role=usual.role,
        to_base_unit=usual.to_base_unit,
        meter_column=usual.meter_column,
        capacity=capacity,
        limit=(site.site.limit_kw or np.inf) / capacity,
    )


@cache
def _example(sort: str | None) -> today.Kind:
    """Where a value that is read from the class comes from, as in `Pv.default_members`."""
    plant: dict[str, Any] = {"id": "example", "kind": sort or "load", "timezone": "UTC"}
    plant |= {"capacity_kw": 1.0} if sort in ("pv", "wind") else {}
    plant |= {"latitude": 45.0, "longitude": 0.0} if sort == "pv" else {}
    return (kind_of if sort else _plain_kind)(Site.model_validate({"site": plant}))


def _with_bare(make: Callable[[Any], Features], situation: Any) -> Features:
    """Features as in 0.1.0, where `bare` was the share that snow or a storm leaves running."""
    made = make(situation)
    if (ceiling := made.pop("ceiling", None)) is not None:
        held = np.isfinite(ceiling)
        running = filled(ratio(np.where(held, ceiling, 0), made["physical"]), 0.0)
        made["bare"] = np.where(held, running, 1.0)
    return made


def _from_bare(make: Callable[[Any], Features], situation: Any) -> Features:
    made = make(situation)
    physical, running = made["physical"], made.get("bare", 1.0)
    ceiling = np.where(running < 1, physical * running, np.inf)
    return {"seasonal": physical, "ceiling": ceiling} | made
