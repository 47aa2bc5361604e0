"""What the engine needs to know about a kind of series."""

from typing import TYPE_CHECKING, Protocol

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.slots.weather import Weather
from dayahead.timeline import Timeline

if TYPE_CHECKING:
    from dayahead.features.situation import Situation


class Kind(Protocol):
    """Values are shares of `capacity` throughout."""

    timeline: Timeline
    unit: str
    capacity: float
    limit: float
    modelled_from: tuple[str, ...]

    def possible(self, share: FloatArray) -> BoolArray:
        """Which single readings can be real."""

    def clean(self, day: int, share: FloatArray) -> tuple[FloatArray, dict[str, BoolArray]]:
        """A day's slots with the faulty ones taken out, and which those were, by reason."""

    def clear(self, day: int) -> FloatArray:
        """The day's output in ideal weather: zero exactly where there can be none."""

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        """The day's output in the given weather, by physics alone; NaN where that is too little."""

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        """A weather variable's clear-sky values, if it follows the sun."""

    def summary(self, day: int, weather: Weather) -> dict[str, float]:
        """A day's weather in a few numbers, for methods that compare whole days.

        A name is the variable, a colon and the statistic. One with `@` is a point of a profile.
        """

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        """What makes two moments alike, for a day's weather given in this many equal parts."""

    def features(self, situation: "Situation") -> dict[str, FloatArray]:
        """One value a slot for each feature. `scale` and `physical` must be among them."""
