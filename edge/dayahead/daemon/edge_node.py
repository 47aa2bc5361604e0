"""Publish as a Sparkplug B edge node. The specification wants a clean session of its own."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from dayahead.basics.files import replacing
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.bus import Bus
from dayahead.decode.sparkplug_schema import NAMESPACE, REBIRTH, DataType, Payload
from dayahead.engine import Forecast
from dayahead.outputs.sparkplug import add_forecast, add_metric
from dayahead.site import Site

SESSION_FILE = "sparkplug.bdseq"
WRAP = 256


class EdgeNode:
    def __init__(self, site: Site, state: Path) -> None:
        place = site.outputs.sparkplug
        self._group, self._node = (
            place.split("/") if isinstance(place, str) else ("dayahead", site.site.id)
        )
        self._file, self._days_ahead = state / SESSION_FILE, site.forecast.days_ahead
        self._session, self._sequence = -1, 0
        with suppress(OSError, ValueError):
            self._session = int(self._file.read_text(encoding="ascii"))
        self._forecast: Forecast | None = None
        self._day_ahead: dict[str, Any] | None = None
        self._rebirths, self._birth_wanted = Allowance(burst=10, per_second=0.2), False
        self.bus = Bus(site.mqtt, [self._topic("NCMD")], qos=1)
        self.bus.link.before_connecting = self._set_will
        self.bus.link.on_connect_sent = self._count_session
        self.bus.on_ready = self._be_born

    @property
    def problem(self) -> str | None:
        """Of its own connection. Sparkplug needs no retained messages."""
        bus = self.bus
        problem = bus.link.problem or next(iter(bus.refused.values()), None)
        return problem and f"for Sparkplug, {problem}"

    def turn(self) -> None:
        for message in self.bus.receive():
            with suppress(DecodeError):
                metrics = Payload.FromString(message.payload).metrics
                self._birth_wanted |= any(m.name == REBIRTH and m.boolean_value for m in metrics)
        self.bus.acknowledge()
        if self._birth_wanted and self._rebirths.spend():
            self._be_born()

    def update(self, forecast: Forecast, day_ahead: dict[str, Any] | None) -> None:
        self._forecast, self._day_ahead = forecast, day_ahead
        self._sequence = (self._sequence + 1) % WRAP
        self._publish("NDATA", self._payload())

    def close(self) -> None:
        # A broker drops the will on a deliberate disconnect.
        self.bus.publish(self._topic("NDEATH"), self._death(self._session), retain=False)
        self.bus.close()

    def _be_born(self) -> None:
        self._sequence, self._birth_wanted = 0, False
        payload = self._payload()
        add_metric(payload, "bdSeq", DataType.INT64, self._session)
        add_metric(payload, REBIRTH, DataType.BOOLEAN, False)
        self._publish("NBIRTH", payload)

    def _set_will(self) -> None:
        self.bus.set_will(
            self._topic("NDEATH"), self._death((self._session + 1) % WRAP), retain=False
        )

    def _count_session(self) -> None:
        self._session = (self._session + 1) % WRAP
        with suppress(OSError), replacing(self._file, durable=False) as draft:
            draft.write_text(str(self._session), encoding="ascii")

    def _death(self, session: int) -> bytes:
        payload = Payload(timestamp=int(time.time() * 1000))
        add_metric(payload, "bdSeq", DataType.INT64, session)
        return payload.SerializeToString()

    def _payload(self) -> Any:
        return Payload(timestamp=int(time.time() * 1000), seq=self._sequence)

    def _publish(self, kind: str, payload: Any) -> None:
        add_forecast(payload, self._days_ahead, self._forecast, self._day_ahead)
        self.bus.publish(self._topic(kind), payload.SerializeToString(), retain=False, qos=0)

    def _topic(self, kind: str) -> str:
        return f"{NAMESPACE}/{self._group}/{kind}/{self._node}"
