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
        usual = (
            not found.any()
            or _as_long_before(reason, lambda kw: test(kw / capacity), found, measured)
            or _recurs(reason, day, measured.earlier)
        )
        return found & (not usual)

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


def _as_long_before(
    reason: str, test: Callable[[FloatArray], BoolArray], found: BoolArray, measured: Measured
) -> bool:
    """Whether an earlier day, in kW, passed the test for about as long as the stretch `found`."""
    earlier, length = measured.earlier, meter.longest_run(found)
    kept = [past.power_kw for past in earlier if np.isfinite(past.power_kw).any()]
    longest = max((meter.longest_run(test(power)) for power in kept), default=0)
    # However long a site rests each day, it doesn't therefore rest for whole days.
    whole_day = len(found) * WHOLE_DAY
    needed = whole_day if length >= whole_day else USUAL_LENGTH * length
    if earlier and reason in earlier[-1].set_aside and np.isnan(earlier[-1].power_kw[-1]):
        goes_on = length >= np.isfinite(measured.share).sum() - 1
        return longest >= needed and not goes_on
    return longest >= needed or len(kept) < FEWEST_DAYS


def _recurs(reason: str, day: int, earlier: Sequence[Day]) -> bool:
    """What was set aside a week ago, or on both last days, with work between, is a habit."""
    by_day = {past.day: past for past in earlier}

    def had_it(ago: int) -> bool:
        return day - ago in by_day and reason in by_day[day - ago].set_aside

    def worked(ago: int) -> bool:
        return day - ago in by_day and bool(np.isfinite(by_day[day - ago].power_kw).any())

    weekly = had_it(WEEK) and any(worked(ago) for ago in range(1, WEEK))
    return weekly or all(had_it(ago) and worked(ago) for ago in (1, 2))
