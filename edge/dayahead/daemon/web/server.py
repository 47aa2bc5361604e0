"""waitress, with bounds on what a reader can take of memory, time and the CPU.

One thread has the connections, and answers all that is quick. Another reads the state.
"""

import logging
import time
from collections import deque
from threading import Thread
from typing import Any

from waitress import wasyncore
from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer
from waitress.task import ThreadedTaskDispatcher, WSGITask

from dayahead.daemon.listening import WAITING_CONNECTIONS, listening_socket
from dayahead.daemon.rate_limiter import CpuBudget
from dayahead.daemon.web.application import Application
from dayahead.daemon.web.routes import reads_state
from dayahead.site.ports import Address

MOST_CONNECTIONS, LONGEST_HEAD_BYTES = 32, 8192
# From connecting to the end of the request, and to the end of the answer.
ASKING_SECONDS, ANSWERING_SECONDS = 5.0, 60.0
# While others wait for a place, one that has asked nothing for this long gives up its own.
CROWDED_SECONDS = 0.25
# What a reader has not yet taken of an answer waits in a file, beyond this much.
BUFFERED_BYTES = 32_000
BURST_SECONDS, CPU_SHARE = 0.5, 0.1

log = logging.getLogger(__name__)


class _LastTask(WSGITask):  # type: ignore[misc]
    """One request for each connection, so that none can queue up work or stay for good."""

    close_on_finish = True


class _Connection(HTTPChannel):  # type: ignore[misc]
    task_class = _LastTask

    def __init__(self, *arguments: Any, **more: Any) -> None:
        # waitress goes by the last byte, which a reader can put off, and by a clock that may jump.
        self.opened_at = time.perf_counter()
        super().__init__(*arguments, **more)

    @property
    def has_asked(self) -> bool:
        return bool(self.requests or self.close_when_flushed)


class _Server(TcpWSGIServer):  # type: ignore[misc]
    channel_class = _Connection

    def __init__(self, application: Application, address: Address) -> None:
        self._asked, slow_lane = deque[HTTPChannel](), ThreadedTaskDispatcher()
        self._polled: dict[int, Any] = {}
        opened = listening_socket(address, "web")
        settings = Adjustments(
            ident="dayahead",
            backlog=WAITING_CONNECTIONS,
            max_request_header_size=LONGEST_HEAD_BYTES,
            max_request_body_size=LONGEST_HEAD_BYTES,
            recv_bytes=2048,
            outbuf_overflow=BUFFERED_BYTES,
            log_socket_errors=False,
        )
        about = opened.family, opened.type, opened.proto, opened.getsockname()
        slow_lane.set_thread_count(1)
        super().__init__(application, self._polled, True, opened, slow_lane, settings, about, False)

    def add_task(self, task: Any) -> None:
        # The path as the application will get it. A malformed request has none.
        if reads_state("/" + getattr(task.requests[0], "path", "").lstrip("/")):
            super().add_task(task)
        else:
            self._asked.append(task)

    def readable(self) -> bool:
        return len(self._connections) < MOST_CONNECTIONS or self._least_deserving() is not None

    def handle_accept(self) -> None:
        if len(self._connections) >= MOST_CONNECTIONS and (leaving := self._least_deserving()):
            leaving.handle_close()
        else:
            super().handle_accept()

    def run(self) -> None:
        budget = CpuBudget(BURST_SECONDS, CPU_SHARE)
        while True:
            began = time.thread_time()
            try:
                self._turn()
            except Exception:
                log.exception("the page's server failed")
                time.sleep(1)
            # Python runs one thread at a time, so whatever this one takes, the forecast loses.
            budget.spend(time.thread_time() - began)
            time.sleep(budget.wait_seconds)

    @property
    def _connections(self) -> list[_Connection]:
        """Oldest first."""
        return [each for each in self._polled.values() if isinstance(each, _Connection)]

    def _turn(self) -> None:
        patience = 0 if self._asked else CROWDED_SECONDS if self._connections else ASKING_SECONDS
        wasyncore.poll2(patience, self._polled)
        for each in self._connections:
            allowed = ANSWERING_SECONDS if each.has_asked else ASKING_SECONDS
            if time.perf_counter() - each.opened_at > allowed:
                each.handle_close()
        if self._asked:
            self._asked.popleft().service()

    def _least_deserving(self) -> _Connection | None:
        """The oldest that is slow to ask, or to take its answer."""
        settled = time.perf_counter() - CROWDED_SECONDS
        slow = [
            each for each in self._connections if each.opened_at < settled and not each.requests
        ]
        return min(slow, key=lambda each: each.has_asked, default=None)


def serve(application: Application, address: Address) -> None:
    """Answer on this address until the process ends. Raises SiteError if it can't be had."""
    logging.getLogger("waitress").setLevel(logging.ERROR)
    Thread(target=_Server(application, address).run, name="web", daemon=True).start()
