"""An MQTT client set up from the site file, and connected without holding up the loop."""

import os
import socket
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from paho.mqtt.client import MQTT_LOG_ERR
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from dayahead.basics.errors import SiteError
from dayahead.basics.passwords import read_password
from dayahead.daemon.mqtt.client import QuickClient
from dayahead.site.wiring import MqttSection

KEEPALIVE_SECONDS = 30
# What MQTT 5 lets us ask for: a session that never expires, and this many messages in flight.
FOR_EVER, RECEIVE_MAXIMUM = 0xFFFF_FFFF, 250


class Will(NamedTuple):
    topic: str
    payload: str | bytes
    retain: bool


@dataclass(frozen=True)
class Terms:
    """What is asked of the broker: the site file's wishes, less what it has refused."""

    version: str
    retain: bool
    qos: int
    client_id: str
    # How long the session is to outlast the connection.
    session_seconds: int


def first_terms(settings: MqttSection, client_id: str) -> Terms:
    """The terms to ask for first. With no `client_id`, they are for a clean session."""
    # Some brokers refuse an empty id, and one that another client has would throw that one out.
    name = client_id or f"{settings.client_id or 'dayahead'}-{os.urandom(4).hex()}"
    session = FOR_EVER if client_id else 0
    return Terms(settings.version or "5", settings.retain, settings.qos, name, session)


class Dial:
    """One try at connecting. Look-ups and handshakes block, so a thread does them.

    Nothing may touch `client` until it is `done`. `errors` are those that paho only logs.
    """

    def __init__(self, settings: MqttSection, terms: Terms, will: Will | None) -> None:
        self._settings, self._modern = settings, terms.version == "5"
        self._persistent = bool(terms.session_seconds and terms.qos)
        self.client = client = QuickClient(
            CallbackAPIVersion.VERSION2,
            terms.client_id,
            clean_session=None if self._modern else not self._persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if self._modern else MQTTProtocolVersion.MQTTv311,
            transport=settings.transport,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if will:
            client.will_set(will.topic, will.payload, terms.qos, will.retain and terms.retain)
        self.failure: Exception | None = None
        self.errors: list[str] = []
        errors = self.errors
        client.on_log = lambda _c, _d, level, text: errors.extend([text] * (level == MQTT_LOG_ERR))
        self._thread = threading.Thread(target=self._connect, daemon=True)
        self._thread.start()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def _connect(self) -> None:
        client, settings = self.client, self._settings
        try:
            # Read each time, so that a renewed certificate or password needs no restart.
            password, tls = credentials(settings)
            if settings.username:
                client.username_pw_set(settings.username, password)
            if tls:
                client.tls_set_context(tls)
            client.ws_set_options(settings.path)
            if self._modern:
                asked = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
                asked.ReceiveMaximum = RECEIVE_MAXIMUM
                asked.SessionExpiryInterval = FOR_EVER * self._persistent
                fresh = not self._persistent
                client.connect(
                    *settings.address, KEEPALIVE_SECONDS, clean_start=fresh, properties=asked
                )
            else:
                client.connect(*settings.address, KEEPALIVE_SECONDS)
        except Exception as error:
            self.failure = error
        if connection := client.socket():
            # Acknowledgements are tiny, and Nagle's algorithm would sit on them.
            with suppress(OSError), socket.socket(fileno=os.dup(connection.fileno())) as raw:
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def credentials(settings: MqttSection) -> tuple[str | None, ssl.SSLContext | None]:
    """The password and the TLS context, or SiteError."""
    return (
        read_password("mqtt", settings.password_file) if settings.username else None,
        _tls(settings) if settings.encrypted else None,
    )


def _tls(settings: MqttSection) -> ssl.SSLContext:
    """The broker's certificate and name are always verified."""
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            key = "cert_file or key_file"
            # An empty passphrase, or OpenSSL would wait at a prompt that nobody sees.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise SiteError(f"mqtt.{key}: can't load it as unencrypted PEM: {error}.") from None
    return context
