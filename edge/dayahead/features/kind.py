"""What the engine needs to know about a kind of series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from dayahead.arrays import BoolArray, FloatArray, IntArray, few_mean, ratio
from dayahead.facts import NEIGHBOUR
from dayahead.features.shapes import PARTS, to_shape
from dayahead.names import MethodName
from dayahead.quantiles import default_spread
from dayahead.site import Site
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import Weather, base_name

if TYPE_CHECKING:
    from dayahead.features.situation import Situation

HIGHEST_TARGET = 3.0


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


class Kind(ABC):
    """Values are shares of `capacity` throughout. A series with no capacity has one of 1.

    The defaults here are those of a series that runs day and night.
    """

    unit = "kW"
    floor, limit = 0.0, np.inf
    # The lowest and highest that a single reading can really be.
    possible = 0.0, np.inf
    # Physics fitted in training, which travels in the bundle.
    physics: BaseModel | None = None
    # The weather that `modelled` reads, and the variable whose members make scenarios.
    modelled_from: tuple[str, ...] = ()
    driver = ""
    # Whether output can drift against a sound forecast, as when panels soil or strings fail.
    drifts = False
    # The least standard deviation of a forecast, as a share of its envelope.
    least_spread = 0.0
    # Whether values are published before their time, and need no forecast from then on.
    known_ahead = False

    # The methods that suit it, those that training always keeps, those that join only if they do
    # well on validation days, and those that need no training.
    methods: tuple[MethodName, ...]
    default_members: tuple[MethodName, ...]
    candidates: tuple[MethodName, ...] = ()
    untrained: tuple[MethodName, ...] = ("physical", "persistence", "smart-persistence")
    # The types of member that start with the most weight.
    favoured: tuple[str, ...] = ("slot-graph",)
    # What slot-level models read beside the `wx.` features, and in their place.
    common_features: tuple[str, ...]
    meter_features: tuple[str, ...] = ()

    def __init__(self, site: Site) -> None:
        self.timeline = site.timeline
        self.capacity = site.site.capacity_kw or 1.0
        if site.site.limit_kw:
            self.limit = site.site.limit_kw / self.capacity

    @abstractmethod
    def clean(self, day: int, measured: Measured) -> Cleaned:
        """What of the day can be learned from."""

    @abstractmethod
    def features(self, situation: "Situation") -> dict[str, FloatArray]:
        """One value a slot for each feature. `scale` and `physical` are needed.

        Bundles ask for features by name, so a released name keeps its meaning for good. Names
        that start with `wx.` need a weather forecast. `bare`, if there, is the share of the plant
        that snow or storm leaves running.
        """

    def clear(self, day: int) -> FloatArray:
        """The day's output in ideal weather: zero exactly where there can be none."""
        return np.ones(len(self.timeline.slots(day)))

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        """The day's output in the given weather, by physics alone; NaN where that is too little."""
        return self.clear(day) * np.nan

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        """A weather variable's clear-sky values, if it follows the sun."""
        return None

    def day_type(self, day: int) -> int:
        """The weekday, from 0 for Monday."""
        return (day - 1) % 7

    def known_at(self, time: float) -> float:
        """The earliest that a reading with this stamp can be known."""
        return time

    def summary(self, day: int, weather: Weather, profiles: bool) -> dict[str, float]:
        """A day's weather in a few numbers, for methods that compare whole days.

        A name is the variable, a colon and the statistic. With `profiles`, `@` marks their points.
        """
        summary: dict[str, float] = {}
        for name, values in weather.items():
            if not is_angle(name) and base_name(name) != NEIGHBOUR:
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
        return clock | {name: values for name, values in weather.items() if not is_angle(name)}

    def shape(self, power: FloatArray, clear: FloatArray) -> FloatArray | None:
        return to_shape(power, clear)

    def starting_shapes(self) -> FloatArray:
        """A few plain sorts of day, for a series with no history."""
        fading = np.linspace(0.95, 0.35, PARTS)
        return np.array(
            [*(np.full(PARTS, level) for level in (0.2, 0.6, 0.95)), fading, fading[::-1]]
        )

    @abstractmethod
    def pattern_name(self, shape: FloatArray, shapes: FloatArray) -> str:
        """A name for one of the day patterns."""

    def spread(self, point: FloatArray, scale: FloatArray) -> FloatArray:
        """Each level's distance from a point forecast, until calibration knows better."""
        return default_spread(point, scale)

    def to_target(self, features: dict[str, FloatArray], actual: FloatArray) -> FloatArray:
        """What slot-level models learn to predict."""
        return np.minimum(ratio(actual, features["scale"]), HIGHEST_TARGET)

    def from_target(
        self, features: dict[str, FloatArray], slots: IntArray, target: FloatArray
    ) -> FloatArray:
        return target * features["scale"][slots, None]
