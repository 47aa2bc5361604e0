"""The site's own topics: the day-ahead and the rolling forecast, and the status."""

import json
from collections.abc import Iterator

from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot


class ForecastTopics(Sink):
    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        if new.day_ahead and (new.day_ahead, new.epoch) != (old.day_ahead, old.epoch):
            yield self.site.topics["day_ahead"], new.day_ahead
        if new.forecast:
            yield self.site.topics["forecast"], new.forecast.rolling_payload()


class StatusTopic(Sink):
    """A sink of its own, so that it can tell of the others' failures."""

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return bool(new.status) and new.status is not old.status

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        yield self.site.topics["status"], json.dumps(new.status, allow_nan=False, default=dict)
