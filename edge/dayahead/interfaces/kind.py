"""A kind of series: what its meter measures, and the parts that forecast it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dayahead.basics.timeline import DAY, Timeline
from dayahead.facts import METER, Day
from dayahead.interfaces.defaults import Defaults
from dayahead.interfaces.features import FeatureSet
from dayahead.interfaces.patterns import DayPatterns
from dayahead.interfaces.physics import Physics
from dayahead.interfaces.quality import QualityRules
from dayahead.interfaces.target import Target
from dayahead.numerics.arrays import IntArray
from dayahead.quality.impossible import Cause


@dataclass(eq=False, kw_only=True)
class Kind:
    """Values are shares of `capacity` throughout. A series with no capacity has one of 1."""

    physics: Physics
    clean: QualityRules
    features: FeatureSet
    target: Target
    patterns: DayPatterns
    defaults: Defaults

    role: Literal["generation", "load", "price"] = "generation"
    unit: str = "kW"
    # What turns the unit into the one that energy managers want: watts, or the price of a kWh.
    to_base_unit: float = 1000.0
    # What payloads and files call the meter's value.
    meter_column: str = METER
    capacity: float = 1.0
    # The lowest and highest that a forecast can be, and that a single reading can really be.
    floor: float = 0.0
    limit: float = np.inf
    possible: tuple[float, float] = 0.0, np.inf
    # For values that come out before their time: from a slot's start to when it is published.
    published_at: Callable[[float], float] | None = None
    # For a plant whose strength can step: the kind, had it so many times the gain.
    strengthened: Callable[[float], "Kind"] | None = None
    # What the last days show of the site, and its site file doesn't say.
    diagnose: Callable[[Sequence[Day]], list[Cause]] | None = None

    @property
    def timeline(self) -> Timeline:
        return self.physics.timeline

    @cached_property
    def possible_kw(self) -> tuple[float, float]:
        return self.possible[0] * self.capacity, self.possible[1] * self.capacity

    @property
    def known_ahead(self) -> bool:
        return self.published_at is not None

    def times_of_day(self, day: int, slots: IntArray) -> IntArray:
        """The day's slots by their place in any day: on the local clock, or by the sun in UTC."""
        seconds = self.timeline.clock(day) if self.patterns.follows_clock else slots % DAY
        return seconds // self.timeline.step

    def known_at(self, time: float) -> float:
        """The earliest that a reading with this stamp can be known."""
        return self.published_at(time) if self.published_at else time
