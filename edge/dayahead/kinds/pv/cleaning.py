"""Decide what of a solar plant's day can be learned from."""

import numpy as np

from dayahead.arrays import FloatArray
from dayahead.features.kind import Cleaned, Measured
from dayahead.kinds.pv.snow import looks_covered, may_hold_snow
from dayahead.kinds.pv.sun import Sky
from dayahead.quality import meter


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
    live = sky.live
    share, faults = meter.declared(day.share, day.limit, day.available, live, plant_limit)
    faults["power at night"] = ~live & (share > meter.IDLE_SHARE)
    faults["spike"] = live & (share > 0.3 + 5 * sky.up.max(axis=1))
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

    share = np.where(live, meter.without(faults, np.maximum(share, 0)), 0)
    return Cleaned(share, faults, snow=wintry and looks_covered(share, clear, expected))
