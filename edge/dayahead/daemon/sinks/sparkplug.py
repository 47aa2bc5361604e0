"""The forecast as a Sparkplug B edge node. The specification wants a clean session of its own."""

import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from dayahead.basics.files import replacing
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.mqtt.connection import Will
from dayahead.daemon.rate_limiter import RateLimiter
from dayahead.daemon.sinks.base import Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.decode.sparkplug_schema import NAMESPACE, REBIRTH, DataType, Payload
from dayahead.outputs.places import place_of
from dayahead.outputs.sparkplug import add_metric, death_payload, forecast_payload
from dayahead.site import Site

SESSION_FILE = "sparkplug.bdseq"
WRAP = 256


class EdgeNode(Sink):
    bus: Bus

    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        self._group, self._node = place_of(site, "sparkplug").split("/")
        self._file, self._session, self._sequence = state / SESSION_FILE, -1, 0
        with suppress(OSError, ValueError):
            self._session = int(self._file.read_text(encoding="ascii"))
        # Encoded payloads: the latest that went out, and those that `deliver` has made since.
        self._metrics, self._unsent = forecast_payload(site, None, None), deque[bytes]()
        self._rebirths, self._birth_wanted = RateLimiter(burst=10, per_second=0.2), False
        self.bus = Bus(site.mqtt, [self._topic("NCMD")], qos=1)
        self.bus.link.before_connecting = self._set_will
        self.bus.link.on_connect_sent = self._count_session
        self.bus.on_ready = self._be_born

    def deliver(self, new: Snapshot, old: Snapshot) -> tuple[()]:
        self._unsent.append(forecast_payload(self.site, new.forecast, new.day_ahead))
        return ()

    def tend(self) -> str | None:
        bus = self.bus
        for message in bus.receive():
            with suppress(DecodeError):
                metrics = Payload.FromString(message.payload).metrics
                self._birth_wanted |= any(m.name == REBIRTH and m.boolean_value for m in metrics)
        bus.acknowledge()
        while self._unsent:
            self._metrics, self._sequence = self._unsent.popleft(), (self._sequence + 1) % WRAP
            self._publish("NDATA", self._payload())
        if self._birth_wanted and self._rebirths.allows():
            self._be_born()
        # Not the bus's whole problem, since Sparkplug needs no retained messages.
        problem = bus.link.problem or next(iter(bus.refused.values()), None)
        return problem and f"for Sparkplug, {problem}"

    def close(self) -> None:
        # A broker drops the will on a deliberate disconnect.
        self.bus.publish(self._topic("NDEATH"), death_payload(self._session), retain=False)
        self.bus.close()

    def _be_born(self) -> None:
        self._sequence, self._birth_wanted = 0, False
        payload = self._payload()
        add_metric(payload, "bdSeq", DataType.INT64, self._session)
        add_metric(payload, REBIRTH, DataType.BOOLEAN, False)
        self._publish("NBIRTH", payload)

    def _set_will(self) -> None:
        death = death_payload((self._session + 1) % WRAP)
        self.bus.link.will = Will(self._topic("NDEATH"), death, retain=False)

    def _count_session(self) -> None:
        self._session = (self._session + 1) % WRAP
        with suppress(OSError), replacing(self._file, durable=False) as draft:
            draft.write_text(str(self._session), encoding="ascii")

    def _payload(self) -> Any:
        payload = Payload.FromString(self._metrics)
        payload.timestamp, payload.seq = int(time.time() * 1000), self._sequence
        # A host may ignore a birth's metrics if they are stamped before the last death.
        for metric in payload.metrics:
            metric.timestamp = payload.timestamp
        return payload

    def _publish(self, kind: str, payload: Any) -> None:
        self.bus.publish(self._topic(kind), payload.SerializeToString(), retain=False, qos=0)

    def _topic(self, kind: str) -> str:
        return f"{NAMESPACE}/{self._group}/{kind}/{self._node}"
