"""What the cleaned days say of the meter and the other inputs, and when one of them failed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.memory.library import PastDay
from dayahead.site import Site
from dayahead_trainer.onboarding.findings import Finding
from dayahead_trainer.survey import Suspicion, change_notes, input_faults, spans

# Shorter spells are not listed. They are set aside all the same.
LISTED_SECONDS = 2 * HOUR
# A fault is a problem if it takes this share of the days, or the latest ones.
MOST_FAULTY = 0.1
# So few copied days do no harm, however short the history.
MOST_COPIES = 2
_FAULTS = {"frozen": ("frozen", "stays at one value"), "outage": ("dead", "shows nothing")}


def meter_findings(
    site: Site, days: Mapping[int, PastDay], causes: Sequence[Suspicion]
) -> Iterator[Finding]:
    yield from (Finding("site", str(each), True) for each in causes)
    if not causes and site.site.kind == "pv":
        yield Finding("site", "No sign of a battery, a load, throttling or shade that is not told.")
    for reason, (topic, what) in _FAULTS.items():
        least = LISTED_SECONDS / site.timeline.step
        faulty = [d for d, past in days.items() if past.record.set_aside.get(reason, 0) >= least]
        if faulty:
            said = f"The meter {what} on {len(faulty)} of {len(days)} days: {spans(faulty)}."
            yield Finding(topic, f"{said} Those hours are set aside.", _is_serious(faulty, days))
    if site.site.kind in ("pv", "wind") and (copies := list(_copied_days(days))):
        said = f"The day before is repeated exactly on {spans(copies)}, as when a gap is filled in."
        serious = len(copies) > max(MOST_FAULTY * len(days), MOST_COPIES)
        yield Finding("repeats", f"{said} Delete those rows.", serious)
    if held := sum(int(past.record.held.sum()) for past in days.values()):
        share = held / sum(int((past.clear > 0).sum()) for past in days.values())
        yield Finding(
            "held", f"Output was held down {share:.0%} of the time, and is estimated there."
        )
    for note, faulty in input_faults(past.record for past in days.values()):
        yield Finding("inputs", note, _is_serious(faulty, days))
    for note in change_notes(days):
        yield Finding("change", f"{note} Training allows for that.")


def _is_serious(faulty: list[int], days: Mapping[int, PastDay]) -> bool:
    return len(faulty) > MOST_FAULTY * len(days) or faulty[-2:] == list(days)[-2:]


def _copied_days(days: Mapping[int, PastDay]) -> Iterator[int]:
    for day, past in days.items():
        if (eve := days.get(day - 1)) and len(eve.power) == len(past.power):
            made, before = past.record.made_kw, eve.record.made_kw
            lit = (made > 0) & (before > 0)
            if len(np.unique(made[lit])) > 4 and (made == before)[lit].all():
                yield day
