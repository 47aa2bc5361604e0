"""The forecast on the topics of Home Assistant, evcc, EMHASS and PLCs."""

from collections.abc import Iterator

from dayahead import outputs
from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot


class Translations(Sink):
    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new.forecast is not old.forecast or old.epoch != new.epoch

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        if new.epoch != old.epoch:
            longest = 1 + max((len(issue.later) for issue in new.issues.values()), default=0)
            yield from outputs.announcements(self.site, longest)
        if new.forecast:
            yield from outputs.translations(new.forecast)
