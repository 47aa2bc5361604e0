"""What solar and wind share in cleaning a day: output that was held down on purpose."""

import numpy as np

from dayahead.interfaces.physics import Physics
from dayahead.interfaces.quality import Measured
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.quality import meter
from dayahead.quality.lower_bounds import FORECAST, MEASURED, estimated, score_for


def told_held(measured: Measured, plant_limit: float) -> BoolArray:
    """By the `throttled` series, an export cap, or the `limit` topic."""
    return measured.throttled | meter.at_limit(measured.share, measured.limit, plant_limit)


def with_estimates(
    physics: Physics, day: int, measured: Measured, share: FloatArray, held: BoolArray
) -> tuple[FloatArray, FloatArray | None]:
    """What was available, and the readings that were only lower bounds of it, if any."""
    clear = physics.clear(day)
    if not (held := held & np.isfinite(share) & (clear > 0)).any():
        return share, None
    prior = MEASURED if physics.driver in measured.observed else FORECAST
    modelled = physics.modelled(day, measured.weather)
    # While the day runs, the next hours are corrected by these slots, so they get the likeliest.
    score = score_for(day) if measured.finished else 0.0
    found = estimated(share, held, clear, modelled, prior, physics.timeline.step, score)
    return found, np.where(held, share, np.nan)
