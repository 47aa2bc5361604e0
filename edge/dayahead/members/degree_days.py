"""A load from the last days of its sort, by how cold or hot each hour was."""

from functools import partial
from typing import Literal

import numpy as np

from dayahead.basics.timeline import HOUR
from dayahead.members.base import Graphs, Member
from dayahead.memory.library import WEATHER_PARTS as HOURS
from dayahead.memory.library import in_parts
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import (
    FloatArray,
    IntArray,
    bridged,
    clipped,
    filled,
    known_mean,
    ratio,
    weighted_quantile,
)
from dayahead.slots.weather import across_sources

DEGREE_DAYS = "degree-days"
LOOKED_BACK_DAYS, FEWEST_DAYS, HALF_LIFE_DAYS = 84, 14, 20.0
# Heating starts under the first and cooling over the second, in °C.
HEATING_C, COOLING_C = 16.0, 21.0
# A building feels the mean of the last so many hours too.
FELT_HOURS = 12
# Two types of day are as one while their profiles differ by less than about this share.
ALIKE_WITHIN = 0.2
# Ridge penalties, in days: on a slope for each °C, and on what sets a type apart from its like.
SLOPE_PENALTY, TYPE_PENALTY = 5.0, 2.0
# An error is cut to this many times the median one, and the fit is made again.
OUTLYING_ERRORS, REFITS = 6.0, 3
# The share of the last days' error that is expected to last.
LASTING = 0.6


class DegreeDays(Member):
    """For each hour, weighted least squares over the last weeks:

        load = a + b heating degrees + c cooling degrees + the same of the last hours' mean

    Days count by how recent they are, and by how like the target day's their type's profile is.
    So an office's holiday is fitted to its weekends, and a home's to every day. It has so few
    terms that it finds the weather's effect in weeks, where the other members need months.
    """

    type: Literal["degree-days"] = "degree-days"

    @property
    def needs_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        key = self.type, situation.days_ahead
        curve = situation.table.latest(key, situation.weather_digest, partial(_curve, situation))
        return (curve * situation.spells.slots)[:, None]


def _curve(situation: Situation) -> FloatArray:
    timeline, today, type_of = (
        situation.kind.timeline,
        situation.today,
        situation.kind.patterns.day_type,
    )
    temperature = across_sources(situation.weather, "temp_air", len(situation.times))
    curve, absent = temperature * np.nan, np.full(HOURS, np.nan)
    first = today - LOOKED_BACK_DAYS
    degrees = np.full((LOOKED_BACK_DAYS + len(situation.targets), HOURS), np.nan)
    loads = degrees.copy()
    for past in situation.table.rows[-LOOKED_BACK_DAYS - 1 :]:
        if first <= past.day < today:
            degrees[past.day - first] = past.record.forecast.get("temp_air", absent)
            loads[past.day - first] = past.hourly / situation.spells.past.get(past.day, 1.0)
    for target in situation.targets:
        degrees[target.day - first] = in_parts({"": temperature[target.span]}).get("", absent)
    terms = _terms(degrees)
    known = np.flatnonzero(np.isfinite(terms.sum(axis=(1, 2)) + loads.sum(axis=1)))
    if len(known) < FEWEST_DAYS:
        return curve
    types = np.array([type_of(first + row) for row in range(len(loads))])
    for row, target in enumerate(situation.targets, LOOKED_BACK_DAYS):
        if (types[known] == types[row]).any() and np.isfinite(terms[row]).any():
            hourly = _fitted(terms, loads, types, known, row)
            middles = (timeline.clock(target.day) + timeline.step / 2) / HOUR
            curve[target.span] = np.interp(middles, np.arange(0.5, HOURS), bridged(hourly))
    return np.where(np.isfinite(temperature), curve, np.nan)


def _terms(degrees: FloatArray) -> FloatArray:
    """Days by hours by terms."""
    series = degrees.ravel()
    back = np.maximum(np.arange(len(series)) - np.arange(FELT_HOURS)[:, None], 0)
    both = np.array([series, known_mean(series[back])])
    terms = np.vstack([np.maximum(HEATING_C - both, 0), np.maximum(both - COOLING_C, 0)])
    return terms.T.reshape(*degrees.shape, -1)


def _fitted(
    terms: FloatArray, loads: FloatArray, types: IntArray, known: IntArray, row: int
) -> FloatArray:
    """The hours of the day in `row`, from the `known` ones."""
    past, own = loads[known], types[known] == types[row]
    same = types[known] == types[known, None]
    profiles = same @ past / same.sum(axis=1, keepdims=True)
    wanted = profiles[own][0]
    apart = filled(ratio(np.abs(profiles - wanted).sum(axis=1), np.abs(wanted).sum()), 1.0 * ~own)
    weights = np.exp(-((apart / ALIKE_WITHIN) ** 2)) * 0.5 ** ((known[-1] - known) / HALF_LIFE_DAYS)
    rows = np.append(known, row)
    plain = np.broadcast_to(
        np.column_stack([np.ones(len(rows)), types[rows] == types[row]]), (HOURS, len(rows), 2)
    )
    design = np.concatenate([plain, terms[rows].swapaxes(0, 1)], axis=2)
    ridge = np.diag([1e-9, TYPE_PENALTY, *[SLOPE_PENALTY] * terms.shape[2]])
    weighted = design[:, :-1].swapaxes(1, 2) * weights
    for _ in range(REFITS):
        slopes = np.linalg.solve(weighted @ design[:, :-1] + ridge, weighted @ past.T[..., None])
        fitted = (design @ slopes)[..., 0].T
        errors = past - fitted[:-1]
        most = OUTLYING_ERRORS * weighted_quantile(
            np.abs(errors).ravel(), weights.repeat(HOURS), 0.5
        )
        past = fitted[:-1] + clipped(errors, -most, most)
    lately = weights * 0.5 ** ((known[-1] - known) / 2)
    return fitted[-1] + LASTING * lately @ (past - fitted[:-1]) / max(lately.sum(), 1)
