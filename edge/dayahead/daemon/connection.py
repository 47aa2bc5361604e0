"""An MQTT client set up from the site file: its address, credentials and TLS."""

import os
import ssl
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from dayahead.basics.errors import SiteError
from dayahead.site.wiring import MqttSection

PASSWORD_CREDENTIAL = "mqtt-password"


def make_client(settings: MqttSection, **options: Any) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, **options)
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    if settings.encrypted:
        client.tls_set_context(_tls(settings))
    return client


def _password(settings: MqttSection) -> str | None:
    path = settings.password_file
    if path is None and (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        path = credential if (credential := Path(folder, PASSWORD_CREDENTIAL)).exists() else None
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n") if path else None
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SiteError(f"mqtt.password_file: can't read {path}: {cause}.") from None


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
