"""The runner, which keeps one site going beside others. Whatever befalls it, they go on."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.process.logs import about_site
from dayahead.daemon.service import Service
from dayahead.daemon.sinks.dispatcher import tell_readers_of_failure
from dayahead.daemon.sinks.metrics import MetricsFile
from dayahead.daemon.sinks.status_file import StatusFile
from dayahead.daemon.snapshot import Snapshot, offline_status
from dayahead.outputs.places import shared_topics
from dayahead.site import Site
from dayahead.store.folders import check_owner, other_owner
from dayahead.store.opening import InUse, in_use

# A site that can't start is tried this often. One whose loop has failed for longer starts afresh.
RETRY_SECONDS, FAILING_SECONDS = 60.0, 150.0

log = logging.getLogger(__name__)


class Runner:
    """The supervisor of one site file. `read` gives its site and state folder."""

    def __init__(
        self,
        path: Path,
        read: Callable[[Path], tuple[Site, Path]],
        fleet: Sequence["Runner"],
        model_required: bool = False,
    ) -> None:
        self.path, self._read, self._fleet = path, read, fleet
        self._model_required, self._name = model_required, str(path)
        self.service: Service | None = None
        self.failure: Exception | None = None
        self._retry_at = self._worked_at = 0.0

    @property
    def buses(self) -> Sequence[Bus]:
        return self.service.buses if self.service else ()

    def start(self) -> None:
        """Start the service from the site file as it is now, or leave why not in `failure`."""
        self._retry_at = time.monotonic() + RETRY_SECONDS
        try:
            site, state = self._read(self.path)
            self._refuse_a_double(site, "site.id", lambda each: each.site.id)
            self._name = site.site.id
            with about_site(self._name):
                self.service = self._started(site, state)
        except Exception as error:
            if str(error) != str(self.failure) and len(self._fleet) > 1:
                unforeseen = not isinstance(error, DayaheadError | OSError)
                with about_site(self._name):
                    log.error(
                        "can't start, and will try each minute: %s", error, exc_info=unforeseen
                    )
            self.failure = error
            return
        self.failure, self._worked_at = None, time.monotonic()
        self._compare_topics()
        self._join_portfolios()

    def turn(self) -> bool:
        if self.service is None:
            if time.monotonic() >= self._retry_at:
                self.start()
            return False
        with about_site(self._name):
            healthy = self.service.turn(self._peers() if self.service.site.net else ())
        if healthy:
            self._worked_at = time.monotonic()
        elif time.monotonic() - self._worked_at > FAILING_SECONDS:
            self.close()
            self.start()
        return healthy

    def close(self) -> None:
        service, self.service = self.service, None
        with about_site(self._name):
            try:
                if service:
                    service.close()
            except Exception:
                log.exception("it did not stop cleanly")

    def _peers(self) -> list[Snapshot]:
        return [each.service.snapshot for each in self._fleet if each.service and each is not self]

    def _started(self, site: Site, state: Path) -> Service:
        try:
            self._refuse_a_double(site, "mqtt.prefix", lambda each: each.prefix)
            self._refuse_a_double(site, "mqtt.client_id", lambda each: each.client_id)
            check_owner(state, site)
            return Service(site, state, self._model_required, len(self._fleet) == 1)
        except InUse:
            raise
        except Exception as error:
            _record_failure(site, state, error)
            raise

    def _refuse_a_double(self, site: Site, key: str, value_of: Callable[[Site], str]) -> None:
        for other in self._fleet:
            if other.service and value_of(other.service.site) == value_of(site):
                raise SiteError(
                    f"{other.path} and {self.path} have the same {key}; each needs its own."
                )

    def _join_portfolios(self) -> None:
        """Have each plant report to the portfolios that run it."""
        services = [each.service for each in self._fleet if each.service]
        portfolios = [(each.site, each.gathering) for each in services if each.gathering]
        for service in services:
            name = service.site.site.id
            ours = (to for site, to in portfolios if name in (p.site.id for p in site.own_plants))
            service.report_to(tuple(gathering.hear for gathering in ours))

    def _compare_topics(self) -> None:
        """Raise an alarm at each site that shares a topic which it needs for itself."""
        services = [each.service for each in self._fleet if each.service]
        shared = shared_topics([each.site for each in services])
        for service in services:
            service.alarms.pop("shared_topic", None)
            if problem := shared.get(service.site.site.id):
                service.alarms["shared_topic"] = problem


def _record_failure(site: Site, state: Path, error: Exception) -> None:
    """Say why a site didn't start, except in files that belong to another."""
    failed = Snapshot(site, status=offline_status(site, reason=str(error)))
    tell_readers_of_failure(failed, state)
    with suppress(DayaheadError, OSError):
        if not in_use(state):
            StatusFile(site, state).deliver(failed, Snapshot(site))
    with suppress(DayaheadError):
        if site.daemon.metrics_file or not other_owner(state, site):
            MetricsFile(site, state).deliver(failed, Snapshot(site))
