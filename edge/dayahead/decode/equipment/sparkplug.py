"""Read a metric from Sparkplug B edge nodes."""

import time
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from dayahead.basics.errors import MessageError
from dayahead.basics.units import spelled, units_of
from dayahead.decode.equipment.base import Mapper, Sample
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


class _Known(NamedTuple):
    name: str
    datatype: int
    unit: str | None


class Sparkplug(Mapper):
    """`field` is the metric's name, and may hold a `*`. A birth may give its `engUnit`."""

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        _, group, _, node, *device = settings.topic.split("/")
        self._device = device[0] if device else None
        self.filters = [f"{NAMESPACE}/{group}/+/{node}/#"]
        # For each node and device: the wanted metrics of its birth, by alias and by name.
        self._births: dict[tuple[str, str], dict[int | str, _Known]] = {}
        self._sessions: dict[str, int | None] = {}
        self._asked_at: dict[str, float] = {}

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
        session = next((value_of(m, 0) for m in message.metrics if m.name == "bdSeq"), None)
        if kind == "NBIRTH":
            self._sessions[node] = session
        if kind.endswith("DEATH"):
            # A will that comes late is about a session that has since been replaced.
            if device or self._sessions.get(node, session) == session:
                yield from self._died(node, device)
        elif self._wanted(device):
            if kind.endswith("BIRTH"):
                self._born(node, device, message)
            yield from self._data(node, device, message)

    def _wanted(self, device: str) -> bool:
        if self._device is None:
            return not device or self.settings.topic.split("/")[2] == "+"
        return self._device in (device, "#") or (self._device == "+" and bool(device))

    def _born(self, node: str, device: str, message: Any) -> None:
        if len(self._births) >= MOST_DEVICES and (node, device) not in self._births:
            raise MessageError(f"at most {MOST_DEVICES} Sparkplug devices can be followed")
        known = self._births[node, device] = {}
        for metric in message.metrics:
            if fnmatchcase(metric.name, self.settings.field or ""):
                unit = spelled(str(_property(metric, "engUnit")), units_of(self.settings.series))
                known[metric.name] = _Known(metric.name, metric.datatype, unit)
                if metric.HasField("alias"):
                    known[metric.alias] = known[metric.name]

    def _data(self, node: str, device: str, message: Any) -> Iterator[Sample]:
        if (birth := self._births.get((node, device))) is None:
            self._ask_for_birth(node)
        for metric in message.metrics:
            known = (birth or {}).get(metric.name or metric.alias)
            if (
                birth is None
                and metric.name
                and fnmatchcase(metric.name, self.settings.field or "")
            ):
                known = _Known(metric.name, metric.datatype, None)
            if known:
                good = _property(metric, "Quality") in (None, GOOD_QUALITY)
                value = value_of(metric, metric.datatype or known.datatype) if good else None
                stamp = metric.timestamp or message.timestamp or None
                yield self.sample(f"{node}/{device}/{known.name}", stamp, value, known.unit)

    def _died(self, node: str, device: str) -> Iterator[Sample]:
        for key in [key for key in self._births if key[0] == node and device in ("", key[1])]:
            for name in sorted({known.name for known in self._births.pop(key).values()}):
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


def _property(metric: Any, key: str) -> Any:
    pairs = zip(metric.properties.keys, metric.properties.values, strict=False)
    return next((value_of(value, value.type) for name, value in pairs if name == key), None)
