"""Fit an array's gain, tilt and azimuth to what it has made on its best days."""

from typing import NamedTuple

import numpy as np

from dayahead.kinds.pv.plant import MILD_AIR_C, Array
from dayahead.kinds.pv.sun import Sky
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.numerics.simplex import nelder_mead
from dayahead.site.plant import Plane, PlantSection

# The clear-sky curve should lie above this share of the readings.
CLEAR_LEVEL = 0.85
LOWEST_GAIN, HIGHEST_GAIN = 0.05, 2.5
# Departures from the described array that each add `PRIOR_LOSS` to the loss: of the gain's
# logarithm, of the lean toward any compass point in degrees, and of the tilt in degrees.
GAIN_SPREAD, LEAN_SPREAD, TILT_SPREAD = 0.25, 45.0, 25.0
PRIOR_LOSS = 0.01
# The described array counts as much as this many days of readings.
PRIOR_DAYS = 2.0
# A few clear days tell the azimuth, but one season can't tell tilt from gain. So their described
# values keep this much of a say, less the share of the sun's yearly swing that has been seen.
UNSEEN_SEASONS = 0.4
YEARLY_SWING_DEGREES = 46.8


class Prior(NamedTuple):
    """How much the described array weighs against the readings: its azimuth, and the rest."""

    azimuth: float = 0.0
    tilt_and_gain: float = 0.0

    @classmethod
    def against(cls, days: int, declinations: FloatArray) -> "Prior":
        """`declinations` are the sun's on those days, in radians."""
        seen = min(float(np.degrees(np.ptp(declinations))) / YEARLY_SWING_DEGREES, 1)
        return cls(PRIOR_DAYS / days, PRIOR_DAYS / days + UNSEEN_SEASONS * (1 - seen))


def fitted_array(
    plant: PlantSection,
    described: Array,
    sky: Sky,
    share: FloatArray,
    bounds: BoolArray,
    limit: float,
    prior: Prior,
    temp_air: FloatArray | float = MILD_AIR_C,
) -> Array:
    """The array whose clear-sky output has the least pinball loss at `CLEAR_LEVEL`.

    `share` is what the plant made in each slot of `sky`. Where that is one of the lower `bounds`,
    the curve may lie above it for free. What the site file says stays.
    """
    clear, overshoot = np.ones(len(share)), np.where(bounds, 0, CLEAR_LEVEL - 1)
    first = described.planes[0]
    facing = np.radians(first.azimuth)
    # A lean toward two compass points, unlike tilt and azimuth, is smooth where the plane is level.
    start = np.array([0, first.tilt * np.sin(facing), first.tilt * np.cos(facing)])

    def array(point: FloatArray, digits: int = 9) -> Array:
        log_gain, east, north = point.tolist()
        tilt, azimuth = min(np.hypot(east, north), 90), np.degrees(np.arctan2(east, north))
        plane = Plane(
            tilt=round(float(tilt), digits) if plant.tilt is None else plant.tilt,
            azimuth=round(float(azimuth), digits) % 360 if plant.azimuth is None else plant.azimuth,
            bifaciality=plant.bifaciality,
        )
        gain = float(np.clip(described.gain * np.exp(log_gain), LOWEST_GAIN, HIGHEST_GAIN))
        fitted = {"gain": round(gain, digits + 2), "planes": plant.planes or (plane,)}
        return described.model_copy(update=fitted)

    def loss(point: FloatArray) -> float:
        error = share - np.minimum(array(point).output(sky, clear, temp_air), limit)
        pinball = np.maximum(CLEAR_LEVEL * error, overshoot * error).mean()
        turned = np.square((point - start)[1:] / LEAN_SPREAD).sum()
        tilted = (np.hypot(*point[1:]) - first.tilt) / TILT_SPREAD
        rest = np.square(tilted) + np.square(point[0] / GAIN_SPREAD)
        return float(pinball + PRIOR_LOSS * (prior.azimuth * turned + prior.tilt_and_gain * rest))

    steps = np.array([GAIN_SPREAD, LEAN_SPREAD, TILT_SPREAD]) / 2
    return array(nelder_mead(loss, start, steps, 0.01), digits=1)


def lower_bounds(sky: Sky, held: BoolArray) -> BoolArray:
    """The held slots, and all at those places of the sun where slots are often held.

    There, the free ones are the dull ones, and would pull the clear-sky curve down.
    """
    place = (np.round(10 * sky.up.mean(axis=1)).clip(0) * 2 + (sky.east[:, 0] > 0)).astype(int)
    often = np.bincount(place, held) > (1 - CLEAR_LEVEL) * np.bincount(place)
    return held | often[place]
