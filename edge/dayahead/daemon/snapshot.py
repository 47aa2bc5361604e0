"""The snapshot: all that an output may know of a site, frozen at one moment."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from dayahead.engine.forecast import Forecast
from dayahead.engine.payload import PAYLOAD_SCHEMA
from dayahead.facts import Issue, Outcome
from dayahead.facts.frozen import frozen
from dayahead.facts.nominations import Nomination
from dayahead.facts.reports import PlantDays
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site

# A running site has a new status at least this often. Its file is rewritten every third time or
# sooner, so a status that is as old as the second is no longer true.
STATUS_SECONDS, STALE_SECONDS = 60.0, 300

Status = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A site's forecast, issues, status and alarms. What hasn't changed stays the same object.

    Only `forecast.model` is shared with the engine, and a sink may read no more than its constants.
    """

    site: Site
    # The rolling forecast, and the payload of the latest day-ahead.
    forecast: Forecast | None = None
    day_ahead: str | None = None
    # The day-aheads by the day of their issue, and how the finished days turned out.
    issues: Mapping[int, Issue] = field(default_factory=dict)
    outcomes: Mapping[int, Outcome] = field(default_factory=dict)
    # As `docs/schemas/status.json` describes it, or empty before the first.
    status: Status = field(default_factory=dict)
    # Those of the other sites in the process, for a site that is summed with them.
    peers: tuple["Snapshot", ...] = ()
    # The latest issues of all gates, for a site with `[nomination]`.
    nominations: tuple[Nomination, ...] = ()
    # The finished days, for a plant that is in a portfolio.
    days: PlantDays | None = None
    # The slots so far of each series, by day, for a site with `[web]`. A price has tomorrow's too.
    metered: Mapping[int, Mapping[str, FloatArray]] = field(default_factory=dict)
    # It grows, with a new forecast, when a broker may have lost what it retains.
    epoch: int = 0

    @property
    def alarms(self) -> Mapping[str, str]:
        alarms: Mapping[str, str] = self.status.get("alarms", {})
        return alarms

    def day_ahead_kw(self, day: int, nominated: bool = False) -> FloatArray:
        """The export that was published for a day, or its nomination. NaN if none was issued."""
        if not ((issue := self.issues.get(day - 1)) and issue.day_ahead):
            return np.full(len(self.site.timeline.slots(day)), np.nan)
        payload = json.loads(issue.day_ahead)
        curves = ("nomination",) * nominated + ("expected_export", "value")
        return np.array(next(payload[name] for name in curves if name in payload), float)

    def replacing(self, **parts: Any) -> "Snapshot":
        """The next snapshot, with read-only copies of these parts."""
        return replace(self, **{name: _frozen(part) for name, part in parts.items()})


def about(site: Site) -> dict[str, Any]:
    """What a reader of the status needs in order to show it, and has no site file to tell."""
    return site.site.model_dump(include={"kind", "timezone", "capacity_kw"})


def offline_status(site: Site, **more: str) -> dict[str, Any]:
    return {"state": "offline", "schema": PAYLOAD_SCHEMA, "site": site.site.id, **more}


def _frozen(part: Any) -> Any:
    if not isinstance(part, Forecast):
        return frozen(part)
    copy = replace(part, **{each.name: frozen(getattr(part, each.name)) for each in fields(part)})
    copy.patterns()  # worked out from the engine's caches, which a sink's thread must not use
    return copy
