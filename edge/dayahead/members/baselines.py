"""Members that need no training."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.basics.timeline import HOUR
from dayahead.members.base import Graphs, Member, QuantileMember
from dayahead.memory.library import DayTable
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, bridged, known_mean
from dayahead.numerics.quantiles import LEVELS
from dayahead.numerics.samples import sample_quantile
from dayahead.numerics.shapes import to_curve


class Physical(Member):
    """The physical model, corrected by recent days. It needs nothing, so never sits out."""

    type: Literal["physical"] = "physical"

    @property
    def reads_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        return situation.physical[:, None]


class Modelled(Member):
    """The fitted power curve on the forecast wind, with no correction."""

    type: Literal["modelled"] = "modelled"

    @property
    def needs_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        return situation.features["wx.index"][:, None]


class Persistence(Member):
    """The mean of the last complete days, slot for slot."""

    type: Literal["persistence"] = "persistence"
    days: int = Field(default=1, ge=1, le=3)

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        recent = situation.table.rows[-self.days :]
        if not recent:
            return np.full((len(situation.times), 1), np.nan)
        mean = known_mean(np.array([past.by_time_of_day(past.power) for past in recent]))
        places = [
            situation.kind.times_of_day(t.day, situation.times[t.span]) for t in situation.targets
        ]
        return bridged(mean[np.concatenate(places)])[:, None]


def climatology(table: DayTable, target: TargetDay, days: int) -> FloatArray:
    """The quantiles of the shapes of the days nearest in the year, on the target day's slots."""
    nearest = table.shapes_in(np.argsort(table.season_distance(target.day), kind="stable")[:days])
    return np.column_stack(
        [to_curve(q, target.clear) for q in sample_quantile(nearest, LEVELS, axis=0)]
    )


class Climatology(QuantileMember):
    """The quantiles of the library days that lie nearest in the year."""

    type: Literal["climatology"] = "climatology"
    days: int = Field(default=45, ge=1)

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        table = situation.table
        curve = np.full((len(situation.times), len(LEVELS)), np.nan)
        for target in situation.targets if len(table) else ():
            work = partial(climatology, table, target, self.days)
            curve[target.span] = table.once((self, target.day), work)
        return curve


class SmartPersistence(Member):
    """The clear-sky index stays as it was: the last slot's for today, the last days' after."""

    type: Literal["smart-persistence"] = "smart-persistence"
    days: int = Field(default=1, ge=1, le=3)

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        recent, clear = situation.table.last_shapes(self.days), situation.clear
        index = np.full(len(clear), recent.mean() if len(recent) else np.nan)
        fresh = situation.times >= situation.now - 2 * HOUR
        bright = clear > 0.1 * clear[situation.lead_days == 1].max()
        for latest in np.flatnonzero(np.isfinite(situation.measured) & fresh & bright)[-1:]:
            index[situation.targets[0].span] = situation.measured[latest] / clear[latest]
        return (index * clear)[:, None]
