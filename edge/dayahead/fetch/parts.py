"""Keep the archive's replies, so that a download that breaks off goes on from there."""

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dayahead.basics.errors import MessageError
from dayahead.basics.files import replacing
from dayahead.basics.timeline import DAY
from dayahead.decode.replies import decode_reply
from dayahead.facts import WeatherRun
from dayahead.fetch.client import Document, FetchError, NoData, OpenMeteo, Query, Refused

# Until then, the archive is still being filled in.
SETTLED_AFTER = 2 * DAY


@dataclass(frozen=True)
class Parts:
    service: OpenMeteo
    folder: Path

    def calls(self, query: Query) -> float:
        """With those for the points around the plant."""
        queries = (query, *self.service.around(query))
        return sum(each.calls for each in queries if not self._path(each).exists())

    def reply(self, query: Query, until: float) -> Document:
        """Empty if the archive has nothing. `until` is the last moment that it depends on."""
        with suppress(OSError, ValueError):
            return json.loads(self._path(query).read_bytes())
        try:
            reply = self.service.by_model(query)
        except NoData:
            reply = {}
        except Refused:
            raise
        except FetchError as error:
            raise FetchError(f"{error} Run the same command again to go on from here.") from None
        if until + SETTLED_AFTER < time.time():
            with replacing(self._path(query)) as draft:
                draft.write_text(json.dumps(reply), encoding="utf-8")
        return reply

    def decoded(self, reply: Document) -> WeatherRun | None:
        """None if it has no values."""
        columns = (cells for name, cells in reply.get("hourly", {}).items() if name != "time")
        if not any(cell is not None for cells in columns for cell in cells):
            return None
        try:
            return decode_reply(reply, None, old=False)
        except MessageError as error:
            raise FetchError(f"{self.service.url}: {error}.") from None

    def _path(self, query: Query) -> Path:
        # The columns' names depend on whether the site has several models.
        several = len(self.service.models) > 1
        asked = [self.service.url, self.service.place_of(query), query.parameters, several]
        digest = hashlib.sha256(json.dumps(asked).encode()).hexdigest()[:12]
        first = query.keys.get("run") or query.keys["start_date"]
        return self.folder / f"{str(first)[:10]}-{digest}.json"
