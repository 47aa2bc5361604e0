"""How much of what drives a plant the weather forecast has, and how old that is."""

from collections.abc import Sequence

import numpy as np

from dayahead.basics.series import MAIN, SeriesKey, key_of
from dayahead.interfaces.kind import Kind
from dayahead.memory.forecasts import Forecasts
from dayahead.memory.library import PastDay
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.slots.weather import Weather

# A driver is expected if the feed had it on one of so many last days.
EXPECTED_DAYS = 14
# A variable has come if it has this share of the output that the best covered one has.
RECEIVED_SHARE = 0.5
# Alone, these forecast nothing, unless they are the kind's drivers.
_MINOR = ("pressure", "wind_speed", "wind_direction")


def usual_drivers(kind: Kind, past: Sequence[PastDay]) -> frozenset[str]:
    names = {name for day in past[-EXPECTED_DAYS:] for name in day.record.forecast}
    return frozenset(name for name in names if kind.physics.drives(key_of(name)))


def ever_had_driver(kind: Kind, past: Sequence[PastDay]) -> bool:
    return any(kind.physics.drives(key_of(n)) for day in past[::-1] for n in day.record.forecast)


def covered(kind: Kind, weather: Weather, had_driver: bool, count: int) -> BoolArray:
    """The slots that have a driver.

    A feed may hold its drivers under names of its own, which the members learn to read. So at a
    site that has never had a known one, any variable counts that is not known to be minor.
    """
    names = [name for name in weather if kind.physics.drives(key_of(name))]
    if not (names or had_driver):
        names = [name for name in weather if key_of(name).quantity not in _MINOR]
    return np.isfinite(np.fmax.reduce([np.full(count, np.nan), *(weather[n] for n in names)]))


def received(kind: Kind, weather: Weather, now: float) -> frozenset[str]:
    """What has come for the rest of today and tomorrow, as a variable and as a variable's source.

    Slots count by what the plant can make in them, so the night's values stand for nothing.
    """
    timeline, today = kind.timeline, kind.timeline.day_of(now)
    clear = np.concatenate([kind.physics.clear(today + ahead) for ahead in (0, 1)])
    ahead = timeline.slots(today, 2) + timeline.step > now
    known = {key_of(n): np.isfinite(values[: len(clear)]) & ahead for n, values in weather.items()}
    weights = clear if any(clear[each].any() for each in known.values()) else np.ones(len(clear))
    by_variable: dict[str, BoolArray] = {}
    for key, slots in known.items():
        by_variable[key.variable] = by_variable.get(key.variable, False) | slots
    shares = {variable: weights[slots].sum() for variable, slots in by_variable.items()}
    enough = RECEIVED_SHARE * max(shares.values(), default=0)
    sources = (key for key, slots in known.items() if weights[slots].any())
    return frozenset(
        [
            *(variable for variable, share in shares.items() if share and share >= enough),
            *(SeriesKey(key.variable, key.source or MAIN).name for key in sources),
        ]
    )


def driver_issues(kind: Kind, forecasts: Forecasts) -> FloatArray:
    """For each slot, the oldest of its drivers' issues. A driver's is that of its freshest source.

    With no driver, it is the newest issue of any variable.
    """
    weather = [of for of in forecasts.columns if of.role == "forecast"]
    drivers, absent = (
        [of for of in weather if kind.physics.drives(of.key)],
        forecasts.slots * np.nan,
    )
    newest: dict[str, FloatArray] = {}
    for of in drivers or weather:
        variable = of.key.variable if drivers else ""
        newest[variable] = np.fmax(newest.get(variable, absent), forecasts.issued(of))
    return np.fmin.reduce([absent, *newest.values()])
