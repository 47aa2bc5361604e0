"""One plant's turn of the loop: receive, learn, save, acknowledge, publish."""

import logging
import time
from datetime import date
from pathlib import Path

from dayahead.basics.errors import BundleError
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.bus import Bus
from dayahead.daemon.choosing import Loaded, first_model
from dayahead.daemon.clocks import DataClock, SystemClock
from dayahead.daemon.intake import Intake
from dayahead.daemon.memory import give_back, unmap_start_up_code
from dayahead.daemon.prompter import Prompter
from dayahead.daemon.publisher import Publisher
from dayahead.engine import Engine, Forecast
from dayahead.site import Site
from dayahead.store.keeper import Keeper
from dayahead.store.models import Shelf

RESET_REQUEST = "reset.request"
# How long retained weather gets to arrive before a missed issue is made up.
SETTLE_SECONDS = 1.0
# With no broker for this long, forecasts are issued all the same, to go out when it is back.
LONGEST_WAIT_SECONDS = 600.0
# mosquitto stops sending at 20 unacknowledged messages.
MOST_UNACKNOWLEDGED = 20
MOST_UNSAVED = 20_000
# Messages that come now and then are saved at once. A steady stream uses up the allowance, and
# is then saved in batches, which spares the flash.
COMMIT_BURST, COMMITS_A_SECOND = 200, 1 / 30

log = logging.getLogger(__name__)


class Service:
    def __init__(self, site: Site, state: Path, model_required: bool = False) -> None:
        self._site, self.state = site, state
        self._keeper, self._shelf = Keeper(state, site), Shelf(state)
        self._keeper.claim()
        loaded = first_model(site, self._shelf, model_required)
        self._shelf_seen = self._shelf.changed_at()
        self._alarms = {"model": loaded.problem} if loaded.problem else {}
        self._clock = (DataClock if site.daemon.clock == "data" else SystemClock)(
            self._engine_for(loaded)
        )
        self._intake = Intake(self._clock)
        self._bus = Bus(
            site.mqtt, self._intake.topics, site.mqtt.client_id or f"dayahead-{site.site.id}"
        )
        self._bus.optional = site.topics["provider"], f"{site.topics['provider']}/+"
        self._bus.on_ready = self._on_ready
        self._publisher = Publisher(site, state, self._bus, self._intake)
        self._prompter = Prompter(self._intake.mappers)
        self._listener: Bus | None = None
        self._commits = Allowance(COMMIT_BURST, COMMITS_A_SECOND)
        self._settled_at = time.monotonic() + LONGEST_WAIT_SECONDS
        self._look_at, self._unsaved = 0.0, 0
        del loaded
        give_back(collect=False)
        unmap_start_up_code()

    @property
    def engine(self) -> Engine:
        return self._clock.engine

    @property
    def forecast(self) -> Forecast | None:
        """The latest that went out."""
        return self._publisher.forecast

    @property
    def buses(self) -> list[Bus]:
        node = self._publisher.node
        return [*self._sources, node.bus] if node else self._sources

    @property
    def _sources(self) -> list[Bus]:
        return [self._bus, self._listener] if self._listener else [self._bus]

    def turn(self) -> bool:
        """False if something unforeseen went wrong, which the watchdog should get to know."""
        try:
            self._turn()
        except Exception as error:
            log.exception("the loop failed")
            self._alarms["fault"] = repr(error)
            return False
        self._alarms.pop("fault", None)
        return True

    def close(self) -> None:
        self._commit()
        self._publisher.close()
        for bus in self._sources:
            bus.close()
        self._keeper.tidy(stopping=True)
        self._keeper.close()

    def _engine_for(self, loaded: Loaded) -> Engine:
        log.info("site %s, model %s, state in %s", self._site.site.id, loaded.model.id, self.state)
        return Engine(
            self._site, loaded.model, [*loaded.sources, self._keeper.load(loaded.model.id)]
        )

    def _on_ready(self) -> None:
        self._publisher.republish()
        self._settled_at = time.monotonic() + SETTLE_SECONDS

    def _turn(self) -> None:
        bus, keeper, now = self._bus, self._keeper, time.monotonic()
        for source in self._sources:
            messages = source.receive()
            # While the listener has the live messages, the session's own are the same ones, later.
            old = source.in_backlog or (source is bus and self._listener is not None)
            for message in messages:
                self._intake.take(
                    message.topic, bytes(message.payload), old or message.retain or message.dup
                )
            self._unsaved += len(messages)
        self._prompter.prompt(self._listener or bus)
        issued = self._clock.tick(now >= self._settled_at and not bus.in_backlog)
        urgent = (
            bus.unacknowledged >= (1 if bus.in_backlog else MOST_UNACKNOWLEDGED)
            or self._unsaved > MOST_UNSAVED
        )
        if keeper.failing:
            due = keeper.may_try
        else:
            # An issue is saved before it is published, so that a crash can't unfreeze it.
            due = bool(issued or urgent or (self._unsaved and self._commits.spend()))
        if due:
            self._commit()
        if urgent:
            self._commits.start_over()  # or a second commit would soon follow this one
        if issued:
            self.engine.memory.library.cool(issued[-1].today)
            give_back()
        if now >= self._look_at:
            self._look_at = now + 1
            keeper.tidy()
            self._follow_requests()
        others = {"clock": self._clock.alarm, "broker": bus.problem}
        alarms = (
            self._alarms | keeper.alarms | {name: text for name, text in others.items() if text}
        )
        self._publisher.update(self._clock.engine, issued, alarms)

    def _commit(self) -> None:
        """While the disk refuses, nothing is acknowledged, so the broker keeps it all.

        The broker then soon stops sending, so a second connection, with no session, listens on.
        """
        if self._keeper.save(self._clock.engine.drain()):
            self._bus.acknowledge()
            self._unsaved = 0
            if self._listener:
                self._listener.close()
                self._listener = None
                self._bus.expect_backlog()
        elif self._keeper.failing and not self._listener:
            self._listener = Bus(self._site.mqtt, self._intake.topics)

    def _follow_requests(self) -> None:
        """Act on `dayahead model` and `dayahead reset`. Both restart the engine from the store."""
        request, changed_at = self.state / RESET_REQUEST, self._shelf.changed_at()
        if self._keeper.failing or (changed_at == self._shelf_seen and not request.exists()):
            return
        self._commit()
        if self._unsaved or self._keeper.failing:
            return
        self._shelf_seen = changed_at
        if request.exists():
            since = request.read_text(encoding="utf-8")
            try:
                count = self._keeper.forget_since(date.fromisoformat(since).toordinal())
                log.info("forgot what was learned from %d days since %s", count, since)
            finally:
                request.unlink()
        try:
            usable = self._shelf.record().usable
            if usable:
                loaded = Loaded.of(self._site, self._shelf.read(usable[-1].id))
            else:
                loaded = first_model(self._site, self._shelf, required=False)
        except BundleError as error:
            self._alarms["model"] = f"{error} The running model stays."
            return
        self._alarms.pop("model", None)
        self._clock.engine = self._engine_for(loaded)
        self._publisher.republish()
        give_back()
