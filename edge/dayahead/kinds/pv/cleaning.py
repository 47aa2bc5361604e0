"""Decide what of a solar plant's day can be learned from."""

import numpy as np

from dayahead.facts import Day
from dayahead.interfaces.quality import Cleaned, Measured
from dayahead.kinds.held_down import told_held, with_estimates
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.snow import looks_covered, may_hold_snow, snow_reported
from dayahead.numerics.arrays import BoolArray, FloatArray, filled
from dayahead.numerics.samples import sample_median, sample_quantile
from dayahead.quality import meter


def clean_day(physics: SolarPhysics, day: int, measured: Measured) -> Cleaned:
    sky, clear, step = physics.sky(day), physics.clear(day), physics.timeline.step
    live, held = sky.live, told_held(measured, physics.limit)
    share, faults = meter.declared(
        measured.share, measured.limit, measured.available, live, physics.limit
    )
    faults["power at night"] = ~live & (share > meter.IDLE_SHARE)
    faults["spike"] = live & (share > 0.3 + 5 * sky.up.max(axis=1))
    told = faults["curtailed"] | faults["outage"] | (held & live)
    # Under the midnight sun, its lowest hours stand in for the night.
    by_day = live if not live.all() else sky.up.mean(axis=1) > sample_quantile(sky.up, 0.2)
    faults["frozen"] = meter.frozen(share, by_day, step)
    if told.any():
        faults["frozen"] &= ~(told & _ends_with_the_sun(share, by_day))
    if measured.read is not None:
        absurd = faults["power at night"] | (share < -meter.IDLE_SHARE)
        goes_on = any(map(_ended_frozen, measured.earlier[-1:]))
        faults["frozen"] |= meter.frozen_in_a_sum(measured.read, absurd, goes_on, step)
    found = live & meter.held_down(share, clear, measured.usual_peak, step)
    faults["curtailed"] |= found & ~faults["frozen"] & ~told

    wintry = may_hold_snow(measured)
    stopped = meter.dead(share, clear, step) & ~told
    # Snow lies from the morning on. Output that stops after it had begun is an outage.
    begun = np.maximum.accumulate(filled(share * live, 0)) > 0.1
    faults["outage"] |= stopped & begun if wintry else stopped

    dark = share[~live & np.isfinite(share)]
    share = np.where(live, meter.without(faults, np.maximum(share, 0)), 0)
    snow = wintry and looks_covered(np.where(held, np.nan, share), measured, physics, day)
    share, bounds = with_estimates(physics, day, measured, share, held)
    night = float(sample_median(dark)) if len(dark) else None
    # Cold alone makes snow likely, but a plant that has tripped would look the same.
    explained = snow and bool(snow_reported(measured.weather, measured.earlier))
    return Cleaned(share, faults, snow, bounds, night, stopped & (not explained))


def _ended_frozen(day: Day) -> bool:
    return "frozen" in day.set_aside and bool(np.isnan(day.power_kw[day.power_kw != 0][-1:]).any())


def _ends_with_the_sun(share: FloatArray, live: BoolArray) -> BoolArray:
    """A cap can hold output still by day. A value that the night has too is a stuck meter."""
    return ~np.isin(share, share[~live & (share > meter.IDLE_SHARE)])
