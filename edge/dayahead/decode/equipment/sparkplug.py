"""Read a metric from Sparkplug B edge nodes."""

import time
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from dayahead.basics.errors import MessageError
from dayahead.basics.units import spelled, units_of
from dayahead.decode.equipment.base import GONE, Mapper, Sample
from dayahead.decode.sparkplug_schema import (
    GOOD_QUALITY,
    NAMESPACE,
    REBIRTH,
    DataType,
    Payload,
    value_of,
)
from dayahead.decode.values import LARGEST_RUN_BYTES, check_size
from dayahead.site import Site
from dayahead.site.wiring import InputSection

SECONDS_BETWEEN_REQUESTS = 30.0
MOST_DEVICES = 1000
SEQUENCE_WRAP = 256
# A node, and one of its devices or none.
Place = tuple[str, str]


class _Known(NamedTuple):
    datatype: int
    unit: str | None


class Sparkplug(Mapper):
    """`field` is the metric's name, and may hold a `*`. A birth may give its `engUnit`."""

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        _, group, _, node, *device = settings.topic.split("/")
        self._device = device[0] if device else None
        self.filters = [f"{NAMESPACE}/{group}/+/{node}/#"]
        # For each node and device: the wanted metrics of its birth by name, and all its aliases.
        self._births: dict[Place, dict[str, _Known]] = {}
        self._aliases: dict[Place, dict[int, str]] = {}
        self._sessions: dict[str, int | None] = {}
        self._sequence: dict[str, int] = {}
        self._asked_at: dict[str, float] = {}

    def signs_of_life(self) -> list[str]:
        return self.filters

    def connected(self) -> None:
        """A node may have been born again unheard, and given its aliases to other metrics."""
        self._aliases, self._sequence, self._asked_at = {}, {}, {}
        for node in sorted({node for node, _ in self._births}):
            self._ask_for_birth(node)

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        _, group, kind, name, *rest = topic.split("/")
        node, device = f"{group}/{name}", "".join(rest)
        if kind[1:] not in ("BIRTH", "DATA", "DEATH"):
            return
        check_size(payload, LARGEST_RUN_BYTES)
        try:
            message = Payload.FromString(payload)
        except DecodeError:
            raise MessageError("it is not a Sparkplug B payload") from None
        if len(self._sequence) >= MOST_DEVICES and node not in self._sequence:
            raise MessageError(f"at most {MOST_DEVICES} Sparkplug nodes can be followed")
        session = next((value_of(m, 0) for m in message.metrics if m.name == "bdSeq"), None)
        if kind == "NBIRTH":
            self._sessions[node] = session
            self._forget_aliases(node)
        if kind != "NDEATH" and not self._in_sequence(node, kind, message):
            self._forget_aliases(node)
            self._ask_for_birth(node)
            yield Sample(GONE, f"{node}/", None, None)
        if kind.endswith("DEATH"):
            # A will that comes late is about a session that has since been replaced.
            if device or self._sessions.get(node, session) == session:
                yield from self._died(node, device)
        elif self._wanted(device):
            if kind.endswith("BIRTH"):
                self._born(node, device, message)
            yield from self._data(node, device, message)

    def _in_sequence(self, node: str, kind: str, message: Any) -> bool:
        """A node numbers its own messages and its devices' together. A gap may hide a birth."""
        if not message.HasField("seq"):
            return True
        last, self._sequence[node] = self._sequence.get(node), message.seq
        return kind == "NBIRTH" or last is None or message.seq == (last + 1) % SEQUENCE_WRAP

    def _forget_aliases(self, node: str) -> None:
        self._aliases = {place: each for place, each in self._aliases.items() if place[0] != node}

    def _wanted(self, device: str) -> bool:
        if self._device is None:
            return not device or self.settings.topic.split("/")[2] == "+"
        return self._device in (device, "#") or (self._device == "+" and bool(device))

    def _born(self, node: str, device: str, message: Any) -> None:
        if len(self._births) >= MOST_DEVICES and (node, device) not in self._births:
            raise MessageError(f"at most {MOST_DEVICES} Sparkplug devices can be followed")
        known: dict[str, _Known] = {}
        aliases: dict[int, str] = {}
        self._births[node, device], self._aliases[node, device] = known, aliases
        for name, metric, _ in _flattened(message.metrics, {}):
            wanted = fnmatchcase(name, self.settings.field or "")
            if metric.HasField("alias") and (wanted or metric.HasField("template_value")):
                aliases[metric.alias] = name
            if wanted and not metric.HasField("template_value"):
                unit = spelled(str(_property(metric, "engUnit")), units_of(self.settings.series))
                known[name] = _Known(metric.datatype, unit)

    def _data(self, node: str, device: str, message: Any) -> Iterator[Sample]:
        birth, aliases = self._births.get((node, device)), self._aliases.get((node, device))
        if aliases is None:
            self._ask_for_birth(node)
        for name, metric, stamp in _flattened(message.metrics, aliases or {}, message.timestamp):
            known = (birth or {}).get(name)
            if birth is None and fnmatchcase(name, self.settings.field or ""):
                known = _Known(metric.datatype, None)
            if known and not metric.HasField("template_value"):
                good = _property(metric, "Quality") in (None, GOOD_QUALITY)
                value = value_of(metric, metric.datatype or known.datatype) if good else None
                yield self.sample(f"{node}/{device}/{name}", stamp or None, value, known.unit)

    def _died(self, node: str, device: str) -> Iterator[Sample]:
        yield Sample(GONE, f"{node}/{device}/" if device else f"{node}/", None, None)
        for key in [key for key in self._births if key[0] == node and device in ("", key[1])]:
            self._aliases.pop(key, None)
            for name in sorted(self._births.pop(key)):
                if self.settings.series == "power":
                    yield Sample("power", f"{node}/{key[1]}/{name}", None, None)

    def _ask_for_birth(self, node: str) -> None:
        if time.monotonic() - self._asked_at.get(node, -float("inf")) > SECONDS_BETWEEN_REQUESTS:
            self._asked_at[node] = time.monotonic()
            request = Payload(timestamp=int(time.time() * 1000))
            request.metrics.add(
                name=REBIRTH,
                timestamp=request.timestamp,
                datatype=DataType.BOOLEAN,
                boolean_value=True,
            )
            self.outbox.append(
                (f"{NAMESPACE}/{node.replace('/', '/NCMD/')}", request.SerializeToString())
            )


def _flattened(
    metrics: Any, aliases: dict[int, str], stamp: int = 0, within: str = ""
) -> Iterator[tuple[str, Any, int]]:
    """Each metric that can be named, with its stamp. A template's are `instance/member`."""
    for metric in metrics:
        aliased = aliases.get(metric.alias) if metric.HasField("alias") else None
        name = within + metric.name if metric.name else aliased
        if name and not metric.template_value.is_definition:
            own = metric.timestamp or stamp
            yield name, metric, own
            yield from _flattened(metric.template_value.metrics, aliases, own, f"{name}/")


def _property(metric: Any, key: str) -> Any:
    pairs = zip(metric.properties.keys, metric.properties.values, strict=False)
    return next((value_of(value, value.type) for name, value in pairs if name == key), None)
