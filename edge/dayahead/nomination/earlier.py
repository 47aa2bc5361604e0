"""The day-aheads of releases that kept no nominations, as the nominations that they stood for."""

import json

import numpy as np

from dayahead.facts import Issue
from dayahead.facts.nominations import Nomination
from dayahead.numerics.arrays import FloatArray
from dayahead.numerics.quantiles import LEVELS
from dayahead.site import Site
from dayahead.site.nomination import DAY_AHEAD


def nomination_of_issue(site: Site, issue: Issue) -> Nomination:
    """From the payload that was published."""
    timeline, payload = site.timeline, json.loads(issue.day_ahead)
    value_kw = np.array(payload["value"])
    export_kw = np.array(payload.get("expected_export", value_kw))
    available, limit_kw = _assumed(value_kw, export_kw, site.site.export_limit_kw)
    band_kw = issue.quantiles_kw[-len(value_kw) :, np.isin(LEVELS, (0.1, 0.9))].T
    low_kw, high_kw = np.minimum(band_kw * available, limit_kw)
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
        low_kw=low_kw,
        high_kw=high_kw,
        nomination_kw=export_kw,
        available=available,
        limit_kw=limit_kw,
        has_weather=bool(issue.has_weather[-len(value_kw) :].any()),
        includes=site.meter.includes,
        capacity_kw=site.site.capacity_kw,
        export_limit_kw=site.site.export_limit_kw,
    )


def _assumed(
    value_kw: FloatArray, export_kw: FloatArray, cap_kw: float | None
) -> tuple[FloatArray, FloatArray]:
    """The shares in service and the limits, which were not stored, as the two curves show them.

    A cut that is level is a limit, and any other an outage. A limit may well have lasted while the
    forecast was below it, so it is taken to hold wherever the export doesn't pass it.
    """
    cut = export_kw < value_kw
    repeats = (np.diff(export_kw) == 0) & (np.diff(value_kw) != 0) & cut[1:] & cut[:-1]
    level = (np.append(repeats, False) | np.append(False, repeats)) & (export_kw > 0)
    limit_kw = np.full(len(value_kw), np.inf if cap_kw is None else cap_kw)
    for kw in export_kw[level]:
        limit_kw = np.where(export_kw <= kw, np.minimum(limit_kw, kw), limit_kw)
    out = cut & (export_kw < limit_kw)
    return np.where(out, export_kw / np.where(out, value_kw, 1), 1), limit_kw
