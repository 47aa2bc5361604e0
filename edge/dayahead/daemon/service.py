"""One plant's turn of the loop: receive, learn, save, acknowledge, publish."""

import logging
import time
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

from dayahead.basics.errors import BundleError, StateError
from dayahead.basics.timeline import iso_day
from dayahead.daemon.allowance import Allowance
from dayahead.daemon.bus import Bus
from dayahead.daemon.choosing import Loaded, first_model
from dayahead.daemon.clocks import DataClock, SystemClock
from dayahead.daemon.day_ahead import Reviser
from dayahead.daemon.intake import Intake
from dayahead.daemon.memory import TIDIER
from dayahead.daemon.pacing import USUAL_WINDOW
from dayahead.daemon.publisher import Publisher
from dayahead.daemon.receiving import Receiver
from dayahead.daemon.requests import REISSUE, RESET, answer_if_asked
from dayahead.daemon.status import forget_status
from dayahead.engine import Engine, Forecast
from dayahead.site import Site
from dayahead.store.keeper import Keeper
from dayahead.store.models import Shelf

# How long retained weather gets to arrive before a missed issue is made up.
SETTLE_SECONDS = 1.0
# With no broker for this long, or no end to its backlog, forecasts are issued all the same.
LONGEST_WAIT_SECONDS = 600.0
# A backlog that lasts this long is an alarm.
NOTABLE_BACKLOG_SECONDS = 5.0
# A fault's alarm outlasts it by this long, so that one that comes and goes is seen.
FAULT_SECONDS = 60.0
MOST_UNSAVED = 20_000
# Messages that come now and then are saved at once. A steady stream uses up the allowance, and
# is then saved in batches, which spares the flash.
COMMIT_BURST, COMMITS_A_SECOND = 200, 1 / 30
# A fast stream that the broker keeps until it is saved waits this many times as long.
KEPT_STREAM_COST = 3
# With no messages, a commit still shows that the disk works, and how long the daemon listened.
HEARTBEAT_SECONDS = 120.0

log = logging.getLogger(__name__)


class Service:
    """`alarms` holds those that are not found anew in each turn.

    A site runs its graphs only now and then. So unless it is `alone` in its process, it unloads
    them after each turn, and all the sites' graphs use the same memory.
    """

    def __init__(
        self, site: Site, state: Path, model_required: bool = False, alone: bool = True
    ) -> None:
        self.site, self.state, self._alone = site, state, alone
        with ExitStack() as on_failure:
            self._keeper = on_failure.enter_context(closing(Keeper(state, site)))
            self._start(model_required)
            on_failure.pop_all()
        self._make_room()
        TIDIER.ask()

    def _start(self, model_required: bool) -> None:
        site, state = self.site, self.state
        self._keeper.claim()
        forget_status(state)
        self._shelf = Shelf(state)
        loaded = first_model(site, self._shelf, model_required, lazily=not self._alone)
        self._shelf_seen = self._shelf.changed_at()
        self.alarms = {"model": loaded.problem} if loaded.problem else {}
        self._live = site.daemon.clock == "system"
        self._clock = (SystemClock if self._live else DataClock)(self._engine_for(loaded))
        self._intake = Intake(self._clock)
        self._receiver = Receiver(site, state, self._intake)
        self._bus = bus = self._receiver.bus
        bus.on_ready = self._on_ready
        self._publisher, self._reviser = Publisher(site, state, bus, self._intake), Reviser()
        self._commits = Allowance(COMMIT_BURST, COMMITS_A_SECOND)
        self._committed_at = self._failed_at = time.monotonic()
        self._settled_at = time.monotonic() + LONGEST_WAIT_SECONDS
        self._look_at, self._unsaved = 0.0, 0
        # Issues that are made, and not yet published.
        self._issued: list[Forecast] = []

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
        return self._receiver.buses + ([node.bus] if node else [])

    def turn(self) -> bool:
        """False if something unforeseen went wrong, which the watchdog should get to know."""
        try:
            self._turn()
        except Exception as error:
            log.exception("the loop failed")
            self.alarms["fault"], self._failed_at = repr(error), time.monotonic()
            self._publisher.report_fault(self._all_alarms())
            return False
        finally:
            self._make_room()
        if time.monotonic() - self._failed_at > FAULT_SECONDS:
            self.alarms.pop("fault", None)
        return True

    def close(self) -> None:
        """Each step is taken, whatever became of the one before."""
        with ExitStack() as steps:
            steps.callback(self._keeper.close)
            steps.callback(self._keeper.tidy, stopping=True)
            steps.callback(self._receiver.close)
            steps.callback(self._publisher.close)
            self._commit()

    def _make_room(self) -> None:
        if not self._alone:
            self.engine.model.unload_graphs()

    def _engine_for(self, loaded: Loaded) -> Engine:
        log.info("model %s, state in %s", loaded.model.id, self.state)
        return Engine(
            self.site, loaded.model, [*loaded.sources, self._keeper.load(loaded.model.id)]
        )

    def _on_ready(self) -> None:
        self._publisher.republish()
        self._settled_at = time.monotonic() + SETTLE_SECONDS

    def _turn(self) -> None:
        bus, keeper = self._bus, self._keeper
        self._unsaved += self._receiver.receive()
        if time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + 1
            keeper.tidy()
            self._follow_requests()
        backlog = self._receiver.backlog_seconds
        waiting = backlog is not None and backlog < LONGEST_WAIT_SECONDS
        settled = time.monotonic() >= self._settled_at and not waiting
        self._issued += self._clock.tick(settled)
        if self._live and settled and bus.ready:
            runs = self._intake.accepted["weather_forecast"] + self._intake.accepted["provider"]
            self._issued += self._reviser.revised(self.engine, runs)
        self._commit_if_due()
        if self._issued:
            self.engine.memory.library.cool(self._issued[-1].today)
            TIDIER.ask()
        issued, self._issued = self._issued, []
        self._publisher.update(self.engine, issued, self._all_alarms(), waiting)

    def _all_alarms(self) -> dict[str, str]:
        bus, node = self._bus, self._publisher.node
        draining = (self._receiver.backlog_seconds or 0) > NOTABLE_BACKLOG_SECONDS
        found = {
            "clock": self._clock.problem,
            "broker": bus.problem or (node and node.problem),
            "backlog": "still reading what the broker has kept" if draining else None,
        }
        return self.alarms | self._keeper.alarms | {n: text for n, text in found.items() if text}

    def _commit_if_due(self) -> None:
        urgent = self._bus.held_up or self._unsaved > MOST_UNSAVED
        if self._keeper.failing:
            due = self._keeper.may_try
        else:
            # An issue is saved before it is published, so that a crash can't unfreeze it.
            waited = time.monotonic() - self._committed_at
            due = bool(self._issued) or urgent or waited >= HEARTBEAT_SECONDS
            if self._unsaved and not due:
                kept = USUAL_WINDOW <= self._unsaved <= self._bus.unacknowledged
                due = self._commits.spend(KEPT_STREAM_COST if kept else 1)
        if due:
            self._commit()
        if urgent:
            self._commits.start_over()  # or a second commit would soon follow this one

    def _commit(self) -> None:
        self._committed_at = time.monotonic()
        if self._keeper.blind and (unsaved := self._keeper.regain_sight()) is not None:
            unsaved += self.engine.drain()
            self._clock.engine = self._engine_for(first_model(self.site, self._shelf, False))
            self.engine.take_over(unsaved)
            self._publisher.republish()
        if self._keeper.save(self._clock.engine.drain()):
            self._unsaved = 0
            self._receiver.saved()
        elif self._keeper.failing:
            self._receiver.unsaved()

    def _follow_requests(self) -> None:
        """Act on `dayahead model`, `reset` and `reissue`."""
        if (changed_at := self._shelf.changed_at()) != self._shelf_seen and self._all_saved():
            self._shelf_seen = changed_at
            self._reload()
        answer_if_asked(self.state, RESET, self._reset)
        answer_if_asked(self.state, REISSUE, self._reissue)

    def _all_saved(self) -> bool:
        if not self._keeper.failing:
            self._commit()
        return not (self._unsaved or self._keeper.failing)

    def _reset(self, since: str) -> str:
        if not self._all_saved():
            raise StateError("Nothing was forgotten, since the state can't be saved.")
        count = self._keeper.forget_since(date.fromisoformat(since).toordinal())
        log.info("forgot what was learned from %d days since %s", count, since)
        self._reload()
        return str(count)

    def _reissue(self, _: str) -> str:
        if not (issued := self.engine.reissue()):
            due = self.site.forecast.issue_time
            raise StateError(f"Tomorrow's day-ahead is not out yet. It is due at {due:%H:%M}.")
        self._issued += issued
        self._commit()
        said = f"Replaced the day-ahead for {iso_day(issued[0].today + 1)} with revision "
        said += f"{issued[0].revision}, mode {issued[0].mode}."
        if problem := self._bus.problem if not self._bus.ready else self._bus.dropping:
            raise StateError(f"{said} But it has not gone out: {problem}")
        return said

    def _reload(self) -> None:
        """Start the engine again from the store, with the model that is now to run."""
        try:
            if usable := self._shelf.record().usable:
                loaded = Loaded.of(self.site, self._shelf.read(usable[-1].id))
            else:
                loaded = first_model(self.site, self._shelf, required=False)
        except BundleError as error:
            self.alarms["model"] = f"{error} The running model stays."
            return
        self.alarms.pop("model", None)
        self._clock.engine = self._engine_for(loaded)
        self._publisher.republish()
        TIDIER.ask()
