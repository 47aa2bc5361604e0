"""The Previous Runs API: for each hour, what was predicted from one to seven days before it."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.facts import WeatherRun
from dayahead.fetch.client import NOT_BY_LEAD, Document, Query
from dayahead.fetch.parts import Parts
from dayahead.fetch.past_issue import PastIssue
from dayahead.numerics.arrays import FloatArray

# A model run is out this long after the moment that it starts from.
PUBLICATION_DELAY = 6 * HOUR
LONGEST_LEAD_DAYS = 7


class PreviousRuns:
    """A model is "" where the choice is Open-Meteo's."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def calls(self, issues: Sequence[PastIssue], models: Sequence[str]) -> float:
        return self._parts.calls(self._query(issues, models))

    def fill(self, issues: Sequence[PastIssue], models: Sequence[str]) -> None:
        """Each hour takes the shortest lead that was out."""
        query = self._query(issues, models)
        if first := self._fill_from(query, issues):
            for ring in self._parts.service.around(query, first):
                self._fill_from(ring, issues)

    def _fill_from(self, query: Query, issues: Sequence[PastIssue]) -> WeatherRun | None:
        """Returns the shortest lead's values."""
        reply, first = self._parts.reply(query, issues[-1].times[-1]), None
        for lead in _leads(issues):
            if run := self._at_lead(reply, lead):
                first = first or run
                for issue in issues:
                    issue.add(run, _lead_needed(issue) <= lead)
        return first

    def _query(self, issues: Sequence[PastIssue], models: Sequence[str]) -> Query:
        names = [name for name in self._parts.service.variables if name not in NOT_BY_LEAD]
        variables = (f"{name}_previous_day{lead}" for lead in _leads(issues) for name in names)
        first, last = issues[0].times[0], issues[-1].times[-1] + 2 * HOUR
        keys: Document = {"start_date": iso_time(first)[:10], "end_date": iso_time(last)[:10]}
        days = int(last // DAY - first // DAY) + 1
        return Query(tuple(variables), tuple(filter(None, models)), days, keys)

    def _at_lead(self, reply: Document, lead: int) -> WeatherRun | None:
        mark = f"_previous_day{lead}"
        blocks = {
            key: {n.replace(mark, ""): v for n, v in reply[key].items() if n == "time" or mark in n}
            for key in reply.keys() & {"hourly", "hourly_units"}
        }
        return self._parts.decoded(reply | blocks)


def _lead_needed(issue: PastIssue) -> FloatArray:
    """`_previous_dayN` was predicted N days before its time, and had to be out by the issue."""
    return np.maximum(np.ceil((issue.times + HOUR + PUBLICATION_DELAY - issue.issued) / DAY), 1)


def _leads(issues: Sequence[PastIssue]) -> range:
    longest = max(_lead_needed(issue)[-1] for issue in issues)
    return range(1, min(int(longest), LONGEST_LEAD_DAYS) + 1)
