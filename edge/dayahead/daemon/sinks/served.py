"""The outputs that are asked, and not sent: the page and Modbus. Sites may share their ports."""

from pathlib import Path

from dayahead.daemon.latest import Latest
from dayahead.daemon.sinks.base import Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.site import Site


class ServedSink(Sink):
    """Its port stays open when the site stops, so that a reader is told so."""

    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        self.latest = Latest(site)

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new is not old

    def deliver(self, new: Snapshot, old: Snapshot) -> tuple[()]:
        self.latest.take(new)
        return ()

    def tend(self) -> None:
        self.latest.note_turn()
