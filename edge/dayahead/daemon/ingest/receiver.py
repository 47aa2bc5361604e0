"""The receiver, which brings a site's messages to its intake, also while none can be saved."""

from pathlib import Path

from dayahead.daemon.ingest.devices import Devices
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.ingest.on_change import AbsenceTimer
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.mqtt.subscriptions import Subscriptions
from dayahead.engine import Engine

MOST_STRAYS = 100


class Receiver:
    """A site's `bus`, with its session; and while the disk refuses, a `listener` with none."""

    def __init__(self, engine: Engine, state: Path, intake: Intake) -> None:
        self._site, self._intake = (site := engine.site), intake
        self._subscriptions = Subscriptions(state, intake.topics)
        self.bus = Bus(site.mqtt, intake.topics, site.client_id)
        self.bus.optional, self.bus.retired = intake.optional_topics, self._subscriptions.retired
        self.bus.had_session = self._subscriptions.known and bool(site.mqtt.qos)
        self.listener: Bus | None = None
        self._absence = AbsenceTimer(engine) if site.daemon.clock == "system" else None
        self._heard_through: object = None
        self._strays: set[str] = set()
        self.devices = Devices(intake)

    @property
    def buses(self) -> list[Bus]:
        return [self.bus, self.listener] if self.listener else [self.bus]

    @property
    def backlog_seconds(self) -> float | None:
        """How long a backlog has lasted. None too if it can't drain, as nothing is saved."""
        return None if self.listener else self.bus.backlog_seconds

    def receive(self, engine: Engine) -> int:
        """Give the engine what has come, and count the messages that are now to be saved."""
        intake, live = self._intake, self.listener or self.bus
        if self._absence:
            self._absence.follow(engine, intake.clock.now(engine), self.bus.ready)
        count = sum(self._take_from(bus, engine, bus is not live) for bus in self.buses)
        count += self.devices.receive(engine)
        intake.prompt(live)
        if self.bus.ready:
            self._subscriptions.dropped()
        if self._absence and live.ready and not (live.in_backlog or live.behind):
            count += intake.repeat_held_values(engine, live.refused)
        return count

    def saved(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None
            self.bus.expect_backlog()
        self.bus.acknowledge()

    def unsaved(self) -> None:
        """Listen beside the session, whose broker soon stops sending if nothing is acknowledged."""
        if self.listener is None:
            self.listener = Bus(self._site.mqtt, self._intake.topics)
            self.listener.optional = self.bus.optional

    def close(self) -> None:
        self.devices.close()
        for bus in self.buses:
            bus.close()

    def _take_from(self, bus: Bus, engine: Engine, second_hand: bool) -> int:
        """Take a bus's messages. What is `second_hand` has come through the listener already."""
        intake, strays, messages, count = self._intake, self._strays, bus.receive(), 0
        if not second_hand and bus.link.client not in (None, self._heard_through):
            self._heard_through = bus.link.client
            intake.connected()
        for topic, payload, qos, _, _, old in messages:
            if second_hand and not qos:
                continue
            if intake.take(engine, topic, payload, old or second_hand):
                count += 1
            elif topic not in strays and len(strays) < MOST_STRAYS and not intake.wants(topic):
                # Release 0.1.0 kept no record of the filters that it left in the session.
                strays.add(topic)
                self.bus.unsubscribe([topic])
        return count
