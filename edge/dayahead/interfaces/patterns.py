"""The part of a kind that says how days are compared, and what their patterns are called."""

from abc import ABC, abstractmethod

import numpy as np

from dayahead.basics.series import key_of
from dayahead.facts import NEIGHBOUR
from dayahead.numerics.arrays import FloatArray, few_mean
from dayahead.numerics.shapes import PARTS, to_parts, to_shape
from dayahead.slots.weather import Weather


class DayPatterns(ABC):
    # Whether a shape keeps the day's level too, so that a curve can be drawn from it.
    keeps_level = True
    # Whether a day's pattern moves with the local clock when that changes.
    follows_clock = False

    @abstractmethod
    def name(self, shape: FloatArray, shapes: FloatArray) -> str:
        """A name for one of the day patterns, beside all of them."""

    def day_type(self, day: int) -> int:
        """The weekday, from 0 for Monday."""
        return (day - 1) % 7

    def summary(self, day: int, weather: Weather, profiles: bool) -> dict[str, float]:
        """A day's weather in a few numbers, for methods that compare whole days.

        A name is the variable, a colon and the statistic. With `profiles`, `@` marks their points.
        """
        summary: dict[str, float] = {}
        for name, values in weather.items():
            if not key_of(name).is_angle and key_of(name).variable != NEIGHBOUR:
                points, statistics = self.statistics(day, name, values)
                statistics |= {
                    f"@{i:02d}": point for i, point in enumerate(points if profiles else ())
                }
                summary |= {f"{name}:{statistic}": value for statistic, value in statistics.items()}
        return summary

    def statistics(
        self, day: int, name: str, values: FloatArray
    ) -> tuple[list[float], dict[str, float]]:
        """A variable's profile through the day, and what sums it up."""
        known = [point for point in values.tolist() if point == point]
        extremes = {"min": min(known), "max": max(known)} if known else {}
        return values.tolist(), {"mean": few_mean(known), **extremes}

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        """What makes two moments alike, for a day's weather given in this many equal parts."""
        angle = 2 * np.pi * np.arange(0.5, parts) / parts
        clock = {"clock.cos": -np.cos(angle), "clock.sin": np.sin(angle)}
        return clock | {
            name: values for name, values in weather.items() if not key_of(name).is_angle
        }

    def shape(self, power: FloatArray, clear: FloatArray) -> FloatArray | None:
        return to_shape(power, clear)

    def parts(self, curves: FloatArray, clear: FloatArray) -> FloatArray:
        """Whole curves, one a row, in the parts that a shape has."""
        return to_parts(curves, clear)

    def shapes_of(self, parts: FloatArray) -> FloatArray:
        """The shape of each row of `parts`."""
        return parts

    def starting_shapes(self) -> FloatArray:
        """A few plain sorts of day, for a series with no history."""
        fading = np.linspace(0.95, 0.35, PARTS)
        return np.array(
            [*(np.full(PARTS, level) for level in (0.2, 0.6, 0.95)), fading, fading[::-1]]
        )
