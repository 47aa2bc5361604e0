"""An MQTT connection, driven from the daemon's one thread."""

import logging
import select
import socket
import ssl
import time
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo

from dayahead.daemon.connection import make_client
from dayahead.site.wiring import MqttSection

KEEPALIVE_SECONDS = 30
LONGEST_RETRY_SECONDS = 15.0
LARGEST_BATCH = 250
LARGEST_BATCH_BYTES = 2_000_000
# A backlog is over at the first pause this long, or at the latest after the longer time.
BACKLOG_PAUSE_SECONDS, LONGEST_BACKLOG_SECONDS = 0.2, 10.0
# If the loop was held up this long, what waited in the socket is a backlog too.
STALL_SECONDS = 30.0

log = logging.getLogger(__name__)


class Bus:
    """With a `client_id` the session persists, and the broker holds messages while we are away.

    A QoS 1 message then stays the broker's until `acknowledge` is called.
    """

    def __init__(
        self, settings: MqttSection, inputs: Sequence[str], client_id: str = "", qos: int = 0
    ) -> None:
        self._address, self._inputs, self._qos = settings.address, inputs, 1 if client_id else qos
        self._inbox: list[MQTTMessage] = []
        self._unacknowledged: list[int] = []
        self._retry_at, self._retry_after = 0.0, 0.25
        self._last_sent: MQTTMessageInfo | None = None
        self._polled_at = self._received_at = self._backlog_since = time.monotonic()
        self.ready = self.in_backlog = self.behind = False
        self.connections = 0
        self.problem: str | None = None
        # Inputs that most sites never use, and that an ACL may well leave out.
        self.optional: Container[str] = ()
        self.before_connecting: Callable[[], None] = lambda: None
        self.on_connect_sent: Callable[[], None] = lambda: None
        self.on_ready: Callable[[], None] = lambda: None
        self._client = client = make_client(
            settings, client_id=client_id, clean_session=not client_id, manual_ack=True
        )
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_disconnect = self._disconnected
        client.on_message = lambda _client, _data, message: self._inbox.append(message)

    @property
    def unacknowledged(self) -> int:
        return len(self._unacknowledged)

    @property
    def delivered(self) -> bool:
        """Whether the broker has taken the last message that was published."""
        return (
            self._last_sent is not None
            and not self._last_sent.rc
            and self._last_sent.is_published()
        )

    def set_will(self, topic: str, payload: str | bytes, retain: bool = True) -> None:
        self._client.will_set(topic, payload, qos=1, retain=retain)

    def receive(self) -> list[MQTTMessage]:
        """What has arrived, without waiting.

        `in_backlog` says whether it may be old, and `behind` whether more is waiting.
        """
        client, now = self._client, time.monotonic()
        if now - self._polled_at > STALL_SECONDS:
            self.expect_backlog()
        self._polled_at = now
        if client.socket() is None:
            self._connect()
            return []
        inbox, size = self._inbox, 0
        while len(inbox) < LARGEST_BATCH and size < LARGEST_BATCH_BYTES:
            count = len(inbox)
            if client.loop_read() or len(inbox) == count:
                break
            size += len(inbox[-1].payload)
        client.loop_write()
        client.loop_misc()
        self._inbox, self.behind = [], len(inbox) >= LARGEST_BATCH
        if client.socket() is not None:
            self._unacknowledged += [message.mid for message in inbox if message.qos]
        if inbox or self._unacknowledged:
            self._received_at = now
        paused = self.ready and now - self._received_at > BACKLOG_PAUSE_SECONDS
        if paused or now - self._backlog_since > LONGEST_BACKLOG_SECONDS:
            self.in_backlog = False
        return inbox

    def expect_backlog(self) -> None:
        self.in_backlog = True
        self._received_at = self._backlog_since = time.monotonic()

    def acknowledge(self) -> None:
        """Tell the broker that everything received so far is safe."""
        mids, self._unacknowledged = self._unacknowledged, []
        for mid in mids:
            self._client.ack(mid, 1)

    def publish(self, topic: str, payload: str | bytes, retain: bool = True, qos: int = 1) -> None:
        """Nothing is queued while the broker is away: `on_ready` sends what is current."""
        if self.ready:
            self._last_sent = self._client.publish(topic, payload, qos, retain)

    def close(self) -> None:
        deadline = time.monotonic() + 3
        while self.ready and self._last_sent and time.monotonic() < deadline:
            if self._last_sent.rc or self._last_sent.is_published():
                break
            self._client.loop(0.05)
        self._client.on_disconnect = None
        self._client.disconnect()

    def _connect(self) -> None:
        if time.monotonic() < self._retry_at:
            return
        self._retry_at = time.monotonic() + self._retry_after
        self._retry_after = min(2 * self._retry_after, LONGEST_RETRY_SECONDS)
        self.before_connecting()
        try:
            self._client.connect(*self._address, KEEPALIVE_SECONDS)
            self.on_connect_sent()
        except (OSError, UnicodeError) as error:
            self._complain("can't reach the broker at %s:%d: %s", *self._address, error)
        if isinstance(connection := self._client.socket(), socket.socket):
            # Acknowledgements are tiny, and Nagle's algorithm would sit on them.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _complain(self, form: str, *values: object) -> None:
        if form % values != self.problem:
            log.warning(form, *values)
        self.problem = form % values

    def _connected(self, client: Client, _data: Any, flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            self._complain("the broker refused the connection: %s. Check [mqtt].", reason)
            return
        if flags.session_present:
            self.expect_backlog()
        if self._inputs:
            client.subscribe([(topic, self._qos) for topic in self._inputs])
        else:
            self._subscribed(client, None, 0, [], None)

    def _subscribed(self, _client: Client, _data: Any, _mid: int, reasons: Any, _: Any) -> None:
        log.info("connected to %s:%d", *self._address)
        self.ready, self.problem, self._retry_after = True, None, 0.25
        self.connections += 1
        for topic, reason in zip(self._inputs, reasons, strict=False):
            if reason.is_failure and topic in self.optional:
                log.info(
                    "the broker refused the subscription to %s, which only some sites need", topic
                )
            elif reason.is_failure:
                self._complain("the broker refused the subscription to %s. Check its ACL.", topic)
        self.on_ready()

    def _disconnected(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if self.ready or not self.problem:
            self._complain("lost the broker: %s", reason)
        # The broker sends these again, and may by then have given their ids to others.
        self.ready, self._unacknowledged = False, []


def wait_for_traffic(buses: Iterable[Bus], seconds: float) -> None:
    clients = [(bus._client, bus._client.socket()) for bus in buses]
    readers: list[Any] = [connection for _, connection in clients if connection is not None]
    writers: list[Any] = [
        each for client, each in clients if each is not None and client.want_write()
    ]
    # TLS may hold decrypted bytes that select can't see.
    if not any(isinstance(each, ssl.SSLSocket) and each.pending() for each in readers):
        select.select(readers, writers, [], seconds)
