"""Presets for meters and inverters."""

import math
import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, ClassVar

from dayahead.basics.errors import MessageError
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.decode.equipment.base import Mapper, Sample
from dayahead.decode.values import finite_number
from dayahead.facts import THROTTLED
from dayahead.site import Site
from dayahead.site.json_paths import follow
from dayahead.site.wiring import InputSection

_NAIVE = r"\d{4}-\d\d-\d\dT[\d:.]+"


class Shelly(Mapper):
    """Gen2 and later, from status topics or rpc frames. `field` picks a component, as em1:0."""

    UNITS: ClassVar = {"power": "W", "energy": "Wh"}
    SKIPS_REPEATS = True
    _KEYS: ClassVar = {
        "power": ("total_act_power", "act_power", "apower"),
        "energy": ("total_act", "total_act_energy", "aenergy.total"),
        "returned": ("total_act_ret", "total_act_ret_energy", "ret_aenergy.total"),
    }

    def usual_wills(self) -> list[str]:
        found = re.fullmatch(r"(.+?)/(#|(status|events)/[^/]+)", self.settings.topic)
        return [f"{found[1]}/online"] if found else []

    def sources_of_will(self, topic: str) -> str:
        return "" if self.settings.will_topic else topic.removesuffix("online")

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
    """Its stamps have no offset. Unless told one, that is read off the messages that come live."""

    UNITS: ClassVar = {"power": "W", "energy": "kWh"}
    # From the factory it keeps UTC+1, summer and winter.
    _FACTORY_OFFSET = HOUR
    # How far its clock may be off, if it is in that zone or the site's; and if it is in another.
    _LIKELY_SLACK, _SLACK = 12 * MINUTE, 2 * MINUTE
    _ZONES_APART, _FARTHEST_ZONE = 15 * MINUTE, 14 * HOUR

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        self._offsets: dict[str, int] = {}

    def _placed(self, device: str, stamp: Any) -> Any:
        settings = self.settings
        if settings.timezone or settings.time_format or not re.fullmatch(_NAIVE, str(stamp)):
            return stamp
        local = datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
        shown = local - (self._now or 0)
        ours = round(local - datetime.fromisoformat(stamp).replace(tzinfo=self._zone).timestamp())
        any_zone = round(shown / self._ZONES_APART) * self._ZONES_APART
        likely = [o for o in (self._FACTORY_OFFSET, ours) if abs(shown - o) < self._LIKELY_SLACK]
        if not self._old and self.site.daemon.clock == "system":
            fits = abs(any_zone) <= self._FARTHEST_ZONE and abs(shown - any_zone) < self._SLACK
            if likely or fits:
                self._offsets[device] = likely[0] if likely else any_zone
        return local - self._offsets.get(device, [*likely, self._FACTORY_OFFSET][0])

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        message = self.document(payload)
        usual = "ENERGY.Total" if self.settings.series == "energy" else "ENERGY.Power"
        stamp = message.get("Time")
        # Until it has reached a time server, a device counts from 1970.
        stamp = None if str(stamp).startswith("1970") else self._placed(topic, stamp)
        for label, value in follow(message, self.settings.field or usual).items():
            phases = (
                sum(finite_number(v, "Power") for v in value) if isinstance(value, list) else value
            )
            yield self.sample(topic + label, stamp, phases)


class Victron(Mapper):
    """It speaks only while it is prompted, and only of changes. So each value is asked for."""

    UNITS: ClassVar = {"power": "W", "energy": "kWh"}
    # A solar charger's mode while it holds voltage or current. 0 is off, and 2 is tracking.
    _LIMITED = 1
    # It stops after 60 seconds with no keepalive. After a long silence it may have restarted.
    _KEEPALIVE_SECONDS, _SILENT_SECONDS, _MOST_TOPICS = 30, 10 * MINUTE, 64

    def __init__(self, settings: InputSection, site: Site) -> None:
        super().__init__(settings, site)
        self._keepalive = f"R/{settings.topic.split('/')[1]}/keepalive"
        self._topics: set[str] = set()
        self.connected()

    @property
    def needs_repeating(self) -> bool:
        return False

    def connected(self) -> None:
        self._prompted_at = self._heard_at = -math.inf

    def prompt(self) -> None:
        if (now := time.monotonic()) - self._prompted_at < self._KEEPALIVE_SECONDS:
            return
        self._prompted_at = now
        if now - self._heard_at > self._SILENT_SECONDS:
            # This makes it send all of its thousands of values again.
            self._heard_at = now
            self.outbox.append((self._keepalive, b""))
        else:
            self.outbox.append((self._keepalive, b'{"keepalive-options":["suppress-republish"]}'))
            self.outbox += [(f"R{topic[1:]}", b"") for topic in self._topics]

    def samples(self, topic: str, payload: bytes) -> Iterator[Sample]:
        # An inverter that goes to sleep is taken off the bus with an empty payload. So is one
        # that fails, so this is no reading of zero.
        message: dict[str, Any] = self.document(payload) if payload else {"value": None}
        if "value" not in message:
            raise MessageError("there is no value in it")
        value, self._heard_at = message["value"], time.monotonic()
        if not payload:
            self._topics.discard(topic)
        elif len(self._topics) < self._MOST_TOPICS:
            self._topics.add(topic)
        if self.series == THROTTLED and topic.endswith("/MppOperationMode") and value is not None:
            value = finite_number(value, "MppOperationMode") == self._LIMITED
        yield self.sample(topic, None, value)
