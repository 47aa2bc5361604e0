"""The part of a kind that says what the sun and the weather allow."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import Timeline
from dayahead.facts import Day
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray
from dayahead.slots.weather import Weather


class Physics:
    """Output is a share of capacity. This base suits a series that runs day and night."""

    # The parameters that are fitted to the plant, by training or on the controller.
    parameters: BaseModel | None = None
    # The weather that `modelled` reads, and the variable whose ensemble members make scenarios.
    modelled_from: tuple[str, ...] = ()
    driver = ""
    has_nights = False

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline

    def clear(self, day: int) -> FloatArray:
        """The day's output in ideal weather: zero exactly where there can be none."""
        return np.ones(len(self.timeline.slots(day)))

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        """The day's output in the given weather; NaN where the weather says too little."""
        return self.clear(day) * np.nan

    def modelled_by(self, variable: str, values: FloatArray) -> FloatArray:
        """The output at these values of one driver, where that doesn't depend on the time."""
        return values * np.nan

    def fitted(
        self, days: Sequence[Day], capacity: float, strength: float = 1.0
    ) -> BaseModel | None:
        """The `parameters` that suit these days; None if it has none, or they say too little.

        The plant has `strength` of the most that it has had, which is what the site file describes.
        """
        return None

    def shade(self, day: int) -> FloatArray | float:
        """The share of each slot for which the sun is hidden behind a horizon."""
        return 0.0

    def lost_to_shade(self, day: int) -> float:
        """The share of a clear day's energy that the horizon takes."""
        return 0.0

    def cool(self) -> None:
        """Let go of what was kept for going through all past days. It comes back on demand."""

    def dark(self, slots: IntArray) -> BoolArray:
        """Of slots in any order: those in which there can be no output."""
        return np.zeros(len(slots), bool)

    def sun_in_parts(self, day: int, parts: int) -> FloatArray | None:
        """The clear sky's irradiance in equal parts of the day, if the kind has nights."""
        return None

    def drives(self, key: SeriesKey) -> bool:
        """Whether this weather is enough to forecast from. With no driver, temperature is."""
        return key.quantity == self.driver if self.driver else key.is_temperature

    def clear_sky(self, name: str, slots: IntArray) -> FloatArray | None:
        """A weather variable's clear-sky values, if it follows the sun."""
        return None
