"""A site's latest snapshot, for the outputs that are asked for it, and whether it is fresh."""

import time
from enum import IntEnum
from typing import NamedTuple

from dayahead.daemon.snapshot import Snapshot
from dayahead.site import Site

# How long the loop may go without a turn, and a forecast may outlast its first slot.
HUNG_SECONDS, GRACE_SECONDS = 60.0, 180.0


class Freshness(IntEnum):
    """The numbers are those of the Modbus map, in which a register of zeros must not look sound."""

    STARTING, FRESH, STALE, STOPPED = range(4)


class Condition(NamedTuple):
    freshness: Freshness
    reason: str | None = None


class Edition(NamedTuple):
    """A snapshot, the count of forecasts up to it, and when it expires by the monotonic clock."""

    snapshot: Snapshot
    sequence: int = 0
    expires_at: float = 0.0


class Latest:
    """A sink writes it, and a server's threads read it. Each reads `edition` once for an answer."""

    def __init__(self, site: Site) -> None:
        self.edition = Edition(Snapshot(site))
        self._started_at = self._turned_at = time.perf_counter()

    @property
    def heartbeat(self) -> int:
        """Seconds from the start to the last turn of the site's loop."""
        return int(self._turned_at - self._started_at)

    def note_turn(self) -> None:
        self._turned_at = time.perf_counter()

    def take(self, new: Snapshot) -> None:
        old, sequence, expires_at = self.edition
        if (forecast := new.forecast) and forecast.issued != (old.forecast and old.forecast.issued):
            left = int(forecast.times[0]) + new.site.timeline.step - forecast.issued
            expires_at = time.monotonic() + left + GRACE_SECONDS
        self.edition = Edition(new, sequence + (forecast is not old.forecast), expires_at)

    def condition(self, edition: Edition) -> Condition:
        snapshot, status = edition.snapshot, edition.snapshot.status
        if status.get("state") == "offline":
            return Condition(Freshness.STOPPED, status.get("reason"))
        if (silent := time.perf_counter() - self._turned_at) > HUNG_SECONDS:
            return Condition(Freshness.STOPPED, f"its loop has hung for {silent:.0f} s")
        if not (snapshot.forecast and status):
            return Condition(Freshness.STARTING, "it has made no forecast yet")
        if time.monotonic() > edition.expires_at:
            waits = ", since no reading has moved its clock" * (
                snapshot.site.daemon.clock == "data"
            )
            return Condition(Freshness.STALE, f"it has made no forecast for this slot{waits}")
        return Condition(Freshness.FRESH)
