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

    def possible(self, share: FloatArray) -> BoolArray:
        """Which single readings can be real."""

    def clean(self, day: int, share: FloatArray) -> FloatArray:
        """A day's slots with the faulty ones made missing."""

    def clear(self, day: int) -> FloatArray:
        """The day's output in ideal weather: zero exactly where there can be none."""

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        """The day's output in the given weather, by physics alone; NaN where that is too little."""

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        """A weather variable's clear-sky values, if it follows the sun."""

    def summary(self, day: int, weather: Weather) -> dict[str, float]:
        """A day's weather in a few numbers, for methods that compare whole days."""

    def features(self, situation: "Situation") -> dict[str, FloatArray]:
        """One value a slot for each feature. `scale` and `physical` must be among them."""
