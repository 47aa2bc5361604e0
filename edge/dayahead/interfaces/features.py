"""The part of a kind that turns what is known into columns for the slot-level models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dayahead.numerics.arrays import FloatArray

Features = dict[str, FloatArray]
# Those that have a meaning outside the models. `FeatureSet` describes them.
GENERAL = ("scale", "physical", "seasonal", "ceiling", "unaided", "floor")


class Spells(NamedTuple):
    """A series' share of its usual level: by the hour on the `past` days that were far below it,
    and in each of the situation's `slots`.
    """

    past: Mapping[int, FloatArray]
    slots: FloatArray


@dataclass(frozen=True)
class FeatureSet:
    """`make` takes a `Situation`, and gives one value a slot for each feature.

    Bundles ask for features by name, so a released name keeps its meaning for good. Names that
    start with `wx.` need a weather forecast. Four have a meaning outside the models, and are
    shares of capacity:

    - `scale`, the envelope: the size of a good day's output, against which errors are judged.
    - `physical`: a forecast that needs no training, and is never missing.
    - `seasonal`: what is usual for the day, whatever the weather.
    - `ceiling`, which may be left out: the most that snow, an eclipse or a storm allows.
      Elsewhere it is infinite.

    Two more may be left out: `unaided`, what `physical` would be with no weather forecast; and
    `floor`, where the least that a forecast can be is above the kind's.
    """

    make: Callable[[Any], Features]
    # What every slot-level model reads; and what replaces the `wx.` features without weather.
    common: tuple[str, ...]
    meter: tuple[str, ...] = ()

    # The rest serves the self-trained members. They look for the finest bends in `leading`.
    leading: tuple[str, ...] = ()
    # They leave these out, since less than a year's days would teach the time of year as a trend.
    yearly: tuple[str, ...] = ()
    # For features that seldom vary, so that one odd day doesn't lie far beyond all that was seen.
    least_spreads: Mapping[str, float] = field(default_factory=dict)
    # A second forecast that needs no training, in shares of capacity.
    starter: Callable[[Features], FloatArray] | None = None
    # For a series that can be far below its usual for days, and then come back.
    spells: Callable[[Any], Spells] | None = None

    def __call__(self, situation: Any) -> Features:
        return self.make(situation)
