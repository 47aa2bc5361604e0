"""Each hour from earlier days, refitted daily over several windows: Serafin's `arx`, and `lear`."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from dayahead.basics.series import key_of
from dayahead.basics.timeline import HOUR
from dayahead.members.base import GAPS_DAYS, Graphs, Member
from dayahead.memory.library import WEATHER_PARTS as HOURS
from dayahead.memory.library import DayTable, in_parts
from dayahead.memory.situation import Situation, TargetDay
from dayahead.numerics.arrays import FloatArray, IntArray, bridged, filled
from dayahead.numerics.samples import sample_median
from dayahead.slots.weather import plain

FEWEST_DAYS = 14
WEEK = 7
# A forecast variable is used if more than this share of its hours, and of its last days, is known.
LEAST_COVERAGE = 0.7

# Scales a median absolute deviation to a normal distribution's standard deviation.
MAD_TO_SIGMA = 1.4826
# Where most values are equal the MAD is zero, and this share of the mean deviation stands in.
LEAST_SCALE_SHARE = 0.2
# How far a forecast may lie beyond all that has been seen, after the asinh transform.
EXTRAPOLATION_MARGIN = 0.5

# A window is short if it has no more than this many days for each coefficient.
SHORT_WINDOW_DAYS_PER_TERM = 3
ARX_RIDGE, SHORT_WINDOW_RIDGE = 1e-3, 0.3

LASSO_STEPS = 150
# A day's change is clipped at this many mean absolute deviations.
SPIKE_DEVIATIONS = 4
# Power iteration finds the largest eigenvalue from below, so the step size leaves a margin.
POWER_ITERATIONS, EIGENVALUE_MARGIN = 15, 1.1


class Autoregression(Member):
    """The mean of the forecasts from calibration `windows` of several lengths, in days.

    Every series P is transformed before the fit, and the forecast is transformed back:

        X = asinh((P - a) / b),  P = b sinh(X) + a      (Serafin 2020, equations 1 and 2)

    a is the window's median, and b its scaled median absolute deviation, so X has no unit. The
    model of X is `_arx`, or `_lear` if `lasso` gives the penalty's strength. Both take whichever
    forecast variables the target day has, so they also run with none.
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
            gap_days = target.day - int(table.days[-1])
            if not 1 <= gap_days <= max(target.day - situation.today + 1, max(GAPS_DAYS)):
                continue  # the day is known already, or the meter has been silent
            work = partial(self.by_window, situation, target, gap_days)
            if found := table.once((self, target.day, situation.weather_digest), work):
                timeline = situation.kind.timeline
                middles = (timeline.clock(target.day) + timeline.step / 2) / HOUR
                curve[target.span, 0] = np.interp(
                    middles, np.arange(0.5, HOURS), np.mean(found, axis=0)
                )
        return curve * situation.spells.slots[:, None]

    def by_window(self, situation: Situation, target: TargetDay, gap_days: int) -> list[FloatArray]:
        """The target day's hourly forecast from each window that has days enough."""
        table, outlook = situation.table, in_parts(plain(situation.weather_of(target)))
        names = [
            name
            for name in sorted(outlook)
            if not key_of(name).is_angle and np.isfinite(outlook[name]).mean() > LEAST_COVERAGE
        ]
        own = situation.once("hours", partial(_hourly, situation))
        series = {"": np.vstack([own, np.full(HOURS, np.nan)])}
        for name in names:
            past = table.once(("hours", name), partial(_hourly_weather, table, name))
            if np.isfinite(past[-FEWEST_DAYS:, 0]).mean() > LEAST_COVERAGE:
                series[name] = np.vstack([past, bridged(outlook[name])])
        days = np.append(table.days, target.day)
        types = np.array([situation.kind.patterns.day_type(day) for day in days.tolist()])
        # For each day, the rows of itself, of the three last known days and of its last weekday.
        gaps = gap_days, gap_days + 1, gap_days + 2, _weeks_back(days, types, gap_days)
        lags = np.array([np.arange(len(days)), *(table.rows_of(days - gap) for gap in gaps)])
        whole = (lags[1] >= 0) & np.isfinite(
            [v[lags[0], 0] for v in [*series.values()][1:]]
        ).reshape(-1, len(days)).all(axis=0)
        lags = np.where(lags < 0, lags[1], lags)
        found: dict[int, FloatArray] = {}
        sizes = [min(window, int(whole[:-1].sum())) for window in self.windows]
        for size in (size for size in set(sizes) if size >= FEWEST_DAYS):
            rows = np.append(np.flatnonzero(whole[:-1])[-size:], len(days) - 1)
            found[size] = self._fitted([*series.values()], lags[:, rows], types[rows])
        return [found[size] for size in sizes if size in found]

    def _fitted(self, series: list[FloatArray], lags: IntArray, types: IntArray) -> FloatArray:
        """The last of the rows is the day to forecast."""
        scalings = [_median_and_scale(values[lags[0, :-1]]) for values in series]
        own, *others = (
            filled(np.arcsinh((v[lags] - a) / b), 0.0)
            for v, (a, b) in zip(series, scalings, strict=True)
        )
        weekdays = np.eye(WEEK)[types]
        transformed = (
            _lear(own, others, weekdays, self.lasso) if self.lasso else _arx(own, others, weekdays)
        )
        # A spike in the inputs must not carry the forecast far beyond all that has been seen.
        lowest = min(own[:2, :-1].min() - EXTRAPOLATION_MARGIN, own[1].min())
        highest = own[:2].max() + EXTRAPOLATION_MARGIN
        median, scale = scalings[0]
        return median + scale * np.sinh(np.clip(transformed, lowest, highest))


def _hourly(situation: Situation) -> FloatArray:
    shares = situation.spells.past
    return np.array([past.hourly / shares.get(past.day, 1.0) for past in situation.table.rows])


def _weeks_back(days: IntArray, types: IntArray, gap_days: int) -> IntArray:
    """For each day, the days since its last weekday that is known. Holidays go with their like."""
    back = np.full(len(days), -(-gap_days // WEEK) * WEEK)
    before = np.minimum(np.searchsorted(days, days - back), len(days) - 1)
    for row in np.flatnonzero((days[before] == days - back) & (types[before] != types)):
        like = days[(types == types[row]) & (days <= days[row] - gap_days)]
        back[row] = days[row] - like[-1] if len(like) else back[row]
    return back


def _hourly_weather(table: DayTable, name: str) -> FloatArray:
    absent = np.full(HOURS, np.nan)
    rows = np.array([past.record.forecast.get(name, absent) for past in table.rows])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        rows[row] = bridged(rows[row])
    return rows


def _median_and_scale(values: FloatArray) -> tuple[float, float]:
    """The median, and the median absolute deviation scaled to a normal's standard deviation."""
    median = float(sample_median(values))
    gaps = np.abs(values - median)
    scale = max(MAD_TO_SIGMA * sample_median(gaps), LEAST_SCALE_SHARE * gaps.mean(), 1e-9)
    return median, float(scale)


def _arx(own: FloatArray, others: list[FloatArray], weekdays: FloatArray) -> FloatArray:
    """The last day's hours, by one least-squares fit for each (Serafin 2020, equation 3).

        X[d, h] = b1 X[d-1, h] + b2 X[d-2, h] + b3 X[d-7, h]
                + b4 min(X[d-1]) + b5 max(X[d-1]) + b6 X[d-1, 24] + b7 C[d, h] + weekday's term

    `own` is X, and each of `others` is a forecast variable C. They are lags by days by hours,
    and the five lags are d, d-1, d-2, d-3 and d-7. Further ahead, d-1 is the last known day.
    """
    daily = np.column_stack([own[1].min(axis=1), own[1].max(axis=1), own[1][:, -1], weekdays])
    hourly = np.stack([own[1], own[2], own[4], *(other[0] for other in others)], axis=2).swapaxes(
        0, 1
    )
    design = np.concatenate([hourly, np.broadcast_to(daily, (HOURS, *daily.shape))], axis=2)
    known = design[:, :-1].swapaxes(1, 2)
    # The last hour's lag is the midnight price, and a short window has few rows to spare.
    terms, days = known.shape[1:]
    short = days <= SHORT_WINDOW_DAYS_PER_TERM * terms
    ridge = (SHORT_WINDOW_RIDGE if short else ARX_RIDGE) * np.eye(terms)
    weights = np.linalg.solve(known @ design[:, :-1] + ridge, known @ own[0, :-1].T[..., None])
    return (design[:, -1:] @ weights).ravel()


def _lear(
    own: FloatArray, others: list[FloatArray], weekdays: FloatArray, strength: float
) -> FloatArray:
    """The last day's hours, by a lasso on whole days, after Lago's LEAR. Arrays are as in `_arx`.

        X[d, h] - X[d-1, h] = c[h] + w[h] . z[d]

    z holds all hours of X on days d-1, d-2, d-3 and d-7, all hours of each forecast variable
    with its changes since d-1 and d-7, and the weekday. Each hour's penalty is `strength` times
    the mean absolute deviation of its change, over the root of the number of days.
    """
    level = own[1].mean(axis=1, keepdims=True)
    parts = [level, *(day - level for day in own[1:]), weekdays]
    parts += [
        each for other in others for each in (other[0] - other[1], other[0] - other[4], other[0])
    ]
    design, change = np.hstack(parts).astype(np.float32), own[0, :-1] - own[1, :-1]
    design = (design - design[:-1].mean(axis=0)) / (design[:-1].std(axis=0) + 1e-3)
    known, count = design[:-1], len(change)
    # Spikes are cut short, so that the fit is to the usual day.
    size = np.abs(change - sample_median(change, axis=0)).mean(axis=0)
    change = np.clip(change, -SPIKE_DEVIATIONS * size, SPIKE_DEVIATIONS * size)
    gram, moment = (
        known.T @ known / count,
        known.T @ (change - change.mean(axis=0)).astype(np.float32) / count,
    )
    weights = _lasso(gram, moment, strength * size / np.sqrt(count))
    return own[1, -1] + change.mean(axis=0) + design[-1] @ weights


def _lasso(gram: FloatArray, moment: FloatArray, penalties: FloatArray) -> FloatArray:
    """For each column of `moment`, the w that minimises w'Gw / 2 - moment'w + penalty * sum|w|.

    G is `gram`. The solver is accelerated proximal gradient descent (FISTA), in single precision.
    """
    vector = np.ones(len(gram), np.float32)
    for _ in range(POWER_ITERATIONS):
        vector = gram @ vector / (np.linalg.norm(vector) + 1e-12)
    step = np.float32(1 / (EIGENVALUE_MARGIN * np.linalg.norm(vector) + 1e-6))
    threshold = (step * penalties).astype(np.float32)
    weights = ahead = np.zeros_like(moment)
    for turn in range(LASSO_STEPS):
        moved = ahead - step * (gram @ ahead - moment)
        moved -= np.clip(moved, -threshold, threshold)
        weights, ahead = moved, moved + turn / (turn + 3) * (moved - weights)
    return weights
