"""Decide what of a solar plant's day can be learned from."""

import numpy as np

from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.snow import looks_covered, may_hold_snow
from dayahead.quality import meter


def clean_day(physics: SolarPhysics, day: int, measured: Measured) -> Cleaned:
    sky, clear, step = physics.sky(day), physics.clear(day), physics.timeline.step
    live = sky.live
    share, faults = meter.declared(
        measured.share, measured.limit, measured.available, live, physics.limit
    )
    faults["power at night"] = ~live & (share > meter.IDLE_SHARE)
    faults["spike"] = live & (share > 0.3 + 5 * sky.up.max(axis=1))
    told = faults["curtailed"] | faults["outage"]
    faults["frozen"] = meter.frozen(share, live, step) & ~told
    faults["curtailed"] |= (
        live & meter.held_down(share, clear, measured.usual_peak, step) & ~faults["frozen"]
    )

    wintry = may_hold_snow(measured, physics.latitude, sky)
    stopped = meter.dead(share, clear, step) & ~told
    # Snow lies from the morning on. Output that stops after it had begun is an outage.
    begun = np.maximum.accumulate(np.nan_to_num(share * live)) > 0.1
    faults["outage"] |= stopped & begun if wintry else stopped

    share = np.where(live, meter.without(faults, np.maximum(share, 0)), 0)
    expected = physics.modelled(day, measured.weather)
    return Cleaned(share, faults, snow=wintry and looks_covered(share, clear, expected))
