"""Quantiles from several possible weathers (Sharma 2018, 3.6, 5.3 and 6.4)."""

from typing import Literal

import numpy as np

from dayahead.arrays import FloatArray, bridged, ratio
from dayahead.features.situation import Situation
from dayahead.members.base import Graphs, QuantileMember
from dayahead.quantiles import LEVELS
from dayahead.slots.weather import Weather, is_ensemble_member
from dayahead.timeline import DAY

FEWEST_ENSEMBLE_MEMBERS = 3
SHIFTED_DAYS = 4
# As in the paper, three of the seven scenarios have the weather where it was forecast.
UNSHIFTED_COPIES = 3


class Scenarios(QuantileMember):
    """Each scenario goes through the physical model, and the quantiles are their mid-ranks.

    Three or more sources of `ghi` are taken as an ensemble forecast's members. Otherwise the
    forecasts of the latest days are shifted onto the target day.
    """

    type: Literal["scenarios"] = "scenarios"

    @property
    def needs_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        sources = [name for name in situation.weather if name.startswith("ghi.")]
        sources = [*filter(is_ensemble_member, sources)] or sources
        if len(sources) >= FEWEST_ENSEMBLE_MEMBERS:
            rest = {name: v for name, v in situation.weather.items() if name not in sources}
            outputs = [_modelled(situation, rest | {"ghi": situation.weather[s]}) for s in sources]
        else:
            outputs = [_modelled(situation, situation.weather)] * UNSHIFTED_COPIES + _shifted(
                situation
            )
        scenarios = np.array(outputs) * situation.features["gain"]
        curve = np.full((len(situation.times), len(LEVELS)), np.nan)
        known = np.isfinite(scenarios)
        for present in np.unique(known[:, np.isfinite(situation.features["wx.index"])], axis=1).T:
            slots = (present == known.T).all(axis=1) & np.isfinite(situation.features["wx.index"])
            curve[slots] = np.quantile(scenarios[present][:, slots], LEVELS, 0, method="hazen").T
        return curve


def _modelled(situation: Situation, weather: Weather) -> FloatArray:
    days = [
        situation.kind.modelled(
            target.day, {name: values[target.span] for name, values in weather.items()}
        )
        for target in situation.targets
    ]
    return np.concatenate(days)


def _shifted(situation: Situation) -> list[FloatArray]:
    places = situation.times % DAY // situation.kind.timeline.step
    return [
        bridged(np.minimum(past.by_time_of_day(ratio(past.modelled, past.clear)), 1.5)[places])
        * situation.clear
        for past in situation.past[-SHIFTED_DAYS:]
    ]
