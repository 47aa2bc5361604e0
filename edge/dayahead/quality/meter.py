"""Find meter values that can't be real output. Power is a share of capacity."""

import numpy as np

from dayahead.arrays import BoolArray, FloatArray
from dayahead.timeline import HOUR

LOWEST_SHARE = -0.05
HIGHEST_SHARE = 1.5
FROZEN_AFTER = 2 * HOUR
# Below this, a steady value is an idle inverter rather than a stuck meter.
IDLE_SHARE = 0.02


def possible(share: FloatArray) -> BoolArray:
    return (share >= LOWEST_SHARE) & (share <= HIGHEST_SHARE)


def frozen(share: FloatArray, live: BoolArray, step: int) -> BoolArray:
    """Slots in which the meter repeats itself for hours.

    A flat top at the day's peak is an inverter at its limit, unless it runs on into the night.

    >>> frozen(np.array([0.1, 0.3, 0.3, 0.3, 0.8, 0.8, 0.8]), np.full(7, True), HOUR).astype(int)
    array([0, 1, 1, 1, 0, 0, 0])
    """
    run = np.cumsum(~(np.abs(np.diff(share, prepend=np.nan)) < 1e-9))
    long = np.bincount(run)[run] >= max(3, FROZEN_AFTER // step)
    into_night = np.bincount(run, ~live)[run] > 0
    clipping = (share >= 0.98 * np.nan_to_num(share).max()) & ~into_night
    return long & (share > IDLE_SHARE) & ~clipping
