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
        for service in services:
            # One site that fails is started again by itself, and is no reason to end the others.
            if service.turn():
                notifier.feed_watchdog()
        wait_for_traffic((bus for service in services for bus in service.buses), POLL_SECONDS)
    notifier.send("STOPPING=1")
    for service in services:
        service.close()
    log.info("stopped")
