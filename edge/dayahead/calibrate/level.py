"""Scale the forecast by how the plant has lately done against it."""

import numpy as np

from dayahead.calibrate.track import Track
from dayahead.numerics.arrays import weighted_quantile
from dayahead.numerics.quantiles import MEDIAN

HALF_LIFE_DAYS = 4.0
# The expected level has this weight. A day of sure forecasts weighs about 3.
PRIOR_WEIGHT = 4.0
# Further ahead, even weeks of shortfall are more likely the weather than the plant.
LATER_HALF_LIFE_DAYS, LATER_PRIOR_WEIGHT = 60.0, 20.0
PRIOR_SPREAD = 0.02
LOWEST, HIGHEST = 0.4, 1.6


def recent_level(
    track: Track,
    expected: float = 1.0,
    half_life_days: float = HALF_LIFE_DAYS,
    prior_weight: float = PRIOR_WEIGHT,
) -> float:
    """The median of output over forecast. As a median, it is not moved far by one odd day.

    Slots count for more the surer their forecast was: a shortfall under a sky that was certain
    to be clear is the plant's doing, not the weather's.
    """
    median = track.blended[:, MEDIAN]
    sureness = median / (track.blended[:, MEDIAN + 3] - track.blended[:, MEDIAN - 3] + 0.05)
    weights, bright = sureness * track.fading(half_life_days), (median > 0.15) & ~track.snow
    prior = expected + PRIOR_SPREAD * np.linspace(-1, 1, 21)
    level = weighted_quantile(
        np.append(track.actual[bright] / median[bright], prior),
        np.append(weights[bright], np.full(len(prior), prior_weight / len(prior))),
        0.5,
    )
    return float(np.clip(level, LOWEST, HIGHEST))
