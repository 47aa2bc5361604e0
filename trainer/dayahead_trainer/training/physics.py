"""Fit the physical model to what the plant has made."""

import numpy as np
from scipy.optimize import minimize

from dayahead.basics.timeline import DAY, YEAR_DAYS
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.kinds.pv.plant import MILD_AIR_C, Array
from dayahead.kinds.wind.physics import PowerCurve, hub_speed
from dayahead.numerics.arrays import FloatArray
from dayahead.site import Site
from dayahead.site.schema import Plane
from dayahead.slots.sources import mixed
from dayahead_trainer.history import History, Series

# The clear-sky curve should lie above this share of the readings.
CLEAR_LEVEL = 0.85
LONGEST_DAYS = 730
FEWEST_SLOTS, MOST_SLOTS = 100, 4000
# In the north, late January is coldest, and by more the farther from the equator.
COLDEST_DAY, SWING_C_PER_DEGREE = 20, 0.3


def fit_physics(site: Site, history: History) -> Array | PowerCurve | None:
    if site.site.kind == "wind":
        return fit_power_curve(site, history)
    return fit_array(site, history.meter) if site.site.kind == "pv" else None


def fit_power_curve(site: Site, history: History) -> PowerCurve:
    """The curve on the forecast speed with the least absolute error."""
    pairs, step = [np.empty((2, 0))], site.timeline.step
    for run in history.runs[:: max(len(history.runs) // LONGEST_DAYS, 1)]:
        slots = (run.times // step * step).astype(np.int64)
        made = history.meter.measured(np.arange(slots[0], slots[-1] + 1, step), step)[
            (slots - slots[0]) // step
        ]
        pairs.append(
            np.array(
                [hub_speed(mixed(run.values, {}), len(slots)), made / (site.site.capacity_kw or 1)]
            )
        )
    table = np.hstack(pairs)
    speed, share = table[:, np.isfinite(table).all(axis=0)]
    if len(speed) < FEWEST_SLOTS:
        return PowerCurve()

    def curve(values: FloatArray) -> PowerCurve:
        return PowerCurve(cut_in=values[0], rated=values[1], top=values[2])

    best = minimize(
        lambda values: np.abs(curve(values).output(speed, site.site.cut_out_speed) - share).mean(),
        [*PowerCurve().model_dump().values()],
        method="Nelder-Mead",
        bounds=[(0, 10), (4, 30), (0.05, 1.5)],
    )
    return curve(best.x.round(3))


def fit_array(site: Site, meter: Series, seasons: bool = False) -> Array:
    """Fit the gain, and also the tilt and azimuth where the site file leaves them open.

    Cold panels yield more, which passes for a steeper tilt. For a forecast that does no harm.
    With `seasons`, a usual year's temperatures are allowed for, to get the true tilt.
    """
    physics, plant = SolarPhysics(site, Array.described_by(site.site)), site.site
    last = physics.timeline.day_of(meter.times[-1])
    slots = physics.timeline.slots(last - LONGEST_DAYS, LONGEST_DAYS + 1)
    share = meter.measured(slots, physics.timeline.step) / (plant.capacity_kw or 1.0)
    usable = np.flatnonzero(np.isfinite(share) & physics.sky_over(slots).live)
    if not len(usable):
        return physics.array
    chosen = np.random.default_rng(0).permutation(usable)[:MOST_SLOTS]
    sky, share, start = physics.sky_over(slots[chosen]), share[chosen], physics.array

    year = 2 * np.pi * (slots[chosen] / DAY - COLDEST_DAY) / YEAR_DAYS
    air = MILD_AIR_C - seasons * SWING_C_PER_DEGREE * (plant.latitude or 0) * np.cos(year)

    def array(values: FloatArray) -> Array:
        gain, tilt, azimuth = values.tolist()
        fitted = Plane(
            tilt=tilt * 100 if plant.tilt is None else plant.tilt,
            azimuth=azimuth * 100 % 360 if plant.azimuth is None else plant.azimuth,
        )
        return start.model_copy(update={"gain": gain, "planes": plant.planes or (fitted,)})

    def loss(values: FloatArray) -> float:
        error = share - np.minimum(
            array(values).output(sky, np.ones(len(share)), air), physics.limit
        )
        return float(np.maximum(CLEAR_LEVEL * error, (CLEAR_LEVEL - 1) * error).mean())

    first = np.array([start.gain, start.planes[0].tilt / 100, start.planes[0].azimuth / 100])
    best = minimize(
        loss,
        first,
        method="Nelder-Mead",
        bounds=[(0.05, 2.5), (0, 0.9), (first[2] - 1.8, first[2] + 1.8)],
        options={"initial_simplex": first + 0.15 * np.eye(4, 3), "xatol": 1e-3},
    )
    return array(best.x.round(3))
