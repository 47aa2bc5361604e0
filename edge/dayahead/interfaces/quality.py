"""The part of a kind that decides which readings can be learned from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dayahead.facts import Day
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.slots.weather import Weather


@dataclass(frozen=True)
class Measured:
    """A day's slots as they were read, without any battery or load that the meter includes.

    `usual_peak` is the last weeks' highest, or 0, and `earlier` has those weeks' days.
    """

    share: FloatArray
    limit: FloatArray
    available: FloatArray
    weather: Weather
    usual_peak: float
    after_snow: bool
    throttled: BoolArray | bool = False
    earlier: Sequence[Day] = ()
    # The part of `weather` that was measured on site.
    observed: frozenset[str] = frozenset()
    finished: bool = True
    # The meter's own reading, where `share` is its sum with a battery or a load.
    read: FloatArray | None = None
    # As `earlier`, for long enough that a holiday hides no habit.
    months: Sequence[Day] = ()


@dataclass(frozen=True)
class Cleaned:
    """The slots with the faulty ones made missing, and which those were, by reason.

    Where output was held down, `share` is an estimate, and `held` has the reading.
    """

    share: FloatArray
    faults: dict[str, BoolArray]
    snow: bool
    held: FloatArray | None = None
    # The median reading in the dark.
    night: float | None = None
    # Where nothing was made or used, and neither a topic nor the weather says why.
    idle: BoolArray | bool = False
    # Rare large loads, which `share` is without.
    bursts: FloatArray | None = None


# From a day's number and its readings.
QualityRules = Callable[[int, Measured], Cleaned]
