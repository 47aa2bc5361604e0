"""Everything that a forecast may use, as of one moment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray
from dayahead.features.kind import Kind
from dayahead.features.library import DayTable, PastDay, in_parts
from dayahead.slots.weather import Weather


@dataclass(frozen=True)
class Target:
    """One of the two days being forecast."""

    day: int
    span: slice
    clear: FloatArray


@dataclass(frozen=True)
class Situation:
    """Arrays run over every slot of today and tomorrow, those already past included.

    `past` ends with today once today's daylight is over. `measured` is NaN from now on.
    """

    kind: Kind
    now: float
    today: int
    measured: FloatArray
    weather: Weather
    past: list[PastDay]

    @cached_property
    def times(self) -> IntArray:
        return self.kind.timeline.slots(self.today, 2)

    @cached_property
    def targets(self) -> tuple[Target, Target]:
        today, tomorrow = self.kind.clear(self.today), self.kind.clear(self.today + 1)
        return (
            Target(self.today, slice(0, len(today)), today),
            Target(self.today + 1, slice(len(today), None), tomorrow),
        )

    @cached_property
    def clear(self) -> FloatArray:
        return np.concatenate([target.clear for target in self.targets])

    @property
    def ahead(self) -> BoolArray:
        """The current slot and those after it."""
        return self.times >= self.kind.timeline.slot_of(self.now)

    @cached_property
    def informed(self) -> BoolArray:
        """The slots for which there is a weather forecast."""
        known = [np.isfinite(values) for values in self.weather.values()]
        return np.any(known, axis=0) if known else np.zeros(len(self.times), bool)

    @cached_property
    def table(self) -> DayTable:
        return DayTable(self.past)

    @cached_property
    def features(self) -> dict[str, FloatArray]:
        return self.kind.features(self)

    def matrix(self, names: tuple[str, ...]) -> FloatArray:
        """The named features as columns; NaN for one that can't be worked out."""
        absent = np.full(len(self.times), np.nan)
        return np.column_stack([self.features.get(name, absent) for name in names])

    def weather_of(self, target: Target) -> Weather:
        return {name: values[target.span] for name, values in self.weather.items()}

    def outlook(self, target: Target, names: tuple[str, ...]) -> FloatArray:
        """The named parts of the day's weather summary, made as the library makes them."""
        summary = self._outlooks[target.day - self.today]
        return np.array([summary.get(name, np.nan) for name in names])

    @cached_property
    def _outlooks(self) -> list[dict[str, float]]:
        return [
            self.kind.summary(target.day, in_parts(self.kind, target.day, self.weather_of(target)))
            for target in self.targets
        ]
