"""Get a connection to the broker and keep it, on the best terms that the broker allows."""

import logging
import struct
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from paho.mqtt import MQTTException
from paho.mqtt.client import Client

from dayahead.basics.timeline import HOUR
from dayahead.daemon.mqtt.client import QuickClient
from dayahead.daemon.mqtt.connection import Dial, Terms, Will, credentials, first_terms
from dayahead.daemon.mqtt.refusals import unanswered, unreachable, with_advice
from dayahead.site.wiring import MqttSection

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 15.0
ANSWER_SECONDS, AWAY_SECONDS = 10.0, 1.0
# A connection that ends sooner than this, so many times in a row, is being thrown out.
STEADY_SECONDS, MOST_BRIEF = 10.0, 3

log = logging.getLogger(__name__)


class Link:
    """A connection that comes back by itself. `client` is None while there is no socket."""

    def __init__(
        self,
        settings: MqttSection,
        client_id: str,
        on_connected: Callable[[QuickClient, bool, Any], None],
        on_lost: Callable[[], None],
    ) -> None:
        credentials(settings)  # unreadable ones are an error at once
        self._settings = settings
        self._on_connected, self._on_lost = on_connected, on_lost
        self.terms = self._wished = first_terms(settings, client_id)
        self.client: Client | None = None
        self.will: Will | None = None
        self.problem: str | None = None
        self.before_connecting: Callable[[], None] = lambda: None
        self.on_connect_sent: Callable[[], None] = lambda: None
        self._dial: Dial | None = None
        self._errors: list[str] = []
        self._retry_at, self._retry_after = 0.0, FIRST_RETRY_SECONDS
        self._heard_at, self._dialled_at, self._brief = 0.0, 0.0, 0
        self._connected_at: float | None = None
        self._tended_at = time.perf_counter()

    @property
    def dialling(self) -> bool:
        """Whether a try has just begun. A broker that takes longer isn't worth hurrying for."""
        return self._dial is not None and time.perf_counter() - self._heard_at < 0.5

    @property
    def shortcoming(self) -> str | None:
        """What the site file counts on, and this broker can't do."""
        if self.terms.retain != self._wished.retain:
            return (
                "the broker keeps no retained messages, so a consumer that connects later gets "
                "nothing. If that will do, set mqtt.retain = false."
            )
        if self.terms.qos != self._wished.qos:
            return (
                "the broker has no QoS 1, so readings are lost while the daemon is away. If that "
                "will do, set mqtt.qos = 0."
            )
        needed = min(int(self._settings.session_hours * HOUR), self._wished.session_seconds)
        if self.terms.qos and self.terms.session_seconds < needed:
            # Rounded down, so that the key's value does clear the alarm.
            hours = 100 * self.terms.session_seconds // HOUR / 100
            return (
                f"the broker keeps the session for only {hours:g} h, so readings are lost if the "
                "daemon is away for longer. Raise the broker's session expiry or, if that will "
                f"do, set mqtt.session_hours = {hours:g}."
            )
        return None

    def read(self) -> None:
        try:
            if self.client:
                self.client.loop_read()
        except (MQTTException, KeyError, ValueError, struct.error) as error:
            self._fail(f"the broker sent what is not MQTT: {error!r:.80}. Check mqtt.port.")

    def tend(self, heard: bool, ready: bool) -> None:
        # Time that other sites took is no slowness of the broker's.
        away, self._tended_at = time.perf_counter() - self._tended_at, time.perf_counter()
        if away > AWAY_SECONDS:
            self._heard_at = min(self._heard_at + away, self._tended_at)
        if (client := self.client) is None:
            self._connect()
            return
        client.loop_write()
        client.loop_misc()
        self._heard_at = time.perf_counter() if heard else self._heard_at
        if not self.client:
            return
        if not ready and time.perf_counter() - self._heard_at > ANSWER_SECONDS:
            if self._connected_at is not None or not self._try_older():
                self._fail("the broker at {}:{} doesn't answer".format(*self._settings.address))
        elif ready and self._lasted():
            self.problem, self._brief, self._retry_after = None, 0, FIRST_RETRY_SECONDS

    def established(self) -> None:
        log.info("connected to %s:%d with MQTT %s", *self._settings.address, self.terms.version)
        if self._brief < MOST_BRIEF:
            self.problem, self._retry_after = None, FIRST_RETRY_SECONDS

    def close(self) -> None:
        if self.client:
            self.client.on_disconnect = None
            self.client.disconnect()
        self._dial = None
        self._drop()

    def reconnect(self) -> None:
        """Leave and come back, upon which the broker sends its retained messages again."""
        self.close()
        self._try(self._wished)

    def _connect(self) -> None:
        if self._dial is None:
            if time.monotonic() >= self._retry_at:
                self.before_connecting()
                self._heard_at, self._dialled_at = time.perf_counter(), time.monotonic()
                self._dial = Dial(self._settings, self.terms, self.will)
            return
        if not self._dial.done:
            # A look-up can't be cut short, so this is only told of.
            if not self.problem and time.monotonic() - self._dialled_at > ANSWER_SECONDS:
                self.problem = f"there is no answer yet from {self._settings.host}"
            return
        dial, self._dial = self._dial, None
        self._errors, self._heard_at = dial.errors, time.perf_counter()
        if dial.failure:
            self._fail(unreachable(self._settings, dial.failure))
        elif dial.client.socket() is None:
            self._fail(unanswered(self._settings, self._errors))
        else:
            self.client = dial.client
            self.client.on_connect, self.client.on_disconnect = self._answered, self._closed
            self.on_connect_sent()

    def _answered(self, client: Any, _data: Any, flags: Any, reason: Any, limits: Any) -> None:
        if reason == "Retain not supported" and self.terms.retain:
            self._try(replace(self.terms, retain=False))
        elif reason == "QoS not supported" and self.terms.qos:
            self._try(replace(self.terms, qos=0))
        elif reason == "Client identifier not valid" and self._may_go_unnamed():
            self._try(replace(self.terms, client_id=""))
        elif reason.is_failure:
            if not (reason == "Unsupported protocol version" and self._try_older()):
                self._fail(f"the broker refused the connection: {with_advice(reason)}")
        else:
            retain = self.terms.retain and bool(getattr(limits, "RetainAvailable", True))
            qos = min(self.terms.qos, getattr(limits, "MaximumQoS", 1))
            session = getattr(limits, "SessionExpiryInterval", self.terms.session_seconds)
            self.terms = replace(self.terms, retain=retain, qos=qos, session_seconds=session)
            # paho would otherwise put every message into words.
            self._connected_at, client.on_log = time.monotonic(), None
            self._on_connected(client, flags.session_present, limits)

    def _closed(self, _client: Client, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        if self._connected_at is None:
            if not self._try_older():
                self._fail(unanswered(self._settings, self._errors))
            return
        self._brief = 0 if self._lasted() else self._brief + 1
        told = flags.is_disconnect_packet_from_server or reason != "Unspecified error"
        said = f"lost the broker: {with_advice(reason) if told else 'the connection was closed.'}"
        if self._brief >= MOST_BRIEF:
            said += (
                " That keeps happening. Check that no other client has this mqtt.client_id, and "
                "that the broker allows our topics, retained messages and QoS 1."
            )
        self._fail(said)

    def _lasted(self) -> bool:
        since = self._connected_at
        return since is not None and time.monotonic() - since > STEADY_SECONDS

    def _may_go_unnamed(self) -> bool:
        """Whether to let the broker choose the id. It need take none of over 23 characters."""
        return bool(self.terms.client_id) and not self._wished.session_seconds

    def _try_older(self) -> bool:
        """Fall back to MQTT 3.1.1. An old broker may refuse 5 in words, hang up, or say nothing."""
        if older := self.terms.version == "5" and not self._settings.version:
            self._try(replace(self.terms, version="3.1.1"))
        return older

    def _try(self, terms: Terms) -> None:
        self._drop()
        self.terms, self._retry_at = terms, 0.0

    def _fail(self, problem: str) -> None:
        self._drop()
        if problem != self.problem:
            log.warning("%s", problem)
        # The broker that comes back may be another.
        self.problem, self.terms = problem, self._wished
        self._retry_at = time.monotonic() + self._retry_after
        self._retry_after = min(2 * self._retry_after, LONGEST_RETRY_SECONDS)

    def _drop(self) -> None:
        if client := self.client:
            client.on_disconnect = None
            if connection := client.socket():
                connection.close()
        self.client = self._connected_at = None
        self._on_lost()
