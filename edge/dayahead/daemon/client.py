"""paho's client, with a shorter way from the socket to a message."""

from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

_DUPLICATE, _RETAINED, _MORE_LENGTH = 0x08, 0x01, 0x80


class QuickClient(Client):
    """Under MQTT 5, paho spends most of its time on each message's properties. We read none.

    `on_plain_message` takes the topic, payload, QoS, id, and the retain and duplicate flags. What
    is at all unusual still goes through paho, to `on_message`.
    """

    on_plain_message: Callable[[str, bytes, int, int, bool, bool], None] | None = None

    def _handle_publish(self) -> MQTTErrorCode:
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        qos, topic_end = flags >> 1 & 3, 2 + int.from_bytes(packet[:2])
        start = id_end = topic_end + 2 * bool(qos)
        if self._protocol == MQTTProtocolVersion.MQTTv5:
            short = start < len(packet) and packet[start] < _MORE_LENGTH
            start += 1 + packet[start] if short else len(packet)
        name = packet[2:topic_end]
        if not (
            self.on_plain_message and qos < 2 and start <= len(packet) and name and name.isascii()
        ):
            return super()._handle_publish()
        mid, payload = int.from_bytes(packet[topic_end:id_end]), bytes(packet[start:])
        retained, duplicate = bool(flags & _RETAINED), bool(flags & _DUPLICATE)
        self.on_plain_message(name.decode(), payload, qos, mid, retained, duplicate)
        return MQTTErrorCode.MQTT_ERR_SUCCESS
