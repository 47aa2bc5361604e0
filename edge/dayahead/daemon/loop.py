"""The daemon's one loop, for any number of plants."""

import logging
import signal
from collections.abc import Sequence
from typing import Protocol

from dayahead.daemon.bus import Bus, wait_for_traffic
from dayahead.daemon.notify import Notifier

POLL_SECONDS = 0.25

log = logging.getLogger(__name__)


class Task(Protocol):
    @property
    def buses(self) -> Sequence[Bus]: ...

    def turn(self) -> bool:
        """Do what is due. False if something unforeseen went wrong."""

    def close(self) -> None: ...


def run_services(services: Sequence[Task]) -> None:
    """Run until SIGTERM or SIGINT."""
    notifier, stops = Notifier(), []
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda number, _frame: stops.append(number))
    # Ready even without a broker: waiting for one is part of the job.
    notifier.send("READY=1")
    while not stops:
        healthy = [service.turn() for service in services]
        if all(healthy):
            notifier.feed_watchdog()
        buses = [bus for service in services for bus in service.buses]
        # A backlog's end is a pause, which no traffic announces.
        wait_for_traffic(buses, POLL_SECONDS / (10 if any(b.in_backlog for b in buses) else 1))
    notifier.send("STOPPING=1")
    for service in services:
        service.close()
    log.info("stopped")
