"""An MQTT connection, driven from the daemon's loop. No call here waits, except `close`."""

import logging
import select
import time
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from paho.mqtt.client import Client

from dayahead.daemon.mqtt.client import Message, QuickClient
from dayahead.daemon.mqtt.link import Link
from dayahead.daemon.mqtt.outbox import Outbox
from dayahead.daemon.mqtt.pacing import Backlog, Window
from dayahead.site.wiring import MqttSection

LARGEST_BATCH = 250
LARGEST_BATCH_BYTES = 2_000_000
# AWS IoT Core takes no more in one packet.
MOST_FILTERS = 8
# If the loop was held up this long, what waited in the socket is a backlog too.
STALL_SECONDS = 30.0
HURRIED_SECONDS = 0.01
# To unsubscribe from this is a question that every broker answers in turn, and changes nothing.
_NOTHING = "dayahead/probe"

log = logging.getLogger(__name__)


class Bus:
    """A connection to the broker. With a `client_id`, its session outlasts it.

    The broker then holds messages while we are away, and each at QoS 1 until `acknowledge`.
    With none, it connects under a random id, and leaves nothing behind.
    """

    def __init__(
        self, settings: MqttSection, inputs: Sequence[str], client_id: str = "", qos: int = 0
    ) -> None:
        self._inputs, self._qos = inputs, 1 if client_id else qos
        self.link = Link(settings, client_id, self._connected, self._lost)
        self._inbox: list[Message] = []
        self._unacknowledged: list[int] = []
        self._subscribing: dict[int | None, Sequence[str]] = {}
        self._backlog, self._window = Backlog(), Window()
        self._outbox: Outbox | None = None
        self._probe: int | None = None
        self._polled_at = time.perf_counter()
        self.ready = self.behind = self._heard_queue = False
        self.connections = 0
        self.refused: dict[str, str] = {}
        # Inputs that most sites never use, and that an ACL may well leave out.
        self.optional: Container[str] = ()
        # Filters that the session may still have from an earlier site file.
        self.retired: Sequence[str] = ()
        # Whether the broker should have a session of ours.
        self.had_session = False
        # A topic on which we publish, and can so tell whether the broker passes that on.
        self.echo: str | None = None
        self.on_ready: Callable[[], None] = lambda: None

    @property
    def problem(self) -> str | None:
        needed = (text for topic, text in self.refused.items() if topic not in self.optional)
        return self.link.problem or self.dropping or next(needed, self.link.shortcoming)

    @property
    def dropping(self) -> str | None:
        """What the broker refuses of what we publish."""
        return self._outbox.problem if self._outbox else None

    @property
    def delivered(self) -> bool:
        """Whether the broker is known to have taken all that was published."""
        return self._outbox is not None and self._outbox.confirmed

    @property
    def in_backlog(self) -> bool:
        return self._backlog.active

    @property
    def backlog_seconds(self) -> float | None:
        return time.monotonic() - self._backlog.since if self.in_backlog else None

    @property
    def seems_drained(self) -> bool:
        """Whether the broker has answered a probe, and sent nothing from a queue. It still may."""
        return self._backlog.answered and not self._heard_queue

    @property
    def held_up(self) -> bool:
        """Whether the broker may be waiting for `acknowledge` before it sends more."""
        count = len(self._unacknowledged)
        full = count > 0 if self.in_backlog else self._window.may_be_full(count)
        return full and not self._backlog.probing

    @property
    def unacknowledged(self) -> int:
        """How many messages the broker would send again, were the daemon to die now."""
        return len(self._unacknowledged)

    @property
    def expectant(self) -> bool:
        """Whether something is soon due that no traffic will announce."""
        return self.link.dialling or (self.in_backlog and not self.held_up)

    def receive(self) -> list[Message]:
        """What has arrived. `behind` then says whether more is waiting."""
        if time.perf_counter() - self._polled_at > STALL_SECONDS and self.ready:
            self.expect_backlog()
        self._polled_at, size = time.perf_counter(), 0
        queued, inbox = self.in_backlog, self._inbox
        while len(inbox) < LARGEST_BATCH and size < LARGEST_BATCH_BYTES:
            count = len(inbox)
            self.link.read()
            queued |= self.in_backlog
            if len(inbox) == count:
                break
            size += len(inbox[-1].payload)
        self.link.tend(heard=bool(inbox), ready=self.ready)
        messages = [each._replace(old=True) for each in inbox] if queued else inbox.copy()
        self.behind = len(inbox) >= LARGEST_BATCH
        inbox.clear()
        if outbox := self._outbox:
            self._heard_queue |= any(m.qos and not m.retain for m in messages)
            self._pace([message.mid for message in messages if message.qos])
            if any(each.topic == outbox.echo and not each.retain for each in messages):
                outbox.came_back()
            outbox.await_echo(delayed=self.in_backlog or self.behind or self.held_up)
            outbox.flush()
        return messages

    def expect_backlog(self) -> None:
        if self._outbox:
            self._backlog.expect()

    def acknowledge(self) -> None:
        """Tell the broker that everything received so far is safe."""
        if (client := self.link.client) and not self._backlog.probing:
            mids, self._unacknowledged = self._unacknowledged, []
            for mid in mids:
                client.ack(mid, 1)
            self._window.acknowledged(len(mids))
            self._probe_if_due()

    def publish(self, topic: str, payload: str | bytes, retain: bool = True, qos: int = 1) -> None:
        """Send a message. Nothing is queued while the broker is away: `on_ready` must send anew."""
        if self.ready and self._outbox:
            content = payload.encode() if isinstance(payload, str) else payload
            self._outbox.put(topic, content, qos, retain)

    def show_life(self) -> None:
        """Keep the connection alive when there is no time to `receive`. A ping would need that."""
        if self._outbox:
            self.unsubscribe([_NOTHING])

    def unsubscribe(self, filters: Sequence[str]) -> None:
        for part in _in_parts(filters):
            if client := self.link.client:
                client.unsubscribe(list(part))

    def close(self) -> None:
        deadline = time.perf_counter() + 3
        while self._outbox and not self._outbox.sent and time.perf_counter() < deadline:
            wait_for_traffic([self], 0.05)
            self.receive()
        self.link.close()

    def _pace(self, mids: list[int]) -> None:
        self._unacknowledged += mids
        if mids:
            self._window.received(len(self._unacknowledged))
        self._backlog.follow(len(mids))
        self._probe_if_due()

    def _probe_if_due(self) -> None:
        client = self.link.client
        if client and self.ready and not self._unacknowledged and self._backlog.starts_probe():
            self._probe = client.unsubscribe(_NOTHING)[1]

    def _connected(self, client: QuickClient, session_present: bool, limits: Any) -> None:
        self._outbox = outbox = Outbox(client, self.link.terms, limits, self.echo)
        self._window = Window(wide=self.link.terms.version == "5")
        self.refused, self._heard_queue = {}, False
        client.deliver_to(self._inbox)
        client.on_subscribe, client.on_unsubscribe = self._subscribed, self._unsubscribed
        if session_present:
            self.expect_backlog()
            self.unsubscribe(self.retired)
        elif self.had_session:
            log.warning("the broker has not kept the session, so what was sent meanwhile is lost")
        self.had_session = bool(self.link.terms.session_seconds and self.link.terms.qos)
        wanted = dict.fromkeys(self._inputs, min(self._qos, self.link.terms.qos))
        wanted |= {outbox.echo: 0} if outbox.echo else {}
        self._subscribing = {
            client.subscribe([(each, wanted[each]) for each in part])[1]: part
            for part in _in_parts(list(wanted))
        }
        if not wanted:
            self._subscribed(client, None, 0, [], None)

    def _subscribed(self, _client: Client, _data: Any, mid: int, reasons: Any, _: Any) -> None:
        for topic, reason in zip(self._subscribing.pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                said = f"the broker refused the subscription to {topic}"
                self.refused[topic] = f"{said}. Check its ACL."
                if topic in self.optional:
                    log.info("%s, which only some sites need", said)
                else:
                    log.warning("%s", self.refused[topic])
        if not self._subscribing:
            self.ready = True
            self.connections += 1
            self.link.established()
            self.on_ready()

    def _unsubscribed(self, _client: Client, _data: Any, mid: int, _reasons: Any, _: Any) -> None:
        self._backlog.answered |= mid == self._probe

    def _lost(self) -> None:
        # The broker sends these again, and may by then have given their ids to others.
        self.ready, self._outbox, self._unacknowledged = False, None, []
        self._backlog.end()


def _in_parts(filters: Sequence[str]) -> list[Sequence[str]]:
    return [filters[at : at + MOST_FILTERS] for at in range(0, len(filters), MOST_FILTERS)]


def wait_for_traffic(buses: Iterable[Bus], seconds: float) -> set[Bus]:
    """Wait until some of the buses have something to do, and return those."""
    readers: dict[Any, Bus] = {}
    writers, stirring, hurried = [], set(), set()
    for bus in buses:
        if bus.expectant:
            hurried.add(bus)
        if (client := bus.link.client) and (connection := client.socket()):
            readers[connection] = bus
            writers += [connection] * client.want_write()
            # TLS may hold decrypted bytes that select can't see.
            if hasattr(connection, "pending") and connection.pending():
                stirring.add(bus)
    seconds = 0 if stirring else min(seconds, HURRIED_SECONDS) if hurried else seconds
    return stirring | hurried | {readers[each] for each in _ready([*readers], writers, seconds)}


def _ready(readers: list[Any], writers: list[Any], seconds: float) -> list[Any]:
    try:
        readable, writable, _ = select.select(readers, writers, [], seconds)
    except ValueError:
        # It takes no file numbered 1024 or more, which some 200 sites reach.
        poll = select.poll()
        for each in readers:
            poll.register(each, select.POLLIN | select.POLLOUT * (each in writers))
        ready = dict(poll.poll(1000 * seconds))
        return [each for each in readers if each.fileno() in ready]
    return readable + writable
