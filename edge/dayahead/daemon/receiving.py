"""Bring a site's messages from the broker to its intake, also while none can be acknowledged."""

from pathlib import Path

from dayahead.daemon.bus import Bus
from dayahead.daemon.holding import Absence
from dayahead.daemon.intake import Intake
from dayahead.daemon.prompter import prompt
from dayahead.daemon.subscriptions import Subscriptions
from dayahead.site import Site

MOST_STRAYS = 100


class Receiver:
    """`bus` has the session. A `listener` has none, and is there only while the disk refuses."""

    def __init__(self, site: Site, state: Path, intake: Intake) -> None:
        self._site, self._intake = site, intake
        self._subscriptions = Subscriptions(state, intake.topics)
        self.bus = Bus(site.mqtt, intake.topics, site.client_id)
        self.bus.optional, self.bus.retired = intake.optional_topics, self._subscriptions.retired
        self.listener: Bus | None = None
        self._absence = Absence(intake.clock.engine) if site.daemon.clock == "system" else None
        self._heard_through: object = None
        self._strays: set[str] = set()

    @property
    def buses(self) -> list[Bus]:
        return [self.bus, self.listener] if self.listener else [self.bus]

    @property
    def backlog_seconds(self) -> float | None:
        """None if there is none, or it can't be drained since nothing is acknowledged."""
        return self.bus.backlog_seconds if self.bus.in_backlog and not self.listener else None

    def receive(self) -> int:
        """The number of messages that are now to be saved."""
        intake, live = self._intake, self.listener or self.bus
        if self._absence:
            self._absence.follow(intake.clock.engine, intake.clock.now(), self.bus.ready)
        count = sum(self._take_from(bus, second_hand=bus is not live) for bus in self.buses)
        prompt(intake.mappers, live)
        if self.bus.ready:
            self._subscriptions.dropped()
        if self._absence and live.ready and not (live.in_backlog or live.behind):
            count += intake.repeat_steady_values(live.refused)
        return count

    def saved(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None
            self.bus.expect_backlog()
        self.bus.acknowledge()

    def unsaved(self) -> None:
        """The broker keeps what is unacknowledged, but soon stops sending. So listen beside it."""
        if self.listener is None:
            self.listener = Bus(self._site.mqtt, self._intake.topics)
            self.listener.optional = self.bus.optional

    def close(self) -> None:
        for bus in self.buses:
            bus.close()

    def _take_from(self, bus: Bus, second_hand: bool) -> int:
        """What is `second_hand` has come through the listener already."""
        intake, messages, count = self._intake, bus.receive(), 0
        if not second_hand and bus.link.client not in (None, self._heard_through):
            self._heard_through = bus.link.client
            intake.connected()
        for topic, payload, qos, _, old in messages:
            if second_hand and not qos:
                continue
            if intake.take(topic, payload, old or second_hand):
                count += 1
            elif topic not in self._strays and not intake.wants(topic):
                self._drop_stray(topic)
        return count

    def _drop_stray(self, topic: str) -> None:
        """Release 0.1.0 kept no record of its subscriptions, so this is all that can be tried."""
        if len(self._strays) < MOST_STRAYS:
            self._strays.add(topic)
            self.bus.unsubscribe([topic])
