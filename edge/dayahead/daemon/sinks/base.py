"""The interface of an output."""

from collections.abc import Iterable
from pathlib import Path

from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.snapshot import Snapshot
from dayahead.site import Site

# A topic and a payload, to be retained on the site's own connection.
Publication = tuple[str, str]


class Sink:
    """An output. Only `deliver` may wait: the other methods run in the daemon's loop.

    `old` is the last snapshot that it delivered, or an empty one at first and after a failure.
    """

    # A connection of its own, if it needs one.
    bus: Bus | None = None

    def __init__(self, site: Site, state: Path) -> None:
        self.site, self.state = site, state

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new.forecast is not old.forecast

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterable[Publication]:
        """Do the output's work, in a thread, and give what is to be published."""
        raise NotImplementedError

    def tend(self) -> str | None:
        """Look after its own `bus` in each turn, and tell of any trouble with the broker."""
        return None

    def close(self) -> None:
        """Say goodbye on its own `bus`."""
