"""The daemon's one loop, for any number of plants."""

import logging
import signal
import time
from collections.abc import Container, Sequence

from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.process.memory import TIDIER
from dayahead.daemon.process.notify import Notifier
from dayahead.daemon.runner import Runner

POLL_SECONDS = 0.25
SIGN_OF_LIFE_SECONDS = 5.0

log = logging.getLogger(__name__)


def run_sites(runners: Sequence[Runner]) -> None:
    """Run until SIGTERM or SIGINT."""
    notifier, stops = Notifier(), []
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda number, _frame: stops.append(number))
    # Ready even without a broker: waiting for one is part of the job.
    notifier.send("READY=1")
    stirring: Container[Bus] = ()
    all_due_at = 0.0
    while not stops:
        # A message for one site is no reason to turn them all.
        if all_due := not stirring or time.monotonic() >= all_due_at:
            all_due_at = time.monotonic() + POLL_SECONDS
        signed_at = time.perf_counter()
        for runner in runners:
            # When many sites close their day at once, a broker would take the rest for dead.
            if time.perf_counter() - signed_at > SIGN_OF_LIFE_SECONDS:
                signed_at = time.perf_counter()
                for bus in (bus for each in runners for bus in each.buses):
                    bus.show_life()
            due = all_due or any(bus in stirring for bus in runner.buses)
            # One site that fails is started again by itself, and is no reason to end the others.
            if due and runner.turn():
                notifier.feed_watchdog()
        TIDIER.tidy_if_asked()
        buses = (bus for runner in runners for bus in runner.buses)
        stirring = wait_for_traffic(buses, POLL_SECONDS)
    notifier.send("STOPPING=1")
    for runner in runners:
        runner.close()
    log.info("stopped")
