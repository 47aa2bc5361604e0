"""Quantiles from several possible weathers (Sharma 2018, 3.6, 5.3 and 6.4)."""

from typing import Literal

import numpy as np

from dayahead.basics.timeline import DAY
from dayahead.members.base import Graphs, QuantileMember
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, bridged, ratio
from dayahead.numerics.quantiles import LEVELS
from dayahead.numerics.samples import HAZEN, sample_quantile
from dayahead.slots.sources import member_weathers
from dayahead.slots.weather import Weather

SHIFTED_DAYS = 4
# As in the paper, three of the seven scenarios have the weather where it was forecast.
UNSHIFTED_COPIES = 3
# A shifted day's clear-sky index is capped, since the ratio runs away near dawn and dusk.
HIGHEST_SHIFTED_INDEX = 1.5


class Scenarios(QuantileMember):
    """Each scenario goes through the physical model, and the quantiles are their mid-ranks.

        level = (scenarios below + scenarios equal / 2) / all scenarios     (Sharma 2018, 3.6)

    That is Hazen's plotting position. The scenarios are an ensemble forecast's members, or three
    or more sources (6.4). Otherwise the forecasts of the latest days are shifted onto the target
    day, where the paper shifts by up to two days either way (5.3).
    """

    type: Literal["scenarios"] = "scenarios"

    @property
    def needs_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        if weathers := member_weathers(situation.weather, situation.kind.physics.driver):
            outputs = [_modelled(situation, weather) for weather in weathers]
        else:
            unshifted = [_modelled(situation, situation.weather)] * UNSHIFTED_COPIES
            outputs = unshifted + _shifted(situation)
        scenarios = np.array(outputs) * situation.features["gain"]
        curve = np.full((len(situation.times), len(LEVELS)), np.nan)
        known = np.isfinite(scenarios)
        for present in np.unique(known[:, np.isfinite(situation.features["wx.index"])], axis=1).T:
            slots = (present == known.T).all(axis=1) & np.isfinite(situation.features["wx.index"])
            curve[slots] = sample_quantile(scenarios[present][:, slots], LEVELS, 0, alpha=HAZEN).T
        return curve


def _modelled(situation: Situation, weather: Weather) -> FloatArray:
    days = [
        situation.kind.physics.modelled(
            target.day, {name: values[target.span] for name, values in weather.items()}
        )
        for target in situation.targets
    ]
    return np.concatenate(days)


def _shifted(situation: Situation) -> list[FloatArray]:
    """The output under each of the latest days' forecasts, as shares of capacity."""
    places = situation.times % DAY // situation.kind.timeline.step
    indices = (
        past.by_time_of_day(ratio(past.modelled, past.clear))
        for past in situation.past[-SHIFTED_DAYS:]
    )
    return [
        bridged(np.minimum(index, HIGHEST_SHIFTED_INDEX)[places]) * situation.clear
        for index in indices
    ]
