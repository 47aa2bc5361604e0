"""Notice that the plant itself has changed: strings lost, panels added or cleaned."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dayahead.numerics.arrays import FloatArray

# The longer spans keep a change in view through a cloudy spell.
RECENT_DAYS = (12, 18, 24, 30)
REFERENCE_DAYS = 45
FEWEST_REFERENCE_DAYS = 7
SMALLEST_CHANGE = 0.13


class Output(Protocol):
    @property
    def power(self) -> FloatArray: ...

    @property
    def clear(self) -> FloatArray: ...


def lasting_change(days: Sequence[Output]) -> float:
    """The recent days' best output over the earlier days', less one; 0 if that is small.

    Cloud hides a plant's strength on most days, but some hours of any fortnight show it.
    """
    peaks = np.array([_peak_index(day) for day in days[-RECENT_DAYS[-1] - REFERENCE_DAYS :]])
    peaks = peaks[np.isfinite(peaks)]
    spans = (span for span in RECENT_DAYS if len(peaks) >= span + FEWEST_REFERENCE_DAYS)
    changes = (_change(peaks[-span:], peaks[-span - REFERENCE_DAYS : -span]) for span in spans)
    return next(filter(None, changes), 0.0)


def _change(latest: FloatArray, before: FloatArray) -> float:
    recent, earlier = np.sort(latest), np.quantile(before, 0.85)
    # A loss holds down all but a stray day. A gain must show on several.
    loss, gain = (
        recent[-2] / max(earlier, 1e-9) - 1,
        recent[-len(recent) // 3] / max(earlier, 1e-9) - 1,
    )
    # Clear days all reach one ceiling. If the best days don't agree, it was only cloudy.
    lost = loss < -SMALLEST_CHANGE and recent[-2] > 0.92 * recent[-1]
    return float(loss if lost else gain if gain > SMALLEST_CHANGE else 0.0)


def _peak_index(day: Output) -> float:
    high = np.isfinite(day.power) & (day.clear > 0.7 * day.clear.max())
    return float(np.quantile(day.power[high] / day.clear[high], 0.8)) if high.any() else np.nan
