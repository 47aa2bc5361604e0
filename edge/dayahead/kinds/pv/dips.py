"""Believe a deep, narrow dip in the forecast's light that no cloud accounts for, as an eclipse's.

Models smooth over dips, and rightly: a forecast's clouds seldom come at their hour.
"""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.kinds.pv.cloudiness import DAWN_W_M2
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import (
    BoolArray,
    FloatArray,
    bridged,
    moving_max,
    moving_mean,
    ratio,
    windows,
)
from dayahead.slots.weather import Weather, across_sources

# An eclipse lasts under twice this long. So within it on both sides, the sky has a bright index.
# For an hour, the dip has under this share of that.
REACH, BRIGHT_INDEX, DEEP_SHARE = 90 * MINUTE, 0.75, 0.45
# Its flanks are the slots within an hour that have under this share.
FLANK_SHARE = 0.9
# Cloud accounts for it if a layer's cover is this many points over that on either side, if the
# beam's part of the light is under this share of theirs, or if the hours around have under this
# share of their light too.
CLOUD_RISE, BEAM_KEPT, STEADY_SHARE = 15.0, 0.7, 0.7
# Under a lower sun, the index is mostly noise.
LEAST_SUN_W_M2 = 100.0


def ceiling_in_dips(
    situation: Situation, clear_ghi: FloatArray, physical: FloatArray
) -> FloatArray:
    """The output on either side of a dip, dimmed as the light is. It is infinite elsewhere."""
    step, count = situation.kind.timeline.step, len(clear_ghi)
    ghi, reach = across_sources(situation.weather, "ghi", count), -(-REACH // step)
    index = np.where(clear_ghi > LEAST_SUN_W_M2, ghi / (clear_ghi + DAWN_W_M2), np.nan)
    around = np.minimum(*_highest_on_each_side(index, reach))
    deep = (around > BRIGHT_INDEX) & (
        moving_mean(index, (HOUR // step - 1) // 2) < DEEP_SHARE * around
    )
    if deep.any():
        beyond = np.where(moving_max(deep.astype(float), REACH // step) > 0, np.nan, index)
        deep &= ~(-moving_max(-beyond, 4 * HOUR // step) < STEADY_SHARE * around)
        deep &= ~_is_cloud(situation.weather, ghi, reach)
    if not deep.any():
        return np.full(count, np.inf)
    dip = index < FLANK_SHARE * moving_max(np.where(deep, around, np.nan), HOUR // step)
    # Not the physical model's own value, which takes dim light to be diffuse.
    output = bridged(np.where(dip, np.nan, ratio(physical, situation.clear))) * situation.clear
    return np.where(dip, output * ratio(index, bridged(np.where(dip, np.nan, index))), np.inf)


def _is_cloud(weather: Weather, ghi: FloatArray, reach: int) -> BoolArray:
    found = np.zeros(len(ghi), bool)
    for name, values in weather.items():
        if key_of(name).variable.startswith("cloud_cover") and not key_of(name).source:
            found |= values + np.fmax(*_highest_on_each_side(-values, reach)) > CLOUD_RISE
        elif name in ("direct_horizontal", "dni"):
            beam = ratio(values, ghi)
            found |= beam < BEAM_KEPT * np.fmin(*_highest_on_each_side(beam, reach))
    return found


def _highest_on_each_side(values: FloatArray, reach: int) -> tuple[FloatArray, FloatArray]:
    edge = np.full(reach, np.nan)
    highest = np.fmax.reduce(windows(np.concatenate([edge, values, edge]), reach), axis=1)
    return highest[: len(values)], highest[reach + 1 :]
