"""Each hour from earlier days, refitted daily over several windows: Serafin's `arx`, and `lear`."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.members.base import LEADS, Graphs, Member
from dayahead.memory.library import WEATHER_PARTS as HOURS
from dayahead.memory.library import DayTable, in_parts
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, IntArray, bridged, filled
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import plain

FEWEST_DAYS = 14
WEEK = 7
LASSO_STEPS = 150


class Autoregression(Member):
    """The mean over `windows` of days. With `lasso`, each hour may draw on every other hour.

    It takes whichever of the forecast variables the target day has, so it also runs with none.
    """

    type: Literal["autoregression"] = "autoregression"
    windows: tuple[int, ...] = Field(default=(56, 84, 112, 714, 721, 728), min_length=1)
    lasso: float | None = Field(default=None, gt=0)

    @property
    def reads_forecast(self) -> bool:
        return True

    def predict(self, situation: Situation, graphs: Graphs) -> FloatArray:
        curve, table = np.full((len(situation.times), 1), np.nan), situation.table
        for target in situation.targets if len(table) > FEWEST_DAYS else ():
            lead = target.day - int(table.days[-1])
            if not 1 <= lead <= max(target.day - situation.today + 1, max(LEADS)):
                continue  # the day is known already, or the meter has been silent
            work = partial(self.by_window, situation, target, lead)
            if found := table.once((self, target.day, situation.weather_digest), work):
                middles = np.arange(0.5, len(target.clear)) * HOURS / len(target.clear)
                curve[target.span, 0] = np.interp(
                    middles, np.arange(0.5, HOURS), np.mean(found, axis=0)
                )
        return curve

    def by_window(self, situation: Situation, target: TargetDay, lead: int) -> list[FloatArray]:
        table, outlook = situation.table, in_parts(plain(situation.weather_of(target)))
        names = [
            name
            for name in sorted(outlook)
            if not is_angle(name) and np.isfinite(outlook[name]).mean() > 0.7
        ]
        series = {
            "": np.vstack([table.once("hours", lambda: _hourly(table)), np.full(HOURS, np.nan)])
        }
        for name in names:
            past = table.once(("hours", name), partial(_hourly_weather, table, name))
            if np.isfinite(past[-FEWEST_DAYS:, 0]).mean() > 0.7:
                series[name] = np.vstack([past, bridged(outlook[name])])
        days = np.append(table.days, target.day)
        # For each day, the rows of itself, of the three last known days and of its last weekday.
        lags = np.array(
            [
                np.arange(len(days)),
                *(
                    table.rows_of(days - n)
                    for n in (lead, lead + 1, lead + 2, -(-lead // WEEK) * WEEK)
                ),
            ]
        )
        whole = (lags[1] >= 0) & np.isfinite(
            [v[lags[0], 0] for v in [*series.values()][1:]]
        ).reshape(-1, len(days)).all(axis=0)
        lags = np.where(lags < 0, lags[1], lags)
        types = np.array([situation.kind.patterns.day_type(day) for day in days.tolist()])
        found: dict[int, FloatArray] = {}
        sizes = [min(window, int(whole[:-1].sum())) for window in self.windows]
        for size in (size for size in set(sizes) if size >= FEWEST_DAYS):
            rows = np.append(np.flatnonzero(whole[:-1])[-size:], len(days) - 1)
            found[size] = self._fitted([*series.values()], lags[:, rows], types[rows])
        return [found[size] for size in sizes if size in found]

    def _fitted(self, series: list[FloatArray], lags: IntArray, types: IntArray) -> FloatArray:
        """The last of the rows is the day to forecast."""
        norms = [_norm(values[lags[0, :-1]]) for values in series]
        own, *others = (
            filled(np.arcsinh((v[lags] - a) / b), 0.0)
            for v, (a, b) in zip(series, norms, strict=True)
        )
        weekdays = np.eye(WEEK)[types]
        transformed = (
            _lear(own, others, weekdays, self.lasso) if self.lasso else _arx(own, others, weekdays)
        )
        # A spike in the inputs must not carry the forecast far beyond all that has been seen.
        seen = own[:2, :-1].min() - 0.5, max(own[0].max(), own[1].max()) + 0.5
        return norms[0][0] + norms[0][1] * np.sinh(
            np.clip(transformed, min(seen[0], own[1].min()), seen[1])
        )


def _hourly(table: DayTable) -> FloatArray:
    return np.array([past.hourly for past in table.rows])


def _hourly_weather(table: DayTable, name: str) -> FloatArray:
    absent = np.full(HOURS, np.nan)
    rows = np.array([past.record.forecast.get(name, absent) for past in table.rows])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        rows[row] = bridged(rows[row])
    return rows


def _norm(values: FloatArray) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a normal's standard deviation."""
    median = float(np.median(values))
    gaps = np.abs(values - median)
    return median, float(max(1.4826 * np.median(gaps), 0.2 * gaps.mean(), 1e-9))


def _arx(own: FloatArray, others: list[FloatArray], weekdays: FloatArray) -> FloatArray:
    """Serafin's equation 3, by least squares for each hour."""
    daily = np.column_stack([own[1].min(axis=1), own[1].max(axis=1), own[1][:, -1], weekdays])
    hourly = np.stack([own[1], own[2], own[4], *(other[0] for other in others)], axis=2).swapaxes(
        0, 1
    )
    design = np.concatenate([hourly, np.broadcast_to(daily, (HOURS, *daily.shape))], axis=2)
    known = design[:, :-1].swapaxes(1, 2)
    # The last hour's lag is the midnight price, and a short window has few rows to spare.
    ridge = (1e-3 if known.shape[2] > 3 * known.shape[1] else 0.3) * np.eye(known.shape[1])
    weights = np.linalg.solve(known @ design[:, :-1] + ridge, known @ own[0, :-1].T[..., None])
    return (design[:, -1:] @ weights).ravel()


def _lear(
    own: FloatArray, others: list[FloatArray], weekdays: FloatArray, strength: float
) -> FloatArray:
    """A lasso of the change from the last known day, by accelerated proximal steps."""
    level = own[1].mean(axis=1, keepdims=True)
    parts = [level, *(day - level for day in own[1:]), weekdays]
    parts += [
        each for other in others for each in (other[0] - other[1], other[0] - other[4], other[0])
    ]
    design, change = np.hstack(parts).astype(np.float32), own[0, :-1] - own[1, :-1]
    design = (design - design[:-1].mean(axis=0)) / (design[:-1].std(axis=0) + 1e-3)
    known, count = design[:-1], len(change)
    # Spikes are cut short, so that the fit is to the usual day.
    size = np.abs(change - np.median(change, axis=0)).mean(axis=0)
    change = np.clip(change, -4 * size, 4 * size)
    gram, moment = (
        known.T @ known / count,
        known.T @ (change - change.mean(axis=0)).astype(np.float32) / count,
    )
    vector = np.ones(len(gram), np.float32)
    for _ in range(15):
        vector = gram @ vector / (np.linalg.norm(vector) + 1e-12)
    step = np.float32(1 / (1.1 * np.linalg.norm(vector) + 1e-6))
    shrink = (step * strength * size / np.sqrt(count)).astype(np.float32)
    weights = ahead = np.zeros_like(moment)
    for turn in range(LASSO_STEPS):
        moved = ahead - step * (gram @ ahead - moment)
        moved -= np.clip(moved, -shrink, shrink)
        weights, ahead = moved, moved + turn / (turn + 3) * (moved - weights)
    return own[1, -1] + change.mean(axis=0) + design[-1] @ weights
