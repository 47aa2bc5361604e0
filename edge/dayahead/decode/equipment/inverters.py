"""Presets for meters and inverters."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from dayahead.basics.errors import MessageError
from dayahead.decode.equipment.base import Mapper, Sample
from dayahead.decode.values import finite_number
from dayahead.facts import THROTTLED
from dayahead.site import Site
from dayahead.site.json_paths import follow
from dayahead.site.wiring import InputSection


class Shelly(Mapper):
    """Gen2 and later, from status topics or rpc frames. `field` picks a component, as em1:0."""

    UNITS: ClassVar = {"power": "W", "energy": "Wh"}
    _KEYS: ClassVar = {
        "power": ("total_act_power", "act_power", "apower"),
        "energy": ("total_act", "total_act_energy", "aenergy.total"),
        "returned": ("total_act_ret", "total_act_ret_energy", "ret_aenergy.total"),
    }

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        if not (place := re.fullmatch(r"(.*)/(?:status/([^/]+)|events/rpc)", topic)):
            return
        message, settings = self.document(payload), self.settings
        components = {place[2]: message} if place[2] else message.get("params", {})
        returned = settings.series == "energy" and settings.sign == "negative"
        for name, fields in components.items():
            channel = name.replace("data", "")
            if isinstance(fields, dict) and channel == (settings.field or channel).replace(
                "data", ""
            ):
                keys = self._KEYS.get("returned" if returned else self.quantity, ())
                for value in next(filter(None, (follow(fields, key) for key in keys)), {}).values():
                    yield self.sample(f"{place[1]}/{channel}", components.get("ts"), value)


class Tasmota(Mapper):
    UNITS: ClassVar = {"power": "W", "energy": "kWh"}

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        message = self.document(payload)
        usual = "ENERGY.Total" if self.settings.series == "energy" else "ENERGY.Power"
        stamp = message.get("Time")
        # Until it has reached a time server, a device counts from 1970.
        stamp = None if str(stamp).startswith("1970") else stamp
        for label, value in follow(message, self.settings.field or usual).items():
            phases = (
                sum(finite_number(v, "Power") for v in value) if isinstance(value, list) else value
            )
            yield self.sample(topic + label, stamp, phases)


class OpenDtu(Mapper):
    """`topic` is the base, as `solar`, or one inverter's, as `solar/114172220000`."""

    UNITS: ClassVar = {"power": "W", "limit": "%"}
    _AT_LIMIT = 0.95

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        base = re.sub(r"/(#|0/\w+|status/\w+)$", "", settings.topic.rstrip("/"))
        base += (
            "" if re.search(r"/(\+|[0-9a-fA-F]{6,})$", base) or "/0/" in settings.topic else "/+"
        )
        leaf = "0/power"
        if settings.series == "energy":
            leaf = "0/yieldday" if settings.topic.endswith("yieldday") else "0/yieldtotal"
        leaves = [leaf, "status/reachable", "status/limit_relative"]
        self.filters = [f"{base}/{each}" for each in leaves]
        self._unreachable: set[str] = set()
        self._limits: dict[str, float] = {}
        self._limits_w: dict[str, float] = {}
        if settings.series == "power" or self.series == THROTTLED:
            self.filters.append(f"{base}/status/limit_absolute")

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        inverter, _, leaf = topic.rsplit("/", 2)
        value = finite_number(self.parsed(payload), leaf)
        if leaf == "reachable":
            (self._unreachable.discard if value else self._unreachable.add)(inverter)
            if not value and self.settings.series == "power":
                yield Sample("power", inverter, None, None)
        elif leaf == "limit_absolute":
            self._limits_w[inverter] = value
        elif leaf == "limit_relative":
            self._limits[inverter] = value
            share = sum(self._limits.values()) / len(self._limits) / 100
            limit = share * (self.site.site.capacity_kw or 0)
            yield Sample("limit", "", None, limit if share < 1 else None)
        elif self.settings.series != "limit" and inverter not in self._unreachable:
            # An unreachable inverter's last value is sent on and on.
            if self.series != THROTTLED:
                unit = {"yieldday": "Wh", "yieldtotal": "kWh"}.get(leaf)
                yield self.sample(inverter, None, value, unit)
            if leaf == "power" and (limit_w := self._limits_w.get(inverter)) is not None:
                # At its full rating it is clipping, and that is all that the plant can make.
                held = self._limits.get(inverter, 100) < 100 and value >= self._AT_LIMIT * limit_w
                yield Sample(THROTTLED, inverter, None, float(held))


class Victron(Mapper):
    UNITS: ClassVar = {"power": "W", "energy": "kWh"}
    # A solar charger's mode while it holds voltage or current. 0 is off, and 2 is tracking.
    _LIMITED = 1

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        self.keepalive = f"R/{settings.topic.split('/')[1]}/keepalive"

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        # An inverter that goes to sleep is taken off the bus with an empty payload. So is one
        # that fails, so this is no reading of zero.
        message: dict[str, Any] = self.document(payload) if payload else {"value": None}
        if "value" not in message:
            raise MessageError("there is no value in it")
        value = message["value"]
        if self.series == THROTTLED and topic.endswith("/MppOperationMode") and value is not None:
            value = finite_number(value, "MppOperationMode") == self._LIMITED
        yield self.sample(topic, None, value)
