"""What the engine is told and learns, in the forms that the store and the bundle keep."""

from typing import TYPE_CHECKING

from dayahead.facts.fitted import Example, FittedPhysics, Regression, Regressions
from dayahead.facts.issued import Issue, Leads, Outcome
from dayahead.facts.learned import Learned
from dayahead.facts.records import (
    Centroids,
    Change,
    Checkpoint,
    Day,
    Label,
    Period,
    ProviderRun,
    Readings,
    Record,
    Regime,
    Schedule,
    SlotMeans,
    WeatherRun,
)
from dayahead.facts.series import (
    AVAILABLE,
    BATTERY,
    BATTERY_SOC,
    BESIDE_METER,
    COUNTER,
    GRID,
    LIMIT,
    LOAD,
    METER,
    NEIGHBOUR,
    PLANT_SERIES,
    PRICE,
    STATES,
    THROTTLED,
    beside_meter,
    column_of,
    is_metered,
    is_weather,
)
from dayahead.released import released_names

__all__ = [
    "AVAILABLE",
    "BATTERY",
    "BATTERY_SOC",
    "BESIDE_METER",
    "COUNTER",
    "GRID",
    "LIMIT",
    "LOAD",
    "METER",
    "NEIGHBOUR",
    "PLANT_SERIES",
    "PRICE",
    "STATES",
    "THROTTLED",
    "Centroids",
    "Change",
    "Checkpoint",
    "Day",
    "Example",
    "FittedPhysics",
    "Issue",
    "Label",
    "Leads",
    "Learned",
    "Outcome",
    "Period",
    "ProviderRun",
    "Readings",
    "Record",
    "Regime",
    "Regression",
    "Regressions",
    "Schedule",
    "SlotMeans",
    "WeatherRun",
    "beside_meter",
    "column_of",
    "is_metered",
    "is_weather",
]


if not TYPE_CHECKING:
    __getattr__ = released_names(__name__)
