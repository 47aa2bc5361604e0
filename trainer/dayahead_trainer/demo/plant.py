"""Play a plant to a running daemon, and listen to what it publishes."""

import json
import secrets
import socket
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from dayahead.basics.errors import DayaheadError
from dayahead.basics.timeline import iso_time
from dayahead.kinds import kind_of
from dayahead.site import Site
from dayahead_trainer.history import History
from dayahead_trainer.history.messages import messages_between

Message = dict[str, Any]
OUTPUTS = ("forecast", "day_ahead", "status")


class ReplayedPlant:
    def __init__(self, site: Site, host: str, port: int) -> None:
        self.site = site
        self.received: dict[str, list[Message]] = defaultdict(list)
        self._keys = {site.topics[key]: key for key in OUTPUTS}
        self._news = threading.Condition()
        self._client = Client(CallbackAPIVersion.VERSION2, f"dayahead-{secrets.token_hex(4)}")
        self._client.on_connect = self._connected
        self._client.on_message = self._hear
        try:
            self._client.connect(host, port)
        except OSError as error:
            raise DayaheadError(f"Can't reach a broker at {host}:{port}: {error}.") from None
        self._client.loop_start()

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def wait_for(
        self, key: str, wanted: Callable[[Message], object], seconds: float = 60
    ) -> Message:
        """The latest message on an output topic, once it is as wanted."""
        with self._news:
            if not self._news.wait_for(
                lambda: self.received[key] and wanted(self.received[key][-1]), seconds
            ):
                raise DayaheadError(f"The daemon's {key} topic stayed silent for {seconds:g} s.")
            return self.received[key][-1]

    def replay(self, history: History, start: float, end: float) -> None:
        """Send this stretch of history, and wait until the daemon has caught up with it."""
        for topic, payload in messages_between(self.site, history, start, end):
            self.publish(topic, payload)
        sent = history.meter.times[(history.meter.times >= start) & (history.meter.times < end)]
        if len(sent):
            reached = iso_time(self.site.timeline.slot_of(kind_of(self.site).known_at(sent[-1])))
            self.wait_for("status", lambda status: (status.get("time") or "") >= reached)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: Client, *_: Any) -> None:
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topic, 1) for topic in self._keys])

    def _hear(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.payload:
            with self._news:
                self.received[self._keys[message.topic]].append(json.loads(message.payload))
                self._news.notify_all()
