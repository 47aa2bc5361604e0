"""A load, net of the generation that the same daemon forecasts."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from dayahead.basics.files import replacing
from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.facts import Issue
from dayahead.net import Part, net_payload
from dayahead.net.sites import parts_of
from dayahead.outputs.managers import net_for_emhass
from dayahead.site import Site

FROZEN_FILE = "net.frozen"


class NetLoad(Sink):
    """The load's output, made from its own snapshot and its peers'."""

    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        self._topic, self._file = f"{site.prefix}/net", state / FROZEN_FILE
        # The day and the revision of the net day-ahead, and its payload.
        self._edition, self._frozen = (0, 0), ""
        self._sites: list[Site] = []
        with suppress(OSError, ValueError):
            day, payload = self._file.read_text(encoding="utf-8").split("\n")
            self._edition = int(day), int(json.loads(payload).get("revision", 0))
            self._frozen = payload

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new.forecast is not old.forecast or new.peers != old.peers

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        running = new, *new.peers
        if (sites := [each.site for each in running]) != self._sites:
            self._places, self._sites = parts_of(self.site, sites), sites
        snapshots, before = [running[place] for place in self._places], self._frozen
        self._freeze(snapshots)
        if self._frozen and (self._frozen, new.epoch) != (before, old.epoch):
            yield f"{self._topic}/day-ahead", self._frozen
        parts = [
            Part(each.site, ready.as_issue(), ready.mode, each.outcomes, ready.schedule)
            for each in snapshots
            if (ready := each.forecast)
        ]
        if len(parts) == len(snapshots) and len({part.issue.day for part in parts}) == 1:
            yield self._topic, net_payload(parts, 0)
            if self.site.outputs.emhass:
                forecasts = [each.forecast for each in snapshots if each.forecast]
                yield f"{self._topic}/emhass", net_for_emhass(forecasts)

    def _freeze(self, snapshots: Sequence[Snapshot]) -> None:
        """Sum the parts' day-aheads once all are out, and again when one of them is replaced."""
        day = min(max(each.issues, default=0) for each in snapshots)
        parts = [
            Part(f.site, issue, _mode_of(issue), each.outcomes, issue.schedule or f.schedule)
            for each in snapshots
            if (f := each.forecast) and (issue := each.issues.get(day))
        ]
        revision = sum(part.issue.revision for part in parts)
        if len(parts) == len(snapshots) and (day, revision) != self._edition:
            start = self.site.timeline.day_start(day + 1)
            self._frozen = net_payload(parts, start, days_ahead=1, revision=revision)
            self._edition = day, revision
            with suppress(OSError), replacing(self._file) as draft:
                draft.write_text(f"{day}\n{self._frozen}", encoding="utf-8")


def _mode_of(issue: Issue) -> str:
    return str(json.loads(issue.day_ahead)["mode"])
