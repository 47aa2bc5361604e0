"""Decide what of a load's day can be learned from. One site's fault is another's habit."""

from collections.abc import Callable, Sequence

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.facts import Day
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.quality import meter

# Against the last weeks' peak: under the first, the supply or the meter may be out; over the
# second is a glitch. A small site can well triple its peak, as when it gets a car charger.
BLACKOUT_SHARE, SPIKE_SHARE = 0.002, 10.0
FROZEN_FOR = 12 * HOUR
# A stretch is usual if an earlier day had one that lasted this share as long.
USUAL_LENGTH, WHOLE_DAY = 0.6, 0.95
# Until there are this many days to go by, nothing is unusual.
FEWEST_DAYS = 2
WEEK = 7


def clean_day(step: int, capacity: float, day: int, measured: Measured) -> Cleaned:
    share, peak = measured.share, measured.usual_peak

    def resting(values: FloatArray) -> BoolArray:
        return np.abs(values) <= BLACKOUT_SHARE * peak

    def steady(values: FloatArray) -> BoolArray:
        return (np.abs(np.diff(values, prepend=np.nan)) < 1e-12) & ~resting(values)

    def unusual(
        reason: str, test: Callable[[FloatArray], BoolArray], found: BoolArray
    ) -> BoolArray:
        if not found.any():
            return found
        earlier = measured.earlier
        kept = [p.power_kw / capacity for p in earlier if np.isfinite(p.power_kw).any()]
        longest = max((meter.longest_run(test(power)) for power in kept), default=0)
        length = meter.longest_run(found)
        # However long a site rests each day, it doesn't therefore rest for whole days.
        needed = (
            len(found) * WHOLE_DAY if length >= len(found) * WHOLE_DAY else USUAL_LENGTH * length
        )
        eve = earlier[-1] if earlier else None
        if eve and reason in eve.set_aside and np.isnan(eve.power_kw[-1]):
            goes_on = length >= np.isfinite(share).sum() - 1
            usual = longest >= needed and not goes_on
        else:
            usual = longest >= needed or len(kept) < FEWEST_DAYS
        return found & (not usual and not _recurs(reason, day, earlier))

    # A meter that runs backwards passes through zero, which is no blackout.
    exporting = (share < -BLACKOUT_SHARE * peak).any()
    nothing = meter.lasting(resting(share), 2 * HOUR // step) if exporting else resting(share)
    spikes = np.abs(share) > SPIKE_SHARE * (peak or np.inf)
    idle = unusual("outage", resting, nothing) & ~(measured.available < 1)
    faults = {
        "missing": np.isnan(share),
        "outage": idle | (measured.available < 1),
        "curtailed": share >= 0.97 * measured.limit,
        # What lasts an hour is a machine that was switched on.
        "spike": spikes
        & ~meter.lasting(spikes & (np.abs(share) < SPIKE_SHARE**2 * peak), max(HOUR // step, 2)),
        "frozen": unusual("frozen", steady, meter.lasting(steady(share), FROZEN_FOR // step)),
    }
    return Cleaned(meter.without(faults, share), faults, snow=False, idle=idle)


def _recurs(reason: str, day: int, earlier: Sequence[Day]) -> bool:
    """What was set aside a week ago, or on both last days, with work between, is a habit."""
    by_day = {past.day: past for past in earlier}

    def had_it(ago: int) -> bool:
        return day - ago in by_day and reason in by_day[day - ago].set_aside

    def worked(ago: int) -> bool:
        return day - ago in by_day and bool(np.isfinite(by_day[day - ago].power_kw).any())

    weekly = had_it(WEEK) and any(worked(ago) for ago in range(1, WEEK))
    return weekly or all(had_it(ago) and worked(ago) for ago in (1, 2))
