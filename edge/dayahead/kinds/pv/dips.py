"""Believe a deep, narrow dip in the forecast's light that no cloud accounts for, as an eclipse's.

Models smooth over dips, and rightly: a forecast's clouds seldom come at their hour.
"""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.kinds.pv.cloudiness import DAWN_W_M2
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, bridged, moving_max, ratio, windows
from dayahead.slots.weather import across_sources

# Within this long on both sides, the sky has a bright index. The dip has under this share of that.
REACH, BRIGHT_INDEX, DEEP_SHARE = 2 * HOUR, 0.75, 0.45
# Its flanks are the slots within an hour that have under this share.
FLANK_SHARE = 0.9
# Cloud accounts for it if the cover, or a layer's, is this many points over that on either side.
CLOUD_RISE = 15.0
# Under a lower sun, the index is mostly noise.
LEAST_SUN_W_M2 = 100.0


def ceiling_in_dips(
    situation: Situation, clear_ghi: FloatArray, physical: FloatArray
) -> FloatArray:
    """The output on either side of a dip, dimmed as the light is. It is infinite elsewhere."""
    step, count = situation.kind.timeline.step, len(clear_ghi)
    ghi = across_sources(situation.weather, "ghi", count)
    index = np.where(clear_ghi > LEAST_SUN_W_M2, ghi / (clear_ghi + DAWN_W_M2), np.nan)
    around = np.minimum(*_highest_on_each_side(index, REACH // step))
    deep = (around > BRIGHT_INDEX) & (index < DEEP_SHARE * around)
    for name, cover in situation.weather.items() if deep.any() else ():
        if name.startswith("cloud_cover") and not key_of(name).source:
            deep &= ~(cover + np.fmax(*_highest_on_each_side(-cover, REACH // step)) > CLOUD_RISE)
    if not deep.any():
        return np.full(count, np.inf)
    dip = index < FLANK_SHARE * moving_max(np.where(deep, around, np.nan), HOUR // step)
    # Not the physical model's own value, which takes dim light to be diffuse.
    output = bridged(np.where(dip, np.nan, ratio(physical, situation.clear))) * situation.clear
    return np.where(dip, output * ratio(index, bridged(np.where(dip, np.nan, index))), np.inf)


def _highest_on_each_side(values: FloatArray, reach: int) -> tuple[FloatArray, FloatArray]:
    edge = np.full(reach, np.nan)
    highest = np.fmax.reduce(windows(np.concatenate([edge, values, edge]), reach), axis=1)
    return highest[: len(values)], highest[reach + 1 :]
