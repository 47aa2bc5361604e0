"""A day's inputs side by side, as they came."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from dayahead.facts.inputs import Input, InputFault
from dayahead.numerics.arrays import BoolArray, FloatArray

Faults = dict[Input, InputFault]

HOURS = 24
# Below this share of the day's best, an hour's clear-sky index is mostly noise.
HIGH_SUN = 0.3
# A sun that gives less, in W/m², tells nothing at all.
LEAST_SUN = 60.0
# Output above this clear-sky index is not being held down by much.
FREE_INDEX = 0.6


@dataclass(frozen=True, eq=False)
class Sheet:
    """Each profile has the day's 24 hours, with NaN where it is unknown. Power is in capacities.

    `made` is the plant's cleaned output, and `read` the meter's own reading. `clear` is the output
    in ideal weather, and `sun` the clear sky's irradiance: NaN for a kind that has no nights.

    A sheet of several days has a row for each, so one formula serves for today and for the past.
    """

    day: int
    profiles: Mapping[Input, FloatArray]
    made: FloatArray
    read: FloatArray
    clear: FloatArray
    sun: FloatArray
    # The inputs that were refused as impossible, each with a typical value.
    impossible: Mapping[Input, float] = field(default_factory=dict)
    # Those of a finished day. Of an open one, those that are known beforehand.
    faults: Faults = field(default_factory=dict)
    is_finished: bool = False
    eve: "Sheet | None" = None
    # For a sheet of several days: an input's sound profiles from all the days before them.
    older: Callable[[Input], Iterable[FloatArray]] = lambda _: ()

    @classmethod
    def of_days(cls, sheets: Sequence[Self]) -> Self:
        """These days together, each without the inputs that sat out."""

        def rows(each: list[FloatArray]) -> FloatArray:
            return np.array(each).reshape(-1, HOURS)

        inputs = dict.fromkeys(of for sheet in sheets for of in sheet.profiles)
        profiles = {
            of: rows([_ABSENT if of in sheet.faults else sheet.profile(of) for sheet in sheets])
            for of in inputs
        }
        made, read = rows([each.made for each in sheets]), rows([each.read for each in sheets])
        clear, sun = rows([each.clear for each in sheets]), rows([each.sun for each in sheets])
        return cls(0, profiles, made, read, clear, sun)

    def profile(self, of: Input) -> FloatArray:
        return self.profiles[of] if of in self.profiles else np.full(self.clear.shape, np.nan)

    @cached_property
    def high(self) -> BoolArray:
        """The hours in which the weather's effect can be told."""
        least_sun = np.maximum(HIGH_SUN * self.sun.max(-1, keepdims=True), LEAST_SUN)
        return (self.clear > HIGH_SUN * self.clear.max(-1, keepdims=True)) & ~(self.sun < least_sun)

    @cached_property
    def dark(self) -> BoolArray:
        """The hours with no sun, less those next to one that has some."""
        return self.sun + np.roll(self.sun, 1, -1) + np.roll(self.sun, -1, -1) <= 0

    @property
    def runs_free(self) -> bool:
        """Whether the plant has made nearly its best in all the high hours that are known."""
        index = (self.made / np.where(self.high, self.clear, np.nan))[self.made == self.made]
        return bool(np.fmin.reduce(index, initial=np.nan) > FREE_INDEX)

    @cached_property
    def told(self) -> dict[str, dict[Input, FloatArray]]:
        """Where the panel keeps each group of peers' profiles, in the group's terms."""
        return {}

    @cached_property
    def digest(self) -> int:
        profiles = ((of, values.tobytes()) for of, values in self.profiles.items())
        meter = self.made.tobytes(), self.read.tobytes(), self.is_finished
        return hash((*meter, *profiles, *self.impossible.items(), *self.faults.values()))


_ABSENT = np.full(HOURS, np.nan)
