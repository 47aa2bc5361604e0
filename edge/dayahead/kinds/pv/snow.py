"""Tell snow on the panels from weak panels, and lower the forecast while it lies."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.series import key_of
from dayahead.facts import Day
from dayahead.interfaces.quality import Measured
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean
from dayahead.slots.weather import Weather, across_sources

FREEZING_C = 1.0
THAW_C = 6.0
# Output under this share of what the weather should give means covered panels.
COVERED_SHARE = 0.2
# What to expect of a day whose weather is unknown: the darkest skies give about this much.
DULL_INDEX = 0.4
# Snow on the panels has fallen on the day, or within this many before.
SNOWFALL_DAYS = 2
# An unshaded plant reaches this clear-sky index on one of so many days.
BRIGHT_INDEX, BARE_DAYS = 0.6, 7
# Clear-sky hours at full output that it takes to judge a day.
_LEAST_LIGHT = 0.1


def may_hold_snow(day: Measured) -> bool:
    """It takes cold, and snow that has fallen or lies, where the weather tells of that.

    With neither temperature nor snow in the weather, there is no evidence, and so no snow.
    """
    temperature = np.concatenate(
        [across_sources(day.weather, name, len(day.share)) for name in ("temp_air", "temp_air_min")]
    )
    known = temperature[np.isfinite(temperature)]
    # A frosty night is not enough: snow slides off on a mild day.
    if len(known) and known.mean() > THAW_C:
        return False
    reported = snow_reported(day.weather, day.earlier)
    if not len(known):
        return reported is not None and (reported or day.after_snow)
    return day.after_snow or (bool(known.min() <= FREEZING_C) and reported is not False)


def snow_reported(weather: Weather, earlier: Sequence[Day]) -> bool | None:
    """Whether snow falls or lies on this day or the last few; None if the weather doesn't say."""
    days = [weather, *({**day.forecast, **day.observed} for day in earlier[-SNOWFALL_DAYS:])]
    amounts = np.concatenate(
        [[], *(v for day in days for n, v in day.items() if key_of(n).is_snow)]
    )
    return bool((amounts > 0).any()) if np.isfinite(amounts).any() else None


def looks_covered(share: FloatArray, day: Measured, physics: SolarPhysics, number: int) -> bool:
    """Snow comes overnight. Shade comes with the season, so the last days were weak too."""
    clear, known = physics.clear(number), np.isfinite(share)
    expected = np.maximum(filled(physics.modelled(number, day.weather), 0.0), DULL_INDEX * clear)
    if clear[known].sum() <= _LEAST_LIGHT * clear.sum():
        return False
    bare = [past.power_kw for past in day.earlier if not past.snow][-BARE_DAYS:]
    energies = [power.sum() / physics.capacity_kw for power in bare if np.isfinite(power).all()]
    lately = min(max(energies, default=np.inf) / (BRIGHT_INDEX * clear.sum()), 1)
    return bool(share[known].sum() < COVERED_SHARE * lately * expected[known].sum())


def snow_free_share(situation: Situation) -> FloatArray:
    """For each slot, the share of the panels expected to be free of snow, by the meter alone.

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
