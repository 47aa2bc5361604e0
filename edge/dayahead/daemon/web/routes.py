"""Every path that is answered. `page/openapi.json` describes those under `/api`."""

import json
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

from dayahead.basics.timeline import days_of_month
from dayahead.daemon.latest import Freshness
from dayahead.daemon.web.answers import JSON, Answer, Document, Refusal, Rows, not_found, rows_of
from dayahead.daemon.web.archive import Archive, opened
from dayahead.daemon.web.present import now_view
from dayahead.daemon.web.sites import OwnSite, ShownSite, worst_first
from dayahead.statement.tables import csv_rows

PAGE = Path(__file__).with_name("page")
MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".json": JSON,
    "": "text/plain; charset=utf-8",
}
# Only these can be served, so no path leads out of the folder.
FILES = {
    f"/{file.relative_to(PAGE).as_posix()}": file
    for file in PAGE.rglob("[!.]*")
    if file.is_file() and file.suffix in MEDIA_TYPES
}
FILES |= {"/": FILES["/index.html"], "/api/openapi.json": FILES.pop("/openapi.json")}
_PARTS = {
    "site": "[^/]+",
    "date": "20[0-9]{2}-[0-9]{2}-[0-9]{2}",
    "month": "20[0-9]{2}-[0-9]{2}",
    "number": "[0-9]{1,6}",
}


@dataclass
class Request:
    """What a path names. Each method raises Refusal if there is no such thing."""

    sites: list[ShownSite]
    problem: str | None
    parts: dict[str, str]

    def site(self) -> ShownSite:
        for each in self.sites:
            if each.id == self.parts["site"]:
                return each
        raise not_found("There is no such site here. /api/sites lists them.")

    def own_site(self) -> OwnSite:
        if not isinstance(site := self.site(), OwnSite):
            raise not_found("Only the site's own controller has that.")
        return site

    def running(self) -> "Request":
        """A stopped site's last forecast must not pass for its present one."""
        freshness, reason = self.site().now()[1]
        if freshness == Freshness.STOPPED:
            said = f"The site has stopped{f': {reason}' if reason else ''}."
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, said)
        return self

    def archive(self) -> AbstractContextManager[Archive]:
        site = self.own_site()
        return opened(site.state, site.latest.edition.snapshot)

    def day(self) -> int:
        try:
            return date.fromisoformat(
                self.parts.get("date") or f"{self.parts['month']}-01"
            ).toordinal()
        except ValueError:
            raise not_found("There is no such date.") from None

    def month(self) -> range:
        return days_of_month(date.fromordinal(self.day()))

    def table(self, rows: Rows, name: str) -> Answer:
        return Answer.of_rows(rows, "_".join([*self.parts.values(), f"{name}.csv"]))


def _health(request: Request) -> Answer:
    states: dict[str, str] = {}
    # Two controllers on a broker may have one id, and then the worse counts.
    for row in worst_first(request.sites):
        states.setdefault(row["site"], row["state"])
    worst = "stopped" if request.problem else next(iter(states.values()), "starting")
    status = HTTPStatus.SERVICE_UNAVAILABLE if worst in ("stopped", "stale") else HTTPStatus.OK
    return Answer.of({"state": worst, "sites": states}, status)


def _sites(request: Request) -> Document:
    return {"sites": worst_first(request.sites), "problem": request.problem}


def _site_rows(found: Document) -> Rows:
    rows = [row | {"alarms": " ".join(a["name"] for a in row["alarms"])} for row in found["sites"]]
    return [[*row] for row in rows[:1]] + [[*row.values()] for row in rows]


def _status(request: Request) -> Answer:
    status, (freshness, reason) = request.site().now()
    if freshness == Freshness.STOPPED and status["state"] == "online":
        status = {key: status[key] for key in ("schema", "site")}
        status = {**status, "state": "offline", "reason": reason}
    return Answer.of(status)


def _forecast(request: Request) -> str:
    if payload := request.running().site().forecast_payload():
        return payload
    raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The site has no forecast yet.")


def _day_ahead(request: Request) -> str:
    if payload := request.own_site().latest.edition.snapshot.day_ahead:
        return payload
    raise not_found("No day-ahead has been issued yet.")


def _payload_rows(payload: str) -> Rows:
    """Each of a forecast's curves, with the quantiles beside the one that they are of."""
    found, columns = json.loads(payload), Document()
    for name in ("time", "value", "expected_output", "expected_export", "nomination"):
        columns |= {name: found[name]} if name in found else {}
        prefix = "" if name == "value" else f"{name}_"
        columns |= {prefix + level: kw for level, kw in found.get(f"{prefix}quantiles", {}).items()}
    return rows_of(columns)


def _now(request: Request) -> Document:
    snapshot = request.running().own_site().latest.edition.snapshot
    if not snapshot.forecast:
        raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The site has no forecast yet.")
    return now_view(snapshot, snapshot.forecast)


def _day(request: Request) -> Document:
    with request.archive() as archive:
        return archive.day(request.day())


def _issue(request: Request) -> Answer:
    with request.archive() as archive:
        return archive.issue_file(request.day(), int(request.parts["number"]))


def _month(request: Request) -> Answer:
    with request.archive() as archive:
        return Answer.of(archive.month(request.month()))


def _score_table(request: Request) -> Answer:
    with request.archive() as archive:
        return request.table(csv_rows(archive.statement(request.month())), "score")


def _issue_table(request: Request) -> Answer:
    with request.archive() as archive:
        return request.table(archive.issue_rows(request.month()), "nominations")


def _learning(request: Request) -> Document:
    with request.archive() as archive:
        return archive.learning()


def _learning_rows(found: Document) -> Rows:
    members = sorted({name for day in found["days"] for name in day["weights"]})
    keys = ["date", "model", "pattern", "expected_pattern"]
    rows = ([*map(day.get, keys), *map(day["weights"].get, members)] for day in found["days"])
    return [keys + members, *rows]


def _slot_rows(found: Document) -> Rows:
    return rows_of(found["slots"])


Route = Callable[[Request], Answer]
T = TypeVar("T", str, Document)


def _in_both_forms(
    path: str, view: Callable[[Request], T], rows: Callable[[T], Rows]
) -> dict[str, Route]:
    def as_json(request: Request) -> Answer:
        found = view(request)
        return Answer(found.encode()) if isinstance(found, str) else Answer.of(found)

    name = path.rpartition("/")[2].replace("{date}", "slots")
    return {path: as_json, f"{path}.csv": lambda request: request.table(rows(view(request)), name)}


LIVE_ROUTES: dict[str, Route] = {
    "/api/health": _health,
    **_in_both_forms("/api/sites", _sites, _site_rows),
    "/api/sites/{site}/status": _status,
    **_in_both_forms("/api/sites/{site}/forecast", _forecast, _payload_rows),
    **_in_both_forms("/api/sites/{site}/day-ahead", _day_ahead, _payload_rows),
    **_in_both_forms("/api/sites/{site}/now", _now, _slot_rows),
}
ARCHIVE_ROUTES: dict[str, Route] = {
    **_in_both_forms("/api/sites/{site}/days/{date}", _day, _slot_rows),
    "/api/sites/{site}/days/{date}/nominations/{number}.csv": _issue,
    "/api/sites/{site}/months/{month}": _month,
    "/api/sites/{site}/months/{month}.csv": _score_table,
    "/api/sites/{site}/months/{month}/nominations.csv": _issue_table,
    **_in_both_forms("/api/sites/{site}/learning", _learning, _learning_rows),
}
_GROUPS = {name: f"(?P<{name}>{pattern})" for name, pattern in _PARTS.items()}
_PATTERNS = {
    path: re.compile(path.replace(".", r"\.").format_map(_GROUPS))
    for path in LIVE_ROUTES | ARCHIVE_ROUTES
}


def route_of(path: str, sites: list[ShownSite], problem: str | None) -> Callable[[], Answer]:
    """What makes the answer. Raises Refusal."""
    if file := FILES.get(path):
        return partial(Answer, file.read_bytes(), MEDIA_TYPES[file.suffix])
    for template, route in (LIVE_ROUTES | ARCHIVE_ROUTES).items():
        if found := _PATTERNS[template].fullmatch(path):
            return partial(route, Request(sites, problem, found.groupdict()))
    raise not_found("There is nothing here. /api/openapi.json lists what there is.")


def reads_state(path: str) -> bool:
    return any(_PATTERNS[template].fullmatch(path) for template in ARCHIVE_ROUTES)
