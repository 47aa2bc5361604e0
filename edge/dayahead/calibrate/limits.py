"""What a forecast can never break."""

import numpy as np

from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, clipped
from dayahead.numerics.quantiles import LEVELS, MEDIAN


def held_back(blended: FloatArray, most: FloatArray) -> FloatArray:
    """Lower the median to `most`. The band's top stays, since snow may slide and a storm miss.

    Its bottom falls further than the median, since they may also take all.
    """
    kept = np.minimum(most / np.maximum(blended[:, MEDIAN], 1e-9), 1)[:, None]
    above, below = clipped(np.array([LEVELS - 0.5, 0.5 - LEVELS]) / 0.4, 0, 1)
    return blended * (kept + (1 - kept) * (above - kept * below))


def within_limits(curve: FloatArray, live: BoolArray, situation: Situation) -> FloatArray:
    """Ordered, between the floor and the limit, and zero where there can be no output."""
    held = np.zeros(curve.shape)
    # Adding zero turns -0.0 into 0.0.
    held[live] += clipped(np.sort(curve[live], axis=1), situation.floor, situation.kind.limit)
    return held
