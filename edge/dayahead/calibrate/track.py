"""Recent outcomes as one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.facts import Outcome
from dayahead.numerics.arrays import BoolArray, FloatArray
from dayahead.numerics.quantiles import LEVELS

# Slots with less than this share of the day's peak say little, and much of that is rounding.
_DIM = 0.1


@dataclass(frozen=True)
class Track:
    """The bright slots of recent days, as shares of each day's peak envelope.

    `age` counts scored days back from the latest, and each day's `weight` sums to one.
    """

    actual: FloatArray
    blended: FloatArray
    level: FloatArray
    has_weather: BoolArray
    snow: BoolArray
    age: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> Self:
        def joined(field: str, *width: int) -> FloatArray:
            return np.concatenate([np.empty((0, *width)), *(getattr(o, field) for o in outcomes)])

        day = np.repeat(np.arange(len(outcomes)), [len(o.actual_kw) for o in outcomes])
        peak = np.array([outcome.scale_kw.max() for outcome in outcomes])[day]
        bright = joined("scale_kw") > _DIM * peak
        day, peak = day[bright], peak[bright]
        return cls(
            actual=joined("actual_kw")[bright] / peak,
            blended=joined("blended_kw", len(LEVELS))[bright] / peak[:, None],
            level=joined("level")[bright],
            has_weather=joined("has_weather")[bright] > 0,
            snow=np.array([outcome.snow for outcome in outcomes], bool)[day],
            age=len(outcomes) - 1.0 - day,
            weight=1 / np.bincount(day)[day],
        )

    def fading(self, half_life_days: float) -> FloatArray:
        return self.weight * 0.5 ** (self.age / half_life_days)
