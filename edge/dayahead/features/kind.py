"""What the engine needs to know about a kind of series."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.slots.weather import Weather
from dayahead.timeline import Timeline

if TYPE_CHECKING:
    from dayahead.features.situation import Situation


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


class Kind(Protocol):
    """Values are shares of `capacity` throughout."""

    timeline: Timeline
    unit: str
    capacity: float
    floor: float
    limit: float
    # The lowest and highest that a single reading can really be.
    possible: tuple[float, float]
    modelled_from: tuple[str, ...]

    def clean(self, day: int, measured: Measured) -> Cleaned:
        """What of the day can be learned from."""

    def clear(self, day: int) -> FloatArray:
        """The day's output in ideal weather: zero exactly where there can be none."""

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        """The day's output in the given weather, by physics alone; NaN where that is too little."""

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        """A weather variable's clear-sky values, if it follows the sun."""

    def summary(self, day: int, weather: Weather, profiles: bool) -> dict[str, float]:
        """A day's weather in a few numbers, for methods that compare whole days.

        A name is the variable, a colon and the statistic. With `profiles`, `@` marks their points.
        """

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        """What makes two moments alike, for a day's weather given in this many equal parts."""

    def features(self, situation: "Situation") -> dict[str, FloatArray]:
        """One value a slot for each feature. `scale`, `physical` and `bare` are needed."""
