"""Publish within a broker's limits, and find out whether it took each message."""

import time
from collections import deque
from typing import Any

from paho.mqtt.client import Client

from dayahead.daemon.mqtt.connection import Terms

MOST_IN_FLIGHT = 20
ECHO_SECONDS = 5.0
# A packet's length, flags, id and properties take at most this.
_HEADER_BYTES = 12


class Outbox:
    """One connection's messages on their way out. `limits` are from the broker's CONNACK.

    Only MQTT 5 at QoS 1 says that a message was refused. Otherwise it is dropped in silence, so
    those on the `echo` topic are expected to come back.
    """

    def __init__(self, client: Client, terms: Terms, limits: Any, echo: str | None) -> None:
        self._client, self._terms = client, terms
        self._room = min(getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT), MOST_IN_FLIGHT)
        self._largest = getattr(limits, "MaximumPacketSize", float("inf"))
        self.echo = None if terms.version == "5" and terms.qos else echo
        self._waiting: deque[tuple[str, bytes, int, bool]] = deque()
        self._in_flight: dict[int, str] = {}
        self._echo_by: float | None = None
        self._refused: dict[str, str] = {}
        client.on_publish = self._answered

    @property
    def sent(self) -> bool:
        return not (self._waiting or self._in_flight or self._client.want_write())

    @property
    def confirmed(self) -> bool:
        return self.sent and self._echo_by is None and not self._refused

    @property
    def problem(self) -> str | None:
        for topic, why in self._refused.items():
            more = len(self._refused) - 1
            return (
                f"the broker drops what is sent on {topic}{f' and {more} more' * bool(more)}: {why}"
            )
        return None

    def put(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        # paho would raise this only when the message's turn came, and so in another's call.
        if not topic or {"+", "#"} & {*topic}:
            raise ValueError(f"{topic!r} is no topic to publish on")
        if (size := len(topic.encode()) + len(payload) + _HEADER_BYTES) > self._largest:
            self._refused[topic] = f"it has {size:,} bytes, and the limit is {self._largest:,}"
            return
        if topic == self.echo and self._echo_by is None:
            self._echo_by = time.perf_counter() + ECHO_SECONDS
        qos, retain = min(qos, self._terms.qos), retain and self._terms.retain
        self._waiting.append((topic, payload, qos, retain))
        self.flush()

    def flush(self) -> None:
        while self._waiting and len(self._in_flight) < self._room:
            topic, payload, qos, retain = self._waiting.popleft()
            mid = self._client.publish(topic, payload, qos, retain).mid
            if qos:
                self._in_flight[mid] = topic

    def came_back(self) -> None:
        self._echo_by = None
        self._refused.pop(str(self.echo), None)

    def await_echo(self, delayed: bool) -> None:
        """Note an echo that is overdue. It is `delayed` while other messages queue before it."""
        if self._echo_by is not None and delayed:
            self._echo_by = time.perf_counter() + ECHO_SECONDS
        elif self._echo_by is not None and time.perf_counter() > self._echo_by:
            why = "it doesn't come back. The ACL must let this account write and read it"
            self._refused[str(self.echo)] = why

    def _answered(self, _client: Client, _data: Any, mid: int, reason: Any, _: Any) -> None:
        if (topic := self._in_flight.pop(mid, None)) is None:
            return
        if reason.is_failure:
            self._refused[topic] = f"{reason}{'. Check its ACL' * (reason == 'Not authorized')}"
        elif topic != self.echo:
            self._refused.pop(topic, None)
