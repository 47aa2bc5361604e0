"""Old behaviour that takes more than a new name.

An adapter is given what its key in `tables.ADAPTERS` names today, or None if that is gone. It
returns what is to stand there. The daemon loads this module, so it imports none of the core.
"""

from functools import wraps
from importlib import import_module
from typing import Any

from dayahead.released.warning import warn


def keepalive(_: None) -> property:
    """The topic that keeps a Victron talking; None for other equipment."""

    def state(mapper: Any) -> dict[str, Any]:
        warn("dayahead.decode.equipment.Mapper.keepalive", "Mapper.prompt() and Mapper.outbox")
        return vars(mapper)

    return property(
        lambda mapper: state(mapper).get("_keepalive"),
        lambda mapper, topic: state(mapper).update(_keepalive=topic),
    )


def parameter_of_physics(_: None) -> Any:
    """`Kind.physics` was the fitted parameters, as in `kind.physics.gain`."""

    def get(physics: Any, name: str) -> Any:
        if name.startswith("_") or not hasattr(parameters := _parameters_of(physics), name):
            raise AttributeError(f"{type(physics).__name__!r} object has no attribute {name!r}")
        warn(f"dayahead.interfaces.kind.Kind.physics.{name}", f"Kind.physics.parameters.{name}")
        return getattr(parameters, name)

    return get


def kind_of_physics(kind_of: Any) -> Any:
    """`kind_of(site, kind.physics)` gave a kind with the same parameters."""

    @wraps(kind_of)
    def call(site: Any, physics: Any = None) -> Any:
        if hasattr(physics, "parameters"):
            warn("dayahead.kinds.kind_of(site, kind.physics)", "kind.physics.parameters")
            physics = _parameters_of(physics)
        return kind_of(site, physics)

    return call


def is_metered(_: None) -> Any:
    return lambda name: _key_of(name, "is_metered").is_metered


def is_weather(_: None) -> Any:
    return lambda name: _key_of(name, "is_weather").is_weather


def beside_meter(_: None) -> Any:
    return lambda name: k.variable if (k := _key_of(name, "beside_meter")).is_beside_meter else None


def _key_of(name: str, old: str) -> Any:
    warn(f"dayahead.facts.{old}", "dayahead.basics.series.key_of")
    return import_module("dayahead.basics.series").key_of(name)


def _parameters_of(physics: Any) -> Any:
    return vars(physics).get("_unfitted", physics.parameters)
