"""The daemon's loop: receive, learn, save, acknowledge, publish."""

import logging
import signal
import time
from pathlib import Path
from types import FrameType

from dayahead.bundle import read_bundle
from dayahead.daemon.bus import Bus
from dayahead.daemon.clocks import Clock, DataClock, SystemClock
from dayahead.daemon.intake import Intake
from dayahead.daemon.notify import Notifier
from dayahead.daemon.saving import Saver
from dayahead.daemon.status import offline_status, online_status
from dayahead.engine import Engine, Forecast, Model
from dayahead.errors import BundleError
from dayahead.facts import Learned
from dayahead.site import Site
from dayahead.store.database import Store, open_store

POLL_SECONDS = 0.25
# How long retained and queued messages get to arrive before a missed issue is made up.
SETTLE_SECONDS = 2.0
STATUS_SECONDS = 60.0
FASTEST_STATUS_SECONDS = 1.0
# mosquitto stops sending at 20 unacknowledged messages.
MOST_UNACKNOWLEDGED = 16

log = logging.getLogger(__name__)


class Service:
    def __init__(self, engine: Engine, store: Store, alarms: dict[str, str]) -> None:
        site = engine.site
        self._engine, self._topics, self._alarms = engine, site.topics, alarms
        self._clock: Clock = (DataClock if site.daemon.clock == "data" else SystemClock)(engine)
        self._intake = Intake(engine, self._clock)
        self._saver = Saver(store)
        self._offline = offline_status(site.site.id)
        self._bus = Bus(site, self._intake.topics, self._offline, self._on_ready)
        self._forecast: Forecast | None = None
        self._published_for: tuple[object, ...] | None = None
        self._settled_at = self._status_at = float("inf")
        self._republish = self._unsaved = self._status_stale = self._stopping = False

    def run(self) -> None:
        notifier = Notifier()
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, self._stop)
        # Ready even without a broker: waiting for one is part of the job.
        notifier.send("READY=1")
        while not self._stopping:
            self._turn()
            notifier.feed_watchdog()
        notifier.send("STOPPING=1")
        self._commit()
        self._bus.publish(self._topics["status"], self._offline)
        self._bus.close()
        log.info("stopped")

    def _stop(self, _signal: int, _frame: FrameType | None) -> None:
        self._stopping = True

    def _on_ready(self) -> None:
        self._republish = True
        self._settled_at = time.monotonic() + SETTLE_SECONDS

    def _turn(self) -> None:
        rejected = self._intake.rejected.total()
        for message in self._bus.receive(POLL_SECONDS):
            self._intake.take(message.topic, bytes(message.payload), bool(message.retain))
            self._unsaved = True
        self._status_stale |= self._intake.rejected.total() > rejected
        issued = self._clock.tick(self._bus.ready and time.monotonic() >= self._settled_at)
        crowded = self._bus.unacknowledged >= MOST_UNACKNOWLEDGED
        # An issue is saved before it is published, so that a crash can't unfreeze it.
        if issued or crowded or (self._unsaved and self._saver.has_allowance()):
            self._commit()
        if self._bus.ready:
            self._publish(issued)

    def _commit(self) -> None:
        failure = self._saver.failure
        self._saver.save(self._engine.drain())
        # Acknowledged even if the disk failed, or the broker would soon send nothing more.
        self._bus.acknowledge()
        self._unsaved = self._saver.failure is not None
        self._status_stale |= failure != self._saver.failure

    def _publish(self, issued: list[Forecast]) -> None:
        engine = self._engine
        for forecast in issued:
            log.info("issued tomorrow's forecast (%s)", forecast.mode)
            self._bus.publish(self._topics["day_ahead"], forecast.day_ahead_payload())
            self._bus.publish(self._topics["forecast"], forecast.rolling_payload())
        if self._republish and engine.issues and not issued:
            self._bus.publish(
                self._topics["day_ahead"], engine.issues[max(engine.issues)].day_ahead
            )
        changed = self._republish or bool(issued)
        if engine.now is not None:
            inputs = (
                engine.timeline.slot_of(engine.now),
                engine.knowledge.runs.newest(engine.now),
                self._intake.accepted["weather_forecast"],
            )
            if changed or inputs != self._published_for:
                self._forecast, self._published_for, changed = engine.forecast(), inputs, True
                if not issued or issued[-1].issued != self._forecast.issued:
                    self._bus.publish(self._topics["forecast"], self._forecast.rolling_payload())
        wait = FASTEST_STATUS_SECONDS if self._status_stale else STATUS_SECONDS
        if changed or time.monotonic() - self._status_at >= wait:
            alarms = self._alarms | ({"disk": self._saver.failure} if self._saver.failure else {})
            status = online_status(engine, self._forecast, self._intake, alarms)
            self._bus.publish(self._topics["status"], status)
            self._status_at, self._status_stale = time.monotonic(), False
        self._republish = False


def run_daemon(site: Site, state: Path, model_required: bool) -> None:
    """Run until SIGTERM or SIGINT.

    Unless `model_required`, a bundle that is absent or unusable means a cold start.
    """
    alarms: dict[str, str] = {}
    model = Model.untrained(site)
    sources: list[Learned] = []
    if site.daemon.model and (model_required or site.daemon.model.exists()):
        try:
            model, sources = _load_model(site, site.daemon.model)
        except BundleError as error:
            if model_required:
                raise
            alarms["model"] = str(error)
            log.error("%s Starting without it.", error)
    with open_store(state, site, write=True) as store:
        engine = Engine(site, model, [*sources, store.load(model.id)])
        log.info("site %s, model %s, state in %s", site.site.id, model.id, state)
        Service(engine, store, alarms).run()


def _load_model(site: Site, path: Path) -> tuple[Model, list[Learned]]:
    bundle = read_bundle(path)
    return Model.from_bundle(site, bundle), [bundle.learned()]
