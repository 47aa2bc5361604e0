"""Tell snow on the panels from weak panels, and lower the forecast while it lies."""

import numpy as np

from dayahead.interfaces.quality import Measured
from dayahead.kinds.pv.sun import Sky
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean
from dayahead.slots.weather import across_sources

FREEZING_C = 1.0
THAW_C = 6.0
# Output under this share of what the weather should give means covered panels.
COVERED_SHARE = 0.2
# What to expect of a day whose weather is unknown: the darkest skies give about this much.
DULL_INDEX = 0.4
# Clear-sky hours at full output that it takes to judge a day.
_LEAST_LIGHT = 0.1


def may_hold_snow(day: Measured, latitude: float, sky: Sky) -> bool:
    """By the air's temperature, or without one by the season."""
    temperature = across_sources(day.weather, "temp_air", len(day.share))
    if np.isfinite(temperature).any():
        return bool(np.nanmin(temperature) <= (THAW_C if day.after_snow else FREEZING_C))
    return abs(latitude) > 35 and bool(
        sky.up.max() < np.sin(np.radians(min(100 - abs(latitude), 62)))
    )


def looks_covered(share: FloatArray, clear: FloatArray, expected: FloatArray) -> bool:
    known = np.isfinite(share)
    expected = np.maximum(filled(expected, 0.0), DULL_INDEX * clear)
    enough = clear[known].sum() > _LEAST_LIGHT * clear.sum()
    return bool(enough and share[known].sum() < COVERED_SHARE * expected[known].sum())


def snow_free_share(situation: Situation) -> FloatArray:
    """For each slot, the share of the panels expected to be free of snow.

    The longer snow has lain, the likelier it is to stay, unless a thaw is forecast.
    """
    days = {past.day: past.record.snow for past in situation.past[-30:]}
    latest = situation.today if situation.snow_today is not None else situation.today - 1
    days[situation.today] = bool(situation.snow_today)
    lain = 0
    while days.get(latest - lain):
        lain += 1
    free = np.ones(len(situation.times))
    temperature = across_sources(situation.weather, "temp_air", len(free))
    for target in situation.targets if lain else ():
        warmth = known_mean(temperature[target.span], weights=target.clear)
        stays = 0.25 if warmth > THAW_C else (lain - 0.5) / (lain + 0.5)
        free[target.span] = 1 - stays ** max(target.day - latest, 0.5)
    return free
