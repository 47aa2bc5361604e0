"""The part of a kind that turns what is known into columns for the slot-level models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dayahead.numerics.arrays import FloatArray

Features = dict[str, FloatArray]


@dataclass(frozen=True)
class FeatureSet:
    """`make` takes a `Situation`, and gives one value a slot for each feature.

    Bundles ask for features by name, so a released name keeps its meaning for good. Names that
    start with `wx.` need a weather forecast. Four have a meaning outside the models, and are
    shares of capacity:

    - `scale`, the envelope: the size of a good day's output, against which errors are judged.
    - `physical`: a forecast that needs no training, and is never missing.
    - `seasonal`: what is usual for the day, whatever the weather.
    - `ceiling`, which may be left out: the most that snow or a storm allows, else infinite.

    Two more may be left out, and serve the self-trained members:

    - `unaided`: what `physical` would be with no weather forecast, if that differs.
    - `starter`: a second forecast that needs no training.
    """

    make: Callable[[Any], Features]
    # What every slot-level model reads; and what replaces the `wx.` features without weather.
    common: tuple[str, ...]
    meter: tuple[str, ...] = ()
    # Those that matter most, in which the self-trained members look for the finest bends.
    leading: tuple[str, ...] = ()

    def __call__(self, situation: Any) -> Features:
        return self.make(situation)
