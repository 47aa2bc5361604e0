"""Remember what a session is subscribed to. A broker keeps that for good, and won't list it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dayahead.basics.files import replacing

SUBSCRIPTIONS_FILE = "subscriptions.json"


class Subscriptions:
    """A session's filters. Those of earlier site files are `retired`, and kept until `dropped`."""

    def __init__(self, state: Path, wanted: Sequence[str]) -> None:
        self._file, self._wanted = state / SUBSCRIPTIONS_FILE, list(wanted)
        self._recorded: list[str] = []
        with suppress(OSError, ValueError, TypeError):
            self._recorded = [str(each) for each in json.loads(self._file.read_bytes()) if each]
        self.known = bool(self._recorded)
        self.retired = [each for each in self._recorded if each not in wanted]
        self._record(self._wanted + self.retired)

    def dropped(self) -> None:
        self._record(self._wanted)

    def _record(self, filters: list[str]) -> None:
        if filters != self._recorded:
            with suppress(OSError):
                with replacing(self._file) as draft:
                    draft.write_text(json.dumps(filters), encoding="utf-8")
                self._recorded = filters
