"""Each gate's issues: on its topic, and as files in the recipient's folder."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from dayahead.basics.errors import StateError
from dayahead.basics.files import replacing
from dayahead.daemon.sinks.base import Publication, Sink
from dayahead.daemon.snapshot import Snapshot
from dayahead.facts.nominations import Nomination
from dayahead.nomination.files import nomination_payload
from dayahead.site import Site

FILED = "nominations.filed"


class NominationTopics(Sink):
    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new.nominations is not old.nominations or new.epoch != old.epoch

    def deliver(self, new: Snapshot, old: Snapshot) -> Iterator[Publication]:
        """Every new issue; and a gate's last again, if the broker may lack it or has a void one."""
        before, last = ({each.gate: each for each in s.nominations} for s in (old, new))
        seen = {each.identity for each in old.nominations}
        for issue in new.nominations:
            if issue is last[issue.gate]:
                had = before.get(issue.gate)
                is_due = new.epoch != old.epoch or not had or had.identity != issue.identity
            else:
                is_due = bool(seen) and issue.identity not in seen
            if is_due:
                yield self._topic(issue.gate), nomination_payload(self.site, issue)
        for gate in before.keys() - last.keys():
            yield self._topic(gate), ""

    def _topic(self, gate: str) -> str:
        return f"{self.site.prefix}/nomination/{gate}"


class NominationFiles(Sink):
    """It writes each issue once, also across a restart, since the file may have been sent on."""

    def __init__(self, site: Site, state: Path) -> None:
        super().__init__(site, state)
        assert site.nomination
        assert site.nomination.folder
        self._folder, self._filed = site.nomination.folder, list[str]()
        with suppress(OSError, ValueError, TypeError):
            self._filed = [*map(str, json.loads((state / FILED).read_bytes()))]

    def is_due(self, new: Snapshot, old: Snapshot) -> bool:
        return new.nominations is not old.nominations

    def deliver(self, new: Snapshot, old: Snapshot) -> tuple[()]:
        marks = {f"{issue.file} {issue.issued}": issue for issue in new.nominations}
        for mark, issue in marks.items():
            if issue.text and mark not in self._filed:
                self._write(issue)
                self._filed = [*(each for each in self._filed if each in marks), mark]
                with suppress(OSError), replacing(self.state / FILED) as draft:
                    draft.write_text(json.dumps(self._filed), encoding="utf-8")
        return ()

    def _write(self, issue: Nomination) -> None:
        """A file of that name with another text stays. A state that was lost may have issued it."""
        path, content = self._folder / issue.file, issue.text.encode()
        try:
            for place in count(2):
                if not path.exists() or path.read_bytes() == content:
                    break
                path = self._folder / issue.file.replace(".csv", f"_{place}.csv")
            with replacing(path) as draft:
                draft.write_bytes(content)
        except OSError as error:
            raise StateError(
                f"can't write {path}: {error.strerror}. It is tried again each minute, and "
                "meanwhile dayahead nomination prints it"
            ) from None
