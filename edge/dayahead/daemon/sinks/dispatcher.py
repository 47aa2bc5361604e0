"""The dispatcher, which brings each snapshot to every sink and lets none hold up another."""

import logging
import time
from collections import deque
from contextlib import ExitStack, suppress
from contextvars import copy_context
from pathlib import Path
from pkgutil import resolve_name
from threading import Thread

from dayahead.basics.errors import DayaheadError
from dayahead.basics.extras import needing_extra
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.sinks.attached import SERVED, SINKS
from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.site import Site

# The loop waits this long for a delivery, which keeps messages in order. It doesn't wait at all for
# a sink that has lately taken longer. One that takes the second has stalled.
PATIENCE_SECONDS, STALLED_SECONDS, CLOSING_SECONDS = 0.25, 10.0, 3.0
# A replay can issue forty day-aheads in one turn.
MOST_WAITING = 48

log = logging.getLogger(__name__)


class _Courier:
    """One sink, its queue of snapshots, and the thread of the delivery that is under way."""

    def __init__(self, place: str, site: Site, state: Path) -> None:
        self._place, self._site, self._state = place, site, state
        self.sink: Sink | None = None
        self._waiting = deque([Snapshot(site)], maxlen=MOST_WAITING)
        self._messages: deque[Publication] = deque()
        self._delivered, self.thread = self._waiting[0], Thread()
        self._began_at = self._took = 0.0
        self._failure: str | None = None
        self.broker_problem: str | None = None

    @property
    def problem(self) -> str | None:
        stalled = self.thread.is_alive() and time.perf_counter() - self._began_at > STALLED_SECONDS
        return f"this output has hung for over {STALLED_SECONDS:g} s" if stalled else self._failure

    def offer(self, snapshot: Snapshot) -> None:
        """Queue a snapshot. A sink that is behind skips all but the last with each day-ahead."""
        if self._waiting and self._waiting[-1].day_ahead == snapshot.day_ahead:
            self._waiting.pop()
        self._waiting.append(snapshot)

    def serve(self, bus: Bus) -> None:
        try:
            while self._waiting and not self.thread.is_alive():
                if self.sink is None:
                    with needing_extra():
                        sort = resolve_name(f"{__package__}.{self._place}")
                    self.sink = sort(self._site, self._state)
                elif self.sink.is_due(self._waiting[0], self._delivered):
                    self._start(self.sink, self._waiting.popleft())
                elif len(self._waiting) > 1:
                    self._waiting.popleft()
                else:
                    break  # it may yet fall due
            while self._messages:
                bus.publish(*self._messages.popleft())
            self.broker_problem = self.sink.tend() if self.sink else None
        except Exception as error:
            self._waiting.clear()
            self._fail(error)

    def _start(self, sink: Sink, new: Snapshot) -> None:
        self._began_at, slow = time.perf_counter(), self._took > PATIENCE_SECONDS
        # With the context, its log lines name the site. As a daemon, it can't block the exit.
        self.thread = Thread(target=copy_context().run, args=(self._run, sink, new), daemon=True)
        self.thread.start()
        self.thread.join(0 if slow else PATIENCE_SECONDS)

    def _run(self, sink: Sink, new: Snapshot) -> None:
        try:
            self._messages.extend(sink.deliver(new, self._delivered))
            self._delivered, self._failure = new, None
        except BaseException as error:
            self._fail(error)
        self._took = time.perf_counter() - self._began_at

    def _fail(self, error: BaseException) -> None:
        foreseen = isinstance(error, DayaheadError)
        if (failure := str(error) if foreseen else repr(error)) != self._failure and not foreseen:
            log.error("the output %s failed", self._place, exc_info=error)
        self._delivered, self._failure = Snapshot(self._site), failure


def tell_readers_of_failure(failed: Snapshot, state: Path) -> None:
    """Have the page and Modbus say that a site did not start, if it has them."""
    for place, has in map(SINKS.__getitem__, SERVED):
        with suppress(DayaheadError, ImportError):
            if has(failed.site):
                resolve_name(f"{__package__}.{place}")(failed.site, state).deliver(failed, failed)


class Dispatcher:
    """A site's sinks. One that has failed, even to start, is tried again with the next snapshot."""

    def __init__(self, site: Site, state: Path, bus: Bus) -> None:
        wanted = {alarm: place for alarm, (place, has) in SINKS.items() if has(site)}
        self._couriers = {alarm: _Courier(place, site, state) for alarm, place in wanted.items()}
        self._bus = bus

    @property
    def buses(self) -> list[Bus]:
        return [each.sink.bus for each in self._couriers.values() if each.sink and each.sink.bus]

    @property
    def alarms(self) -> dict[str, str]:
        found = [("broker", each.broker_problem) for each in self._couriers.values()]
        found += [(alarm, each.problem) for alarm, each in self._couriers.items()]
        return {alarm: text for alarm, text in found if text}

    def serve(self, snapshot: Snapshot | None = None) -> None:
        """Queue any new snapshot, start the deliveries that are due, and publish what they give."""
        for courier in self._couriers.values():
            if snapshot:
                courier.offer(snapshot)
            courier.serve(self._bus)

    def close(self) -> None:
        deadline = time.perf_counter() + CLOSING_SECONDS
        with ExitStack() as goodbyes:
            # Twice, for a delivery that is under way and the last one that waits behind it.
            for courier in [*self._couriers.values()] * 2:
                if courier.thread.is_alive():
                    courier.thread.join(deadline - time.perf_counter())
                courier.serve(self._bus)
            for sink in (each.sink for each in self._couriers.values() if each.sink):
                goodbyes.callback(sink.close)
