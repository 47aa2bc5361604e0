"""Decide what of a solar plant's day can be learned from."""

import numpy as np

from dayahead.arrays import FloatArray, filled
from dayahead.features.kind import Cleaned, Measured
from dayahead.kinds.pv.snow import looks_covered, may_hold_snow
from dayahead.kinds.pv.sun import Sky
from dayahead.quality import meter

# With less of the plant than this available, the rest says too little about the whole.
LEAST_AVAILABLE = 0.5


def clean_day(
    day: Measured,
    sky: Sky,
    clear: FloatArray,
    expected: FloatArray,
    latitude: float,
    plant_limit: float,
    step: int,
) -> Cleaned:
    """`expected` is the physical model's output in the day's weather, where that is known."""
    live, available = sky.live, filled(day.available, 1.0)
    share = day.share / np.maximum(available, LEAST_AVAILABLE)
    faults = {
        "missing": live & np.isnan(share),
        "power at night": ~live & (share > meter.IDLE_SHARE),
        "spike": live & (share > 0.3 + 5 * sky.up.max(axis=1)),
        "curtailed": live
        & (day.share >= 0.97 * day.limit - meter.DEAD_SHARE)
        & (day.limit < 0.99 * plant_limit),
        "outage": live & (available < LEAST_AVAILABLE),
    }
    told = faults["curtailed"] | faults["outage"]
    faults["frozen"] = meter.frozen(share, live, step) & ~told
    faults["curtailed"] |= (
        live & meter.held_down(share, clear, day.usual_peak, step) & ~faults["frozen"]
    )

    wintry = may_hold_snow(day, latitude, sky)
    stopped = meter.dead(share, clear, step) & ~told
    # Snow lies from the morning on. Output that stops after it had begun is an outage.
    begun = np.maximum.accumulate(np.nan_to_num(share * live)) > 0.1
    faults["outage"] |= stopped & begun if wintry else stopped

    share = np.where(np.any([*faults.values()], axis=0), np.nan, np.maximum(share, 0))
    share = np.where(live, share, 0)
    return Cleaned(share, faults, snow=wintry and looks_covered(share, clear, expected))
