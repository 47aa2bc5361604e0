"""An issue as its recipient's file, and as a payload."""

import json
import math
import re
from datetime import datetime

import numpy as np

from dayahead.basics.timeline import iso_day, iso_time
from dayahead.facts.nominations import Nomination
from dayahead.nomination.rule import block_starts, per_kw
from dayahead.site import Site
from dayahead.site.nomination import NominationSection

# Without `digits`, a file resolves this share of capacity.
RESOLUTION = 1e-6


def local_time(site: Site, moment: int) -> str:
    return datetime.fromtimestamp(moment, site.timeline.zone).isoformat()


def file_name(site: Site, issue: Nomination) -> str:
    plant = re.sub(r"[^\w-]", "_", site.site.id).lstrip("-")
    return f"{plant}_{iso_day(issue.day)}_{issue.number:03d}_{issue.gate}{'_late' * issue.late}.csv"


def file_text(site: Site, issue: Nomination) -> str:
    """A row for each block, numbered from the start of the local day."""
    form, timeline = site.nomination or NominationSection(), site.timeline
    midnight, next_midnight = map(timeline.day_start, (issue.day, issue.day + 1))
    firsts = np.flatnonzero(block_starts(issue.times, timeline, issue.block) == issue.times)
    rows = [("slot", "start", "end", f"nomination_{form.unit.lower()}")]
    starts, powers = issue.times[firsts].tolist(), issue.nomination_kw[firsts].tolist()
    for start, kw in zip(starts, powers, strict=True):
        end = min(start + issue.block, next_midnight)
        digits = _digits(form, issue) if form.digits is None else form.digits
        # Adding zero turns -0.0 into 0.0.
        number = f"{round(kw * per_kw(form.unit, end - start), digits) + 0:.{digits}f}"
        slot = (start - midnight) // issue.block + 1
        times = local_time(site, start), local_time(site, end)
        rows.append((str(slot), *times, number.replace(".", form.decimal)))
    return "".join(form.separator.join(row) + "\n" for row in rows)


def nomination_payload(site: Site, issue: Nomination) -> str:
    payload = {
        "schema": 1,
        "site": site.site.id,
        "date": iso_day(issue.day),
        "number": issue.number,
        "gate": issue.gate,
        "issued": iso_time(issue.issued),
        "late": issue.late,
        "mode": issue.mode,
        "unit": "kW",
        "step_minutes": site.forecast.step_minutes,
        "time": [*map(iso_time, issue.times.tolist())],
        "nomination": [float(f"{kw:.7g}") for kw in issue.nomination_kw.tolist()],
    }
    return json.dumps(payload, separators=(",", ":"), allow_nan=False)


def _digits(form: NominationSection, issue: Nomination) -> int:
    """Never finer than a watt."""
    finest = max(RESOLUTION * (issue.capacity_kw or 0), 1e-3) * per_kw(form.unit, issue.block)
    return max(-math.floor(math.log10(finest) + 1e-9), 0)
