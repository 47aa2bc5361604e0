"""The WSGI application: it admits a request, finds its route, and sends the answer."""

import logging
import math
import os
import time
import zlib
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any

from dayahead.basics.errors import DayaheadError
from dayahead.daemon.process.memory import TIDIER
from dayahead.daemon.rate_limiter import CpuBudget
from dayahead.daemon.web.answers import Answer, Refusal
from dayahead.daemon.web.guard import Guard
from dayahead.daemon.web.routes import reads_state, route_of
from dayahead.daemon.web.sites import ShownSite
from dayahead.site.ports import WebSection

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    # A copy that was kept would pass for fresh.
    "Cache-Control": "no-store",
}
# Reading the state is dear. It has a budget of its own, so that it never holds up the live numbers.
ARCHIVE_BURST_SECONDS, ARCHIVE_SHARE = 3.0, 0.1
SMALLEST_PACKED_BYTES = 1000

log = logging.getLogger(__name__)


class Application:
    """Other threads may add to `sites`, and take from it."""

    def __init__(self, keys: WebSection) -> None:
        self.guard = Guard(keys)
        self.sites: dict[str, ShownSite] = {}
        # Why no site may be up to date, if there is a reason.
        self.problem: str | None = None
        self._archive_budget = CpuBudget(ARCHIVE_BURST_SECONDS, ARCHIVE_SHARE)

    def __call__(self, request: dict[str, Any], start: Callable[..., Any]) -> Iterable[bytes]:
        try:
            answer = self._answer(request)
        except Refusal as refusal:
            answer = refusal.answer
        except (DayaheadError, OSError) as error:
            answer = Answer.of({"error": str(error)}, HTTPStatus.SERVICE_UNAVAILABLE)
        except Exception:
            log.exception("the page failed at %.200r", request["PATH_INFO"])
            said = "That failed. The daemon's log says why."
            answer = Answer.of({"error": said}, HTTPStatus.INTERNAL_SERVER_ERROR)
        content, headers = answer.content, HEADERS | answer.headers
        if isinstance(content, bytes):
            takes_gzip = "gzip" in request.get("HTTP_ACCEPT_ENCODING", "")
            if takes_gzip and len(content) >= SMALLEST_PACKED_BYTES:
                content, headers["Content-Encoding"] = zlib.compress(content, wbits=31), "gzip"
            size, body = len(content), [content]
        else:
            size, body = content.seek(0, os.SEEK_END), request["wsgi.file_wrapper"](content)
            content.seek(0)
        headers |= {"Content-Type": answer.media_type, "Content-Length": str(size)}
        start(f"{answer.status.value} {answer.status.phrase}", [*headers.items()])
        return [] if request["REQUEST_METHOD"] == "HEAD" else body

    def _answer(self, request: dict[str, Any]) -> Answer:
        self.guard.admit(request)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            said = "Nothing can be changed here."
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, said, {"Allow": "GET, HEAD"})
        # WSGI gives a path's bytes as if they were Latin-1.
        path = request["PATH_INFO"].encode("latin-1").decode(errors="replace")
        answer = route_of(path, [*self.sites.values()], self.problem)
        return self._from_the_archive(answer) if reads_state(path) else answer()

    def _from_the_archive(self, answer: Callable[[], Answer]) -> Answer:
        if wait := math.ceil(self._archive_budget.wait_seconds):
            said = f"The forecast comes first. Ask again in {wait} s."
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, said, {"Retry-After": str(wait)})
        began = time.thread_time()
        try:
            return answer()
        finally:
            self._archive_budget.spend(time.thread_time() - began)
            TIDIER.ask()
