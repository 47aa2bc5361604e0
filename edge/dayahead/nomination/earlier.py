"""The day-aheads of releases that kept no nominations, as the nominations that they stood for."""

import json

import numpy as np

from dayahead.facts import Issue
from dayahead.facts.nominations import Nomination
from dayahead.numerics.quantiles import LEVELS
from dayahead.site import Site
from dayahead.site.nomination import DAY_AHEAD


def nomination_of_issue(site: Site, issue: Issue) -> Nomination:
    """From the payload that was published. That doesn't tell an outage from a limit."""
    timeline, payload = site.timeline, json.loads(issue.day_ahead)
    value_kw = np.array(payload["value"])
    export_kw = np.array(payload.get("expected_export", value_kw))
    limit_kw = np.where(export_kw < value_kw, export_kw, np.inf)
    low_kw, high_kw = issue.quantiles_kw[-len(value_kw) :, np.isin(LEVELS, (0.1, 0.9))].T
    return Nomination(
        day=issue.day + 1,
        number=issue.revision + 1,
        gate=DAY_AHEAD,
        due=timeline.issue_moment(issue.day) if issue.late or issue.revision else issue.issued,
        issued=issue.issued,
        model=issue.model,
        mode=payload["mode"],
        start=timeline.day_start(issue.day + 1),
        step=timeline.step,
        block=timeline.step,
        value_kw=value_kw,
        export_kw=export_kw,
        low_kw=np.minimum(low_kw, limit_kw),
        high_kw=np.minimum(high_kw, limit_kw),
        nomination_kw=export_kw,
        available=np.ones(len(value_kw)),
        limit_kw=limit_kw,
        has_weather=bool(issue.has_weather[-len(value_kw) :].any()),
        capacity_kw=site.site.capacity_kw,
        export_limit_kw=site.site.export_limit_kw,
    )
