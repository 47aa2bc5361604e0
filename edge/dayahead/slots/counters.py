"""Power from an energy counter, which may be reset, roll over or glitch."""

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.numerics.arrays import FloatArray

# Where counters wrap, in kWh: binary registers in Wh to kWh, and decimal dials.
_WRAPS = np.sort(
    [2.0**bits * unit for bits in (16, 31, 32) for unit in (1e-3, 1e-2, 0.1, 1)]
    + [10.0**digits for digits in range(3, 10)]
)
LONGEST_GAP = 1.1 * HOUR


def counter_power(times: FloatArray, kwh: FloatArray, step: int, highest_kw: float) -> FloatArray:
    """The mean power from each reading to the next; NaN where that can't be told.

    A fall is a rollover if the counter was about to wrap, and otherwise a reset. A rise that the
    plant can't have made is a glitch. Across a long gap, only a rise of nothing says anything.

    >>> kwh = np.array([9990.0, 9998, 6, 0, 5, 900])
    >>> counter_power(np.arange(6.0) * HOUR, kwh, HOUR, 20)
    array([ 8.,  8., nan,  5., nan])
    """
    seconds, rise = np.diff(times), np.diff(kwh)
    rise = np.where(np.abs(rise) < 1e-9, 0, rise)  # a sum of floats may wobble
    # A coarse counter ticks in lumps, so a rise is judged over at least a slot.
    most = highest_kw * np.maximum(seconds, step) / HOUR
    wrap = _WRAPS[np.minimum(np.searchsorted(_WRAPS, kwh[:-1], "right"), len(_WRAPS) - 1)]
    wrapped = (rise < -wrap / 2) & (most < wrap / 10)
    rise = np.where(wrapped, rise + wrap, rise)
    told = (rise >= 0) & (rise <= most) & ((seconds <= LONGEST_GAP) | (rise == 0))
    return np.where(told, rise * HOUR / seconds, np.nan)
