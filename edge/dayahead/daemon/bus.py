"""The MQTT connection, driven from the daemon's one thread."""

import logging
import select
import socket
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from dayahead.errors import SiteError
from dayahead.site import Site

KEEPALIVE_SECONDS = 30
LONGEST_RETRY_SECONDS = 15.0
LARGEST_BATCH = 500

log = logging.getLogger(__name__)


class Bus:
    """A persistent session, so the broker holds QoS 1 messages while the daemon is away.

    A message stays the broker's until `acknowledge` is called for it.
    """

    def __init__(
        self, site: Site, inputs: list[str], last_will: str, on_ready: Callable[[], None]
    ) -> None:
        self._settings, self._inputs, self._on_ready = site.mqtt, inputs, on_ready
        self._inbox: list[MQTTMessage] = []
        self._unacknowledged: list[int] = []
        self._retry_at, self._retry_after = 0.0, 0.5
        self._last_sent: MQTTMessageInfo | None = None
        self.ready = False
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=site.mqtt.client_id or f"dayahead-{site.site.id}",
            clean_session=False,
            manual_ack=True,
        )
        if site.mqtt.username:
            client.username_pw_set(site.mqtt.username, _password(site))
        client.will_set(site.topics["status"], last_will, qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_disconnect = self._disconnected
        client.on_message = lambda _client, _data, message: self._inbox.append(message)

    @property
    def unacknowledged(self) -> int:
        return len(self._unacknowledged)

    def receive(self, timeout: float) -> list[MQTTMessage]:
        """Wait for traffic, then take what has arrived."""
        if self._client.socket() is None:
            self._connect(timeout)
            return []
        status = self._client.loop(timeout)
        while status == MQTTErrorCode.MQTT_ERR_SUCCESS and len(self._inbox) < LARGEST_BATCH:
            connection = self._client.socket()
            if connection is None or not select.select([connection], [], [], 0)[0]:
                break
            status = self._client.loop_read()
        messages, self._inbox = self._inbox, []
        if self._client.socket() is not None:
            self._unacknowledged += [message.mid for message in messages if message.qos]
        return messages

    def acknowledge(self) -> None:
        """Tell the broker that everything received so far is safe."""
        mids, self._unacknowledged = self._unacknowledged, []
        for mid in mids:
            self._client.ack(mid, 1)

    def publish(self, topic: str, payload: str) -> None:
        """Nothing is queued while the broker is away: `on_ready` sends what is current."""
        if self.ready:
            self._last_sent = self._client.publish(topic, payload, qos=1, retain=True)

    def close(self) -> None:
        deadline = time.monotonic() + 3
        while self.ready and self._last_sent and time.monotonic() < deadline:
            if self._last_sent.rc or self._last_sent.is_published():
                break
            self._client.loop(0.05)
        self._client.on_disconnect = None
        self._client.disconnect()

    def _connect(self, timeout: float) -> None:
        if (wait := self._retry_at - time.monotonic()) > 0:
            time.sleep(min(wait, timeout))
            return
        self._retry_at = time.monotonic() + self._retry_after
        self._retry_after = min(2 * self._retry_after, LONGEST_RETRY_SECONDS)
        host, port = self._settings.host, self._settings.port
        try:
            self._client.connect(host, port, KEEPALIVE_SECONDS)
        except (OSError, UnicodeError) as error:
            log.warning("can't reach the broker at %s:%d, and will retry: %s", host, port, error)
        if isinstance(connection := self._client.socket(), socket.socket):
            # Acknowledgements are tiny, and Nagle's algorithm would sit on them.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            log.error("the broker refused the connection: %s. Check [mqtt].", reason)
        else:
            client.subscribe([(topic, 1) for topic in self._inputs])

    def _subscribed(
        self, _client: Client, _data: Any, _mid: int, reasons: Any, _props: Any
    ) -> None:
        for topic, reason in zip(self._inputs, reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refused the subscription to %s. Check its ACL.", topic)
        log.info("connected to %s:%d", self._settings.host, self._settings.port)
        self.ready, self._retry_after = True, 0.5
        self._on_ready()

    def _disconnected(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if self.ready:
            log.warning("lost the broker, and will retry: %s", reason)
        # The broker sends these again, and may by then have given their ids to others.
        self.ready, self._unacknowledged = False, []


def _password(site: Site) -> str | None:
    if (path := site.mqtt.password_file) is None:
        return None
    try:
        return path.read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SiteError(f"mqtt.password_file: can't read {path}: {cause}.") from None
