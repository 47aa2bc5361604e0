"""The reporter, which decides when a site has a new snapshot, and makes it."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from dayahead.basics.timeline import iso_time
from dayahead.daemon.health.alarms import Watch
from dayahead.daemon.health.status import online_status
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.snapshot import STATUS_SECONDS, Snapshot, offline_status
from dayahead.engine import Engine, Forecast
from dayahead.facts.nominations import Nomination
from dayahead.site import Site
from dayahead.slots.weather import Weather
from dayahead.statement.ledger import Ledger
from dayahead.statement.scoring import Figures, recent_error

FASTEST_STATUS_SECONDS = 1.0
# A folder that can't be written still gets so many of the latest issues, once it can.
MOST_NOMINATIONS = 200

log = logging.getLogger(__name__)


class Reporter:
    """The maker of a site's snapshots. Each goes to `offer`, and `snapshot` is the latest."""

    def __init__(self, site: Site, intake: Intake, offer: Callable[[Snapshot], None]) -> None:
        self._intake, self._offer, self._watch = intake, offer, Watch()
        self.snapshot, self._epoch = Snapshot(site), 1
        # The engine's version in the snapshot's forecast, or None if a new one is due regardless.
        self._version: int | None = None
        # What in the last status would soon call for another if it changed, or None if one is due.
        self._news: object = None
        self._status_at = -float("inf")
        self._error: Figures | None = None

    @property
    def status_age(self) -> float:
        return time.monotonic() - self._status_at

    def resend(self) -> None:
        """Have the next forecast made afresh, and everything go out again with it."""
        self._version, self._epoch = None, self._epoch + 1

    def report_issue(self, engine: Engine, issued: Forecast) -> None:
        revision = f", revision {issued.revision}" * bool(issued.revision)
        log.info("issued tomorrow's forecast (%s%s)", issued.mode, revision)
        self._report(engine, issued, issued.day_ahead_payload())

    def report_nominations(self, issues: Sequence[Nomination]) -> None:
        """Add new issues, and withdraw those that have become void."""
        if self.snapshot.site.nomination and issues:
            known = {each.identity: each for each in (*self.snapshot.nominations, *issues)}
            self._next(
                nominations=[each for each in known.values() if not each.void][-MOST_NOMINATIONS:]
            )
            self._news = None

    def report_finished_days(self, engine: Engine, ledger: Ledger, is_summed: bool) -> None:
        """Score the last days, for the status; and for a portfolio, tell of them."""
        today = engine.timeline.day_of(engine.now or 0)
        self._error, self._news = recent_error(ledger, engine.kind, today), None
        if is_summed:
            from dayahead.portfolio.reports import days_report  # few sites need it

            self._next(days=days_report(ledger, engine.kind, engine.learning.outcomes, today))

    def report_forecast(self, engine: Engine) -> None:
        """Make a new forecast if the inputs have changed."""
        if engine.version == self._version:
            return
        forecast = None if engine.now is None else engine.forecast(lean=True)
        if forecast and forecast.has_basis:
            frozen = engine.issues[max(engine.issues)].day_ahead if engine.issues else None
            self._report(engine, forecast, frozen)
        else:
            self._next(epoch=self._epoch)
        self._version, self._news = engine.version, None

    def report_status(self, engine: Engine, alarms: dict[str, str]) -> None:
        """Make a new status if it is due. `alarms` are those that don't follow from the engine."""
        intake, forecast, old = self._intake, self.snapshot.forecast, self.snapshot.alarms
        alarms = alarms | self._watch.urgent_alarms(engine, forecast)
        news = intake.rejected.total(), len(intake.accepted), alarms
        wait = STATUS_SECONDS if news == self._news else FASTEST_STATUS_SECONDS
        if self._news and self.status_age < wait:
            return
        raised = alarms | self._watch.alarms(engine, forecast, intake.meter_log)
        for name in raised.keys() - old.keys():
            log.warning("alarm %s: %s", name, raised[name])
        for name in old.keys() - raised.keys():
            log.info("alarm %s has cleared", name)
        self._news, self._status_at = news, time.monotonic()
        status = online_status(engine, forecast, intake, raised, self._error)
        self._next(status=status, metered=_metered(engine))

    def report_fault(self, alarms: dict[str, str]) -> None:
        """Add to the last status. The engine may be what fails, so it is asked nothing."""
        self._news, last = None, self.snapshot
        if "fault" not in last.alarms or self.status_age >= STATUS_SECONDS / 4:
            self._status_at = time.monotonic()
            status = last.status or offline_status(last.site, reason=f"it fails: {alarms['fault']}")
            news = {"alarms": {**last.alarms, **alarms}, "sent": iso_time(time.time())}
            self._next(status={**status, **news})

    def report_peers(self, peers: Sequence[Snapshot]) -> None:
        known = [(peer.site.site.id, peer.forecast) for peer in self.snapshot.peers]
        if [(peer.site.site.id, peer.forecast) for peer in peers] != known:
            self._next(peers=[peer.replacing(peers=()) for peer in peers])

    def report_stop(self) -> None:
        self._next(status=offline_status(self.snapshot.site))

    def _report(self, engine: Engine, forecast: Forecast, day_ahead: str | None) -> None:
        kept: dict[str, Any] = {"issues": engine.issues, "outcomes": engine.learning.outcomes}
        kept["metered"] = _metered(engine)
        self._next(forecast=forecast, day_ahead=day_ahead, epoch=self._epoch, **kept)

    def _next(self, **parts: Any) -> None:
        self.snapshot = self.snapshot.replacing(**parts)
        self._offer(self.snapshot)


def _metered(engine: Engine) -> dict[int, Weather]:
    """Only the page shows the meter, so no other site pays for working it out."""
    return engine.memory.open_slots(engine.now) if engine.site.web and engine.now else {}
