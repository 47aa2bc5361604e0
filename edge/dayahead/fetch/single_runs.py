"""The Single Runs API: each model's run as it came out, which is what the live feed gives."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.fetch.client import Query, Refused
from dayahead.fetch.parts import Parts
from dayahead.fetch.past_issue import PastIssue

# Nearly every model starts a run at these intervals, and it is out after at most this long.
CYCLE, OUT_AFTER = 6 * HOUR, 7 * HOUR
# Every other run may end this soon. The live feed then goes on with the one before.
SHORT_RUN = 120 * HOUR
_USUAL_START = datetime(2026, 4, 2, tzinfo=UTC).timestamp()
_STARTS = {"ecmwf_ifs": datetime(2024, 3, 14, tzinfo=UTC).timestamp()}


class SingleRuns:
    """A model is "" where the choice is Open-Meteo's."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._served = parts, True

    def covered(self, issue: PastIssue, models: Sequence[str], back: int = 0) -> list[str]:
        start = _start(issue, back)
        return [
            each for each in models if self._served and start >= _STARTS.get(each, _USUAL_START)
        ]

    def calls(self, issue: PastIssue, models: Sequence[str]) -> float:
        covered = self.covered(issue, models)
        cycles = range(1 + self.may_end_early(issue) if covered else 0)
        return sum(self._parts.calls(self._query(issue, covered, back)) for back in cycles)

    def may_end_early(self, issue: PastIssue) -> bool:
        start = _start(issue, 0)
        return bool(start % (2 * CYCLE) and issue.times[-1] >= start + SHORT_RUN)

    def fill(self, issue: PastIssue, models: Sequence[str], back: int) -> None:
        """With the run that started `back` cycles before the latest that was out."""
        if not (covered := self.covered(issue, models, back)):
            return
        start, query = _start(issue, back), self._query(issue, covered, back)
        try:
            reply = self._parts.reply(query, start)
        except Refused as error:
            if self._parts.service.official or "Professional" in str(error):
                raise
            self._served, reply = False, {}
        if run := self._parts.decoded(reply):
            # Another server may overlook the run, and answer with today's forecast.
            self._served = start - DAY <= run.times[0] <= start + HOUR
            if self._served:
                issue.add(run)
                for ring in self._parts.service.around(query, run):
                    if around := self._parts.decoded(self._parts.reply(ring, start)):
                        issue.add(around)

    def _query(self, issue: PastIssue, models: Sequence[str], back: int) -> Query:
        start = _start(issue, back)
        days = math.ceil((issue.times[-1] + 2 * HOUR - start // DAY * DAY) / DAY)
        keys = {"run": iso_time(start)[:16], "forecast_days": days}
        return Query(self._parts.service.variables, tuple(filter(None, models)), days, keys)


def _start(issue: PastIssue, back: int) -> int:
    return ((issue.issued - OUT_AFTER) // CYCLE - back) * CYCLE
