"""The dispatcher, which brings each snapshot to every sink and lets none hold up another."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from contextvars import copy_context
from threading import Thread

from dayahead.basics.errors import DayaheadError
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot

# The loop waits this long for a delivery, which keeps messages in order. It doesn't wait at all for
# a sink that has lately taken longer. One that takes the second has stalled.
PATIENCE_SECONDS, STALLED_SECONDS, CLOSING_SECONDS = 0.25, 10.0, 3.0
# A replay can issue forty day-aheads in one turn.
MOST_WAITING = 48

log = logging.getLogger(__name__)


class _Courier:
    """One sink's queue of snapshots, and the thread of the delivery that is under way."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        self.waiting: deque[Snapshot] = deque(maxlen=MOST_WAITING)
        self._messages: deque[Publication] = deque()
        self._delivered, self._thread = Snapshot(sink.site), Thread()
        self._began_at = self._took = 0.0
        self._failure: str | None = None
        self.broker_problem: str | None = None

    @property
    def is_busy(self) -> bool:
        return self._thread.is_alive()

    @property
    def problem(self) -> str | None:
        stalled = self.is_busy and time.perf_counter() - self._began_at > STALLED_SECONDS
        return f"this output has hung for over {STALLED_SECONDS:g} s" if stalled else self._failure

    def offer(self, snapshot: Snapshot) -> None:
        """Queue a snapshot. A sink that is behind skips all but the last with each day-ahead."""
        if self.waiting and self.waiting[-1].day_ahead == snapshot.day_ahead:
            self.waiting.pop()
        self.waiting.append(snapshot)

    def serve(self, bus: Bus) -> None:
        try:
            while self.waiting and not self.is_busy:
                if self.sink.is_due(self.waiting[0], self._delivered):
                    self._start(self.waiting.popleft())
                elif len(self.waiting) > 1:
                    self.waiting.popleft()
                else:
                    break  # it may yet fall due
            while self._messages:
                bus.publish(*self._messages.popleft())
            self.broker_problem = self.sink.tend()
        except Exception as error:
            self.waiting.clear()
            self._fail(error)

    def _start(self, new: Snapshot) -> None:
        self._began_at, slow = time.perf_counter(), self._took > PATIENCE_SECONDS
        # With the context, its log lines name the site. As a daemon, it can't block the exit.
        self._thread = Thread(target=copy_context().run, args=(self._deliver, new), daemon=True)
        self._thread.start()
        self._thread.join(0 if slow else PATIENCE_SECONDS)

    def _deliver(self, new: Snapshot) -> None:
        try:
            self._messages.extend(self.sink.deliver(new, self._delivered))
            self._delivered, self._failure = new, None
        except BaseException as error:
            self._fail(error)
        self._took = time.perf_counter() - self._began_at

    def _fail(self, error: BaseException) -> None:
        foreseen = isinstance(error, DayaheadError)
        if (failure := str(error) if foreseen else repr(error)) != self._failure and not foreseen:
            log.error("the output %s failed", self.sink.alarm, exc_info=error)
        self._delivered, self._failure = Snapshot(self.sink.site), failure


class Dispatcher:
    """A site's sinks. One that has failed is tried again, in full, with the next snapshot."""

    def __init__(self, sinks: Sequence[Sink], bus: Bus) -> None:
        self._couriers, self._bus = [_Courier(sink) for sink in sinks], bus
        self.buses = [sink.bus for sink in sinks if sink.bus]

    @property
    def alarms(self) -> dict[str, str]:
        found = [("broker", each.broker_problem) for each in self._couriers]
        found += [(each.sink.alarm, each.problem) for each in self._couriers]
        return {name: text for name, text in found if text}

    def offer(self, snapshot: Snapshot) -> None:
        for courier in self._couriers:
            courier.offer(snapshot)
        self.serve()

    def serve(self) -> None:
        """Start the deliveries that are due, and publish what has come of any."""
        for courier in self._couriers:
            courier.serve(self._bus)

    def close(self) -> None:
        deadline = time.perf_counter() + CLOSING_SECONDS
        while any(each.is_busy for each in self._couriers) and time.perf_counter() < deadline:
            time.sleep(0.01)
            self.serve()
        self.serve()
        for courier in self._couriers:
            courier.sink.close()
