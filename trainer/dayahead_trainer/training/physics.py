"""Fit the physical model to a plant's history, as the controller does to its stored days."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dayahead.basics.timeline import DAY, YEAR_DAYS
from dayahead.facts import Change
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import MILD_AIR_C, Array
from dayahead.kinds.wind.physics import PowerCurve, WindPhysics, hub_speed
from dayahead.numerics.arrays import BoolArray
from dayahead.quality.change import strengths
from dayahead.site import Site
from dayahead.slots.sources import mixed
from dayahead_trainer.history import History, Output, Series
from dayahead_trainer.survey import with_sound_weather

LONGEST_DAYS = 730
MOST_SLOTS = 4000
# In the north, late January is coldest, and by more the farther from the equator.
COLDEST_DAY, SWING_C_PER_DEGREE = 20, 0.3


def fit_physics(
    site: Site, history: History, changes: Sequence[Change] = ()
) -> Array | PowerCurve | None:
    """To the plant as it was before these `changes`."""
    if site.site.kind == "wind":
        return fit_power_curve(site, with_sound_weather(site, history))
    if site.site.kind != "pv":
        return None
    output = Output.of(site, history)
    # At its strongest, since that is what `capacity_kw` describes.
    strongest = float(strengths(changes).max())
    made = output.made.values * strongest
    for change in changes:
        made[output.made.times >= site.timeline.day_start(change.since)] /= change.factor
    array = fit_array(site, replace(output.made, values=made), held=output.held)
    return array.scaled(1 / strongest)


def fit_power_curve(site: Site, history: History) -> PowerCurve:
    pairs, step = [np.empty((2, 0))], site.timeline.step
    available = Output.of(site, history).available
    for run in history.runs[:: max(len(history.runs) // LONGEST_DAYS, 1)]:
        slots = (run.times // step * step).astype(np.int64)
        share = available.measured_at(slots, step) / (site.site.capacity_kw or 1)
        pairs.append(np.array([hub_speed(mixed(run.values, {}), len(slots)), share]))
    return WindPhysics(site, PowerCurve()).fitted_to(*np.hstack(pairs)) or PowerCurve()


def fit_array(
    site: Site, meter: Series, seasons: bool = False, held: BoolArray | bool = False
) -> Array:
    """Fit the gain, and also the tilt and azimuth where the site file leaves them open.

    Cold panels yield more, which passes for a steeper tilt. For a forecast that does no harm.
    With `seasons`, a usual year's temperatures are allowed for, and the readings alone decide,
    to get the true orientation. `held` marks the readings that are only lower bounds.
    """
    physics, plant = SolarPhysics(site, Array.described_by(site.site)), site.site
    if not len(meter.times):
        return physics.array
    last = physics.timeline.day_of(meter.times[-1])
    slots = physics.timeline.slots(last - LONGEST_DAYS, LONGEST_DAYS + 1)
    share = meter.measured(slots, physics.timeline.step) / (plant.capacity_kw or 1.0)
    year = 2 * np.pi * (slots / DAY - COLDEST_DAY) / YEAR_DAYS
    air = MILD_AIR_C - seasons * SWING_C_PER_DEGREE * (plant.latitude or 0) * np.cos(year)
    days = len(np.unique(slots[np.isfinite(share)] // DAY))
    flags = replace(meter, values=np.ones(len(meter.times)) * held)
    bounds = flags.measured(slots, physics.timeline.step) > 0
    fitted = physics.fitted_to(slots, share, days, MOST_SLOTS, air, not seasons, bounds)
    return fitted or physics.array
