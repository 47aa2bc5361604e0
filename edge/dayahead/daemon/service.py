"""A site's service, and its turn of the loop: receive, learn, save, acknowledge, report."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from dayahead.basics.errors import BundleError, StateError
from dayahead.basics.timeline import iso_day
from dayahead.daemon.ingest.clocks import DataClock, SystemClock
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.ingest.receiver import Receiver
from dayahead.daemon.model_loading import LoadedModel, first_model, newest_model, running_model
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.mqtt.connection import Will
from dayahead.daemon.mqtt.pacing import USUAL_WINDOW
from dayahead.daemon.process.memory import TIDIER
from dayahead.daemon.rate_limiter import RateLimiter
from dayahead.daemon.reporter import FASTEST_STATUS_SECONDS, Reporter
from dayahead.daemon.requests import REISSUE, RESET, RESTORE, answer_if_asked
from dayahead.daemon.sinks.dispatcher import Dispatcher
from dayahead.daemon.sinks.status_file import StatusFile
from dayahead.daemon.snapshot import STATUS_SECONDS, Snapshot, offline_status
from dayahead.engine import Forecast
from dayahead.facts import SlotMeans
from dayahead.facts.nominations import Nomination
from dayahead.portfolio.choosing import engine_of
from dayahead.site import Site
from dayahead.store.ledger import ledger_of
from dayahead.store.models import ModelRegistry
from dayahead.store.resilient import ResilientStore

if TYPE_CHECKING:
    from dayahead.daemon.gathering import Gathering

# How long retained weather gets to arrive before a missed issue is made up.
SETTLE_SECONDS = 1.0
# With no broker for this long, or no end to its backlog, forecasts are issued all the same.
LONGEST_WAIT_SECONDS = 600.0
# A backlog that lasts this long is an alarm.
NOTABLE_BACKLOG_SECONDS = 5.0
# A fault's alarm outlasts it by this long, so that one that comes and goes is seen.
FAULT_SECONDS = 60.0
MOST_UNSAVED = 20_000
# Messages that come now and then are saved at once. A steady stream uses up the burst, and is
# then saved in batches, which spares the flash.
COMMIT_BURST, COMMITS_A_SECOND = 200, 1 / 30
# A fast stream that the broker keeps until it is saved waits this many times as long.
KEPT_STREAM_COST = 3
# With no messages, a commit still shows that the disk works, and how long the daemon listened.
HEARTBEAT_SECONDS = 120.0

log = logging.getLogger(__name__)


class Service:
    """One running site, and the owner of its engine. The other parts are lent it, call by call.

    A site runs its graphs only now and then, so it unloads them after each turn. Unless it is
    `alone` in its process, it doesn't try them at the start either.
    """

    def __init__(
        self, site: Site, state: Path, model_required: bool = False, alone: bool = True
    ) -> None:
        self.site, self.state, self._alone = site, state, alone
        with ExitStack() as on_failure:
            self._store = on_failure.enter_context(closing(ResilientStore(state, site)))
            self._start(model_required)
            on_failure.pop_all()
        self._make_room()

    def _start(self, model_required: bool) -> None:
        site, state = self.site, self.state
        self._store.claim()
        # What a daemon left when it was killed says nothing of the one that now starts.
        StatusFile(site, state).remove()
        self._registry = ModelRegistry(state)
        # Those that are not found anew in each turn.
        self.alarms: dict[str, str] = {}
        self._start_engine(self._first_model(model_required))
        self._clock = SystemClock(self.engine) if site.daemon.clock == "system" else DataClock()
        self.gathering: Gathering | None = None
        if site.portfolio:
            from dayahead.daemon import gathering

            self.gathering = gathering.Gathering(site)
        on_report = self.gathering.receive if self.gathering else None
        self._intake = intake = Intake(site, self._clock, on_report)
        self._receiver = Receiver(self.engine, state, intake)
        self._bus = bus = self._receiver.bus
        bus.on_ready, bus.echo = self._on_ready, site.topics["status"]
        bus.link.will = Will(site.topics["status"], json.dumps(offline_status(site)), retain=True)
        self._sinks = Dispatcher(site, state, bus)
        self._portfolios: Sequence[Callable[[Snapshot], None]] = ()
        self._reporter = Reporter(site, intake, self._offer)
        # A stop may have come between saving an issue and writing its file.
        now, issues = self.engine.now or 0, self.engine.gates.issued
        self._reporter.report_nominations([each for each in issues if each.times[-1] >= now])
        self._commits = RateLimiter(COMMIT_BURST, COMMITS_A_SECOND)
        self._committed_at = self._failed_at = time.monotonic()
        self._settled_at = time.monotonic() + LONGEST_WAIT_SECONDS
        self._look_at, self._unsaved = 0.0, 0
        # Issues that are made, and not yet published.
        self._issued: list[Forecast] = []

    def _first_model(self, required: bool = False) -> LoadedModel:
        loaded = first_model(self.site, self._registry, required, lazily=not self._alone)
        self._registry_seen = self._registry.changed_at()
        self.alarms.pop("model", None)
        self.alarms |= {"model": loaded.problem} if loaded.problem else {}
        return loaded

    def _start_engine(self, loaded: LoadedModel) -> None:
        log.info("model %s, state in %s", loaded.model.id, self.state)
        sources = [*loaded.sources, self._store.load(loaded.model.id)]
        self.engine, self._revised_at = engine_of(self.site, loaded.model, sources), -1
        # The day as of which the finished ones were scored, or None if that is to be done again.
        self._scored_on: int | None = None
        TIDIER.ask()

    @property
    def snapshot(self) -> Snapshot:
        return self._reporter.snapshot

    @property
    def buses(self) -> list[Bus]:
        return self._receiver.buses + self._sinks.buses

    def report_to(self, portfolios: Sequence[Callable[[Snapshot], None]]) -> None:
        """Give every snapshot, from the present one on, to these portfolios of the same process."""
        if portfolios != self._portfolios:
            self._portfolios, self._scored_on = portfolios, None
            for hear in portfolios:
                hear(self.snapshot)

    def turn(self, peers: Sequence[Snapshot] = ()) -> bool:
        """Do what is due. False if that or the site's own topics failed, for the watchdog."""
        try:
            self._reporter.report_peers(peers)
            self._turn()
        except Exception as error:
            log.exception("the loop failed")
            self.alarms["fault"], self._failed_at = repr(error), time.monotonic()
            self._reporter.report_fault(self._all_alarms())
            return False
        finally:
            self._sinks.serve()
            self._make_room()
        if time.monotonic() - self._failed_at > FAULT_SECONDS:
            self.alarms.pop("fault", None)
        return self._sinks.alarms.keys().isdisjoint(("topics", "status_topic"))

    def close(self) -> None:
        """Stop. Each step is taken, whatever became of the one before."""
        with ExitStack() as steps:
            steps.callback(self._store.close)
            steps.callback(self._store.tidy, stopping=True)
            steps.callback(self._receiver.close)
            steps.callback(self._sinks.close)
            steps.callback(self._reporter.report_stop)
            self._commit()

    def _offer(self, snapshot: Snapshot) -> None:
        self._sinks.serve(snapshot)
        for hear in self._portfolios:
            hear(snapshot)

    def _make_room(self) -> None:
        if self.engine.model.unload_graphs():
            TIDIER.ask()

    def _on_ready(self) -> None:
        self._reporter.resend()
        self._settled_at = time.monotonic() + SETTLE_SECONDS

    def _turn(self) -> None:
        self._unsaved += self._receiver.receive(self.engine)
        if time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + 1
            self._store.tidy()
            self._follow_requests()
        backlog = self._receiver.backlog_seconds
        draining = backlog is not None and backlog < LONGEST_WAIT_SECONDS
        if plants := self.gathering:
            self._issued += plants.feed(self.engine, now := self._clock.now(self.engine))
            if plants.starting or plants.holds(self.engine, now):
                return
        settled = time.monotonic() >= self._settled_at and not draining
        self._issued += self._clock.tick(self.engine, settled)
        live, issue = self.site.daemon.clock == "system", self.engine.todays_issue
        # A day-ahead that was made up after its time is replaced if better inputs come.
        revisable = live and settled and self._bus.ready and issue and issue.late
        if revisable and self.engine.version != self._revised_at:
            self._issued += self.engine.reissue(only_if_better=True)
            self._revised_at = self.engine.version
        if self._intake.reissue_asked:
            self._intake.reissue_asked = False
            self._issued += self.engine.reissue()
        self._commit_if_due()
        self._score_if_due()
        self._report(draining)

    @property
    def _is_unscored(self) -> bool:
        now = self.engine.now
        return now is not None and self._scored_on != self.site.timeline.day_of(now)

    def _score_if_due(self) -> None:
        """The status's score is that of `dayahead score`, so is read from the store."""
        if self._is_unscored and not self._store.failing:
            self._scored_on = self.site.timeline.day_of(self.engine.now or 0)
            report = self._reporter.report_finished_days
            is_summed = bool(self._portfolios or self.site.outputs.portfolio)
            self._store.read(lambda store: report(self.engine, ledger_of(store), is_summed))

    def _report(self, draining: bool) -> None:
        engine, bus, reporter, issued = self.engine, self._bus, self._reporter, None
        while self._issued:
            reporter.report_issue(engine, issued := self._issued.pop(0))
            engine.memory.library.cool(issued.today)
            TIDIER.ask()
        rushed = bus.behind and not issued and reporter.status_age < FASTEST_STATUS_SECONDS
        # While a forecast would be overtaken at once, it is held back.
        held = draining or rushed or not (bus.ready or bus.problem)
        if not held and bus.dropping and reporter.status_age >= STATUS_SECONDS:
            reporter.resend()  # the ACL may have been mended
        # But the first one beats the broker's copy, whatever may yet come.
        first = engine.now is not None and self.snapshot.forecast is None
        if not held or (first and bus.ready and bus.seems_drained):
            reporter.report_forecast(engine)
            if held:
                reporter.resend()
        if (alarms := self._all_alarms()) or not held:
            reporter.report_status(engine, alarms)

    def _all_alarms(self) -> dict[str, str]:
        draining = (self._receiver.backlog_seconds or 0) > NOTABLE_BACKLOG_SECONDS
        found = {
            "clock": self._clock.problem,
            "broker": self._bus.problem,
            "modbus_input": self._receiver.devices.alarm(self.engine),
            "plant_reports": self.gathering.problem if self.gathering else None,
            "backlog": "still reading what the broker has kept" if draining else None,
        }
        alarms = self._sinks.alarms | self._intake.alarms | self.alarms | self._store.alarms
        return alarms | {name: text for name, text in found.items() if text}

    def _commit_if_due(self) -> None:
        urgent = self._bus.held_up or self._unsaved > MOST_UNSAVED
        if self._store.failing:
            due = self._store.may_try
        else:
            # An issue is saved before it is published, so that a crash can't unfreeze it.
            waited = time.monotonic() - self._committed_at
            due = self.engine.has_unsaved_days_or_issues or urgent or waited >= HEARTBEAT_SECONDS
            if self._unsaved and not due:
                kept = USUAL_WINDOW <= self._unsaved <= self._bus.unacknowledged
                due = self._commits.allows(KEPT_STREAM_COST if kept else 1)
        if due:
            self._commit()
        if urgent:
            self._commits.start_over()  # or a second commit would soon follow this one

    def _commit(self) -> None:
        self._committed_at = time.monotonic()
        if self._store.loaded_partly and (unsaved := self._store.reopen()) is not None:
            unsaved += self.engine.drain()
            self._restart_engine(self._first_model())
            self.engine.take_over(unsaved)
        saved = self._store.save(facts := self.engine.drain())
        self._reporter.report_nominations([each for each in facts if isinstance(each, Nomination)])
        if any(isinstance(each, SlotMeans) for each in facts):
            self._scored_on = None
        if saved:
            self._unsaved = 0
            self._receiver.saved()
        elif self._store.failing:
            self._receiver.unsaved()

    def _follow_requests(self) -> None:
        """Act on `dayahead model`, `reset`, `reissue` and `restore`."""
        if (changed_at := self._registry.changed_at()) != self._registry_seen and self._all_saved():
            self._registry_seen = changed_at
            if loaded := self._newest_model():
                self._restart_engine(loaded)
        answer_if_asked(self.state, RESET, self._reset)
        answer_if_asked(self.state, REISSUE, self._reissue)
        answer_if_asked(self.state, RESTORE, self._restore)

    def _all_saved(self) -> bool:
        if not self._store.failing:
            self._commit()
        return not (self._unsaved or self._store.failing)

    def _reset(self, since: str) -> str:
        if not self._all_saved():
            raise StateError("Nothing was forgotten, since the state can't be saved.")
        count = self._store.forget_since(date.fromisoformat(since).toordinal())
        log.info("forgot what was learned from %d days since %s", count, since)
        self._restart_engine(self._newest_model() or running_model(self.engine, self._registry))
        return str(count)

    def _restore(self, name: str) -> str:
        if not self._all_saved():
            raise StateError("Nothing was restored, since the state can't be saved.")
        try:
            said = self._store.restore(name)
        finally:
            # Also after a failure, since the engine must agree with whatever is in place.
            self._restart_engine(self._first_model())
            # As at a start, the retained weather gets to come before a missed issue is made up.
            self._bus.link.reconnect()
            self._settled_at = time.monotonic() + LONGEST_WAIT_SECONDS
        log.info("restored a backup")
        return "\n".join([*said, "The daemon now forecasts from it."])

    def _reissue(self, _: str) -> str:
        if not (issued := self.engine.reissue()):
            due = self.site.forecast.issue_time
            raise StateError(f"Tomorrow's day-ahead is not out yet. It is due at {due:%H:%M}.")
        self._issued += issued
        self._commit()
        said = f"Replaced the day-ahead for {iso_day(issued[0].today + 1)} with revision "
        said += f"{issued[0].revision}, mode {issued[0].mode}."
        problem = self._bus.dropping if self._bus.ready else self._bus.problem
        if problem := problem or self._sinks.alarms.get("topics"):
            raise StateError(f"{said} But it has not gone out: {problem}")
        return said

    def _newest_model(self) -> LoadedModel | None:
        """The model that is now to run, or None and an alarm if it can't."""
        self.alarms.pop("model", None)
        try:
            return newest_model(self.site, self._registry)
        except BundleError as error:
            self.alarms["model"] = f"{error} The running model stays."
            return None

    def _restart_engine(self, loaded: LoadedModel) -> None:
        self._start_engine(loaded)
        self._reporter.resend()
