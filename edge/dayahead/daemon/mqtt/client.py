"""paho's client, with a shorter way from the socket to a message."""

from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

_DUPLICATE, _RETAINED, _MORE_LENGTH = 0x08, 0x01, 0x80


class Message(NamedTuple):
    """A message that has arrived. One that is `old` was retained, queued or sent again."""

    topic: str
    payload: bytes
    qos: int
    mid: int
    retain: bool
    old: bool


class QuickClient(Client):
    """A client that puts messages in an `inbox`, and skips their properties, which take most time.

    The short cut reads paho's private buffer, so it must earn its place. paho parses each message
    too until both have once agreed at that QoS. If its insides change, paho parses them all.
    """

    def deliver_to(self, inbox: list[Message]) -> None:
        self._inbox, self.on_message = inbox, self._parsed_by_paho
        self._ours: Message | None = None
        self.proven_qos: set[int] = set()

    def _parsed_by_paho(self, _client: Client, _data: Any, m: MQTTMessage) -> None:
        theirs = Message(m.topic, bytes(m.payload), m.qos, m.mid, m.retain, m.retain or m.dup)
        self._inbox.append(theirs)
        if theirs == self._ours:
            self.proven_qos.add(m.qos)

    def _handle_publish(self, *more: Any, **named: Any) -> MQTTErrorCode:
        self._ours = None
        with suppress(Exception):
            if (ours := self._parsed()) and ours.qos in self.proven_qos:
                self._inbox.append(ours)
                return MQTTErrorCode.MQTT_ERR_SUCCESS
            self._ours = ours
        return super()._handle_publish(*more, **named)

    def _parsed(self) -> Message | None:
        """The packet that paho has read, or None if it is at all unusual."""
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        qos, topic_end = flags >> 1 & 3, 2 + int.from_bytes(packet[:2])
        start = id_end = topic_end + 2 * bool(qos)
        if self.protocol == MQTTProtocolVersion.MQTTv5:
            short = start < len(packet) and packet[start] < _MORE_LENGTH
            start += 1 + packet[start] if short else len(packet)
        name, mid = packet[2:topic_end], int.from_bytes(packet[topic_end:id_end])
        if not (qos < 2 and start <= len(packet) and name and name.isascii()):
            return None
        retained, old = bool(flags & _RETAINED), bool(flags & (_RETAINED | _DUPLICATE))
        return Message(name.decode(), bytes(packet[start:]), qos, mid, retained, old)
