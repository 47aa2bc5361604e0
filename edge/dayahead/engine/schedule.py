"""What the plant is expected to export under a schedule of limits and maintenance."""

import numpy as np

from dayahead.basics.timeline import MINUTE
from dayahead.facts import Schedule
from dayahead.numerics.arrays import FloatArray, IntArray


def expected_export(
    schedule: Schedule,
    times: IntArray,
    step: int,
    available_kw: FloatArray,
    standing_limit_kw: float | None = None,
) -> FloatArray:
    """Minute by minute, the tightest of the periods in force and the standing limit applies."""
    minutes = times[:, None] + np.arange(MINUTE // 2, step, MINUTE)
    share, limit = np.ones(minutes.shape), np.full(minutes.shape, np.inf)
    if standing_limit_kw is not None:
        limit[:] = standing_limit_kw
    for period in schedule.periods:
        inside = (minutes >= period.start) & (minutes < period.end)
        share[inside] = np.minimum(share[inside], period.available)
        if period.limit_kw is not None:
            limit[inside] = np.minimum(limit[inside], period.limit_kw)
    return np.minimum(available_kw[:, None] * share, limit).mean(axis=1)
