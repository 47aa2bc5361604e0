"""The part of a kind that decides which readings can be learned from."""

from collections.abc import Callable
from dataclasses import dataclass

from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.slots.weather import Weather


@dataclass(frozen=True)
class Measured:
    """A day's slots as they were read. `usual_peak` is the last weeks' highest, or 0."""

    share: FloatArray
    limit: FloatArray
    available: FloatArray
    weather: Weather
    usual_peak: float
    after_snow: bool


@dataclass(frozen=True)
class Cleaned:
    """The slots with the faulty ones made missing, and which those were, by reason."""

    share: FloatArray
    faults: dict[str, BoolArray]
    snow: bool


# From a day's number and its readings.
QualityRules = Callable[[int, Measured], Cleaned]
