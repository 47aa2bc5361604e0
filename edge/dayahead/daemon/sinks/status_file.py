"""The status in a file, for `dayahead status`."""

import json
import time
from contextlib import suppress
from pathlib import Path

from dayahead.basics.errors import StateError
from dayahead.basics.files import overwritten, replacing
from dayahead.daemon.sinks.base import Sink
from dayahead.daemon.snapshot import STATUS_SECONDS, Snapshot, Status

STATUS_FILE = "status.json"
FASTEST_WRITE_SECONDS = 1.0
# Beside a meter that sends this many a minute, the flash has enough to do, and commits show that
# the disk works. So while only its counts and ages change, every third status is written.
FAST_METER, UNCHANGED_FILES_SECONDS = 20, 3 * STATUS_SECONDS


class StatusFile(Sink):
    """A file that follows the status. If it can't be written it is removed, not left stale."""

    _written_at = -float("inf")

    @property
    def path(self) -> Path:
        return self.state / STATUS_FILE

    def text(self, status: Status) -> str:
        return json.dumps(status, default=dict)

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        if not new.status or new.status is old.status:
            return False
        fast = _is_routine(new, old) and _readings(new) - _readings(old) >= FAST_METER
        wait = UNCHANGED_FILES_SECONDS if fast else FASTEST_WRITE_SECONDS
        urgent = new.status["state"] == "offline" or "fault" in new.alarms
        return urgent or time.monotonic() - self._written_at >= wait

    def deliver(self, new: Snapshot, old: Snapshot) -> tuple[()]:
        self._written_at = time.monotonic()
        try:
            self.write(new.status, _is_routine(new, old))
        except OSError as error:
            self.remove()
            raise StateError(f"can't write {self.path}: {error.strerror}") from None
        return ()

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def write(self, status: Status, routine: bool) -> None:
        text = self.text(status)
        if not (routine and overwritten(self.path, text)):
            with replacing(self.path, durable=False) as draft:
                draft.write_text(text, encoding="utf-8")
                draft.chmod(0o644)


def _is_routine(new: Snapshot, old: Snapshot) -> bool:
    """Whether two statuses differ only in their counts and ages."""

    def gist(each: Snapshot) -> object:
        heard = [name for name, seen in each.status.get("inputs", {}).items() if seen["accepted"]]
        return each.forecast, each.alarms, each.status.get("rejected"), heard

    return "inputs" in new.status and gist(new) == gist(old)


def _readings(snapshot: Snapshot) -> int:
    return int(snapshot.status["inputs"]["meter"]["accepted"])
