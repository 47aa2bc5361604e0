"""Whole paths for an optimiser, with each forecast."""

from collections.abc import Iterator

from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.outputs.scenarios import scenarios_payload


class ScenariosTopic(Sink):
    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        if new.forecast and (asked := self.site.scenarios):
            payload = scenarios_payload(new.forecast, new.outcomes, asked)
            yield f"{self.site.prefix}/scenarios", payload
