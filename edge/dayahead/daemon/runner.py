"""Keep one site running beside others. Whatever goes wrong with it, they go on."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.daemon.bus import Bus
from dayahead.daemon.logs import about_site
from dayahead.daemon.netting import Netting
from dayahead.daemon.service import Service
from dayahead.daemon.status import offline_status, write_status_files
from dayahead.site import Site
from dayahead.store.opening import InUse

# A site that can't start is tried this often. One whose loop has failed for longer starts afresh.
RETRY_SECONDS, FAILING_SECONDS = 60.0, 150.0

log = logging.getLogger(__name__)


class Runner:
    """`read` gives the site and its state folder. `fleet` is all the runners of this process."""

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
        self._netting: Netting | None = None
        self._retry_at = self._worked_at = 0.0

    @property
    def buses(self) -> Sequence[Bus]:
        return self.service.buses if self.service else ()

    def start(self) -> None:
        """If it can't, `failure` says why. The site file is read anew each time."""
        self._retry_at = time.monotonic() + RETRY_SECONDS
        try:
            site, state = self._read(self.path)
            self._refuse_a_double(site)
            self._name = site.site.id
            with about_site(self._name):
                self.service = _started(site, state, self._model_required, len(self._fleet) == 1)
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
        self._netting = Netting(self.service, self._running) if site.net else None

    def turn(self) -> bool:
        if self.service is None:
            if time.monotonic() >= self._retry_at:
                self.start()
            return False
        with about_site(self._name):
            healthy = self.service.turn()
            if self._netting:
                self._netting.turn()
        if healthy:
            self._worked_at = time.monotonic()
        elif time.monotonic() - self._worked_at > FAILING_SECONDS:
            self.close()
            self.start()
        return healthy

    def close(self) -> None:
        service, self.service, self._netting = self.service, None, None
        with about_site(self._name):
            try:
                if service:
                    service.close()
            except Exception:
                log.exception("it did not stop cleanly")

    def _running(self) -> list[Service]:
        return [each.service for each in self._fleet if each.service]

    def _refuse_a_double(self, site: Site) -> None:
        for other in self._fleet:
            if other.service and (key := _shared_key(site, other.service.site)):
                raise SiteError(
                    f"{other.path} and {self.path} have the same {key}; each needs its own."
                )


def _shared_key(site: Site, other: Site) -> str | None:
    pairs = {
        "site.id": (site.site.id, other.site.id),
        "mqtt.prefix": (site.prefix, other.prefix),
        "mqtt.client_id": (site.client_id, other.client_id),
    }
    return next((key for key, (ours, theirs) in pairs.items() if ours == theirs), None)


def _started(site: Site, state: Path, model_required: bool, alone: bool) -> Service:
    try:
        return Service(site, state, model_required, alone)
    except InUse:
        raise
    except Exception as error:
        # For `dayahead status`, and for Prometheus.
        with suppress(OSError):
            write_status_files(offline_status(site) | {"reason": str(error)}, site, state)
        raise
