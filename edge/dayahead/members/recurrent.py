"""Closed-loop autoregression on hourly output (Sharma 2018, 3.3 and 3.5)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.members.base import Graphs, Member
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled, known_mean, ratio

LAGS = 48  # hours
_DAYS_BACK = 4
_HOURS_A_DAY = 24
_W_PER_KW = 1000


@dataclass(frozen=True)
class Hourly:
    """Hourly means from some days back to the horizon. `first` is the next to predict.

    `power` and `clear` are shares of capacity, and `irradiance` is the forecast one, in kW/m².
    `hours` gives the hour of each situation slot.
    """

    power: FloatArray
    irradiance: FloatArray
    clear: FloatArray
    measured: BoolArray
    first: int
    hours: IntArray

    @classmethod
    def of(cls, situation: Situation, variable: str) -> Self:
        timeline = situation.kind.timeline
        times = timeline.slots(situation.today - _DAYS_BACK, _DAYS_BACK + len(situation.targets))
        power, irradiance, clear = np.full((3, len(times)), np.nan)
        for past in situation.past[-_DAYS_BACK - 1 :]:
            if past.day >= situation.today - _DAYS_BACK:
                at = (past.times - times[0]) // timeline.step
                power[at] = past.power
                irradiance[at] = past.forecast({key_of(variable).variable}).get(variable, np.nan)
        now = slice(len(times) - len(situation.times), None)
        power[now], clear[now] = situation.measured, situation.clear
        irradiance[now] = situation.weather.get(variable, np.nan)
        hours = times // HOUR - times[0] // HOUR

        def means(values: FloatArray) -> FloatArray:
            known = np.isfinite(values)
            return ratio(np.bincount(hours, np.where(known, values, 0)), np.bincount(hours, known))

        first = int(situation.now // HOUR - times[0] // HOUR)
        measured = np.isfinite(means(power))
        power, irradiance = (_gaps_filled(means(values), first) for values in (power, irradiance))
        power[first:] = np.nan
        return cls(power, irradiance / _W_PER_KW, means(clear), measured, first, hours[now])

    def row(self, hour: int, exogenous: bool) -> FloatArray:
        """The 48 hours before this one; and the irradiance of the 48 that end with it."""
        lags = self.power[hour - LAGS : hour]
        return np.append(lags, self.irradiance[hour - LAGS + 1 : hour + 1]) if exogenous else lags


def _gaps_filled(values: FloatArray, end: int) -> FloatArray:
    """Before `end`, a missing hour gets that hour's mean over the other days."""
    usual = np.array([known_mean(values[hour:end:_HOURS_A_DAY]) for hour in range(_HOURS_A_DAY)])
    return np.append(filled(values[:end], usual[np.arange(end) % _HOURS_A_DAY]), values[end:])


class Recurrent(Member):
    """The graph f predicts one hour, which then becomes an input for the next.

        nar     P[t] = f(P[t-48], ..., P[t-1])                      (Sharma 2018, 3.5.1)
        narx    P[t] = f(P[t-48], ..., P[t-1], u[t-47], ..., u[t])  (3.5.2)

    P is the hour's output as a share of capacity, and u the forecast of the `exogenous`
    variable. f is a network, or for `poly` a sum of powers of a few inputs (3.3).
    """

    type: Literal["recurrent"] = "recurrent"
    graph: str
    exogenous: str = ""

    @property
    def needs_forecast(self) -> bool:
        return bool(self.exogenous)

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        series = Hourly.of(situation, self.exogenous)
        for hour in range(series.first, len(series.power)):
            row = series.row(hour, bool(self.exogenous))
            if not np.isfinite(row).all():
                break
            output = graphs[self.graph](row[None])[0, 0] if series.clear[hour] > 0 else 0
            series.power[hour] = np.clip(output, 0, situation.kind.limit)
        # Within its hour, output follows the clear-sky curve.
        index = np.where(series.clear > 0, ratio(series.power, series.clear), 0)
        return (index[series.hours] * situation.clear)[:, None]
