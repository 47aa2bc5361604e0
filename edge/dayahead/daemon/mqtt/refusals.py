"""Say why a broker could not be used, and which key of the site file may mend it."""

import socket
import ssl
from collections.abc import Sequence

from paho.mqtt.client import WebsocketConnectionError

from dayahead.basics.errors import SiteError
from dayahead.site.wiring import MqttSection

_ADVICE = {
    "Bad user name or password": "Check mqtt.username and its password.",
    "Not authorized": "Check mqtt.username, its password, and the broker's ACL.",
    "Client identifier not valid": "Set mqtt.client_id.",
    "Unsupported protocol version": "Check mqtt.version.",
    "Session taken over": "Another client has the same mqtt.client_id.",
}
# In OpenSSL's names for the alerts with which a server turns a client's certificate down.
_CERTIFICATE_ALERTS = ("certificate", "unknown ca", "decrypt error", "handshake failure")


def with_advice(reason: object) -> str:
    return f"{reason}. {_ADVICE.get(str(reason), '')}".strip()


def unreachable(settings: MqttSection, error: Exception) -> str:
    if isinstance(error, SiteError):
        return str(error)
    said = f"can't reach the broker at {_place(settings)}: {error}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{said}. Check mqtt.ca_file, mqtt.host and this machine's clock."
    if isinstance(error, socket.gaierror):
        return f"{said}. Check mqtt.host."
    if isinstance(error, WebsocketConnectionError):
        return f"{said}. Check that the port is for WebSockets, and mqtt.path and mqtt.tls."
    if certificate := _about_our_certificate(settings, [str(error)]):
        return certificate
    if settings.encrypted and isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"{said}. Check that the port is for TLS."
    return said


def unanswered(settings: MqttSection, errors: Sequence[str]) -> str:
    """It took the connection, and closed it with no word of MQTT."""
    if certificate := _about_our_certificate(settings, errors):
        return certificate
    if not settings.encrypted:
        advice = ["If the port is for TLS, set mqtt.tls = true."]
    elif settings.cert_file:
        advice = ["It may not trust the client certificate in mqtt.cert_file."]
    else:
        advice = ["It may want a client certificate: set mqtt.cert_file."]
    if settings.transport == "tcp":
        advice.append("If the port is for WebSockets, set mqtt.transport.")
    if settings.retain:
        advice.append("If it keeps no retained messages, set mqtt.retain = false.")
    return f"the broker at {_place(settings)} closed the connection unanswered. {' '.join(advice)}"


def _about_our_certificate(settings: MqttSection, errors: Sequence[str]) -> str | None:
    alerts = (error.partition(" alert ")[2].partition(" (")[0] for error in errors)
    alert = next((a for a in alerts if any(word in a for word in _CERTIFICATE_ALERTS)), None)
    if alert is None:
        return None
    if settings.cert_file:
        return f"the broker refused the client certificate in mqtt.cert_file: {alert}"
    return f"the broker wants a client certificate ({alert}). Set mqtt.cert_file and key_file."


def _place(settings: MqttSection) -> str:
    return "{}:{}".format(*settings.address)
