"""Make a weather forecast out of observations, for sites that kept no forecasts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, Timeline
from dayahead.facts import WeatherRun
from dayahead.numerics.arrays import FloatArray, IntArray, filled, known_mean
from dayahead.quality.weather import possible_range
from dayahead.slots.weather import Weather
from dayahead_trainer.history.series import History, Series

# With each day after tomorrow, a simulated forecast keeps this much of its correlation.
DAILY_CORRELATION = 0.8
# The weather that a forecast may take for a day's is that of one of these earlier days.
_OTHER_DAYS = np.arange(8, 22)


def with_simulated_forecast(history: History, timeline: Timeline, noise: float) -> History:
    """At each issue time, a run of the observations up to the horizon, times 1 + noise.

    The noise is normal, with `noise` as its standard deviation. Half of its variance is shared
    by the whole day, as a real forecast's error would be. The days after tomorrow are `decayed`
    too. Such a forecast knows the future: scores made with it are no evidence of accuracy.
    """
    observed = {name: series for name, series in history.observed.items() if len(series.times)}
    if not observed:
        raise HistoryError("--simulate-forecast needs observed weather. Set history.observed.")
    first, last = (timeline.day_of(history.meter.times[end]) for end in (0, -1))
    runs = []
    for day in range(first - 1, last + 1):
        slots, random = timeline.slots(day, 2), np.random.default_rng(day)
        truth = {name: each.measured(slots, timeline.step) for name, each in observed.items()}
        tomorrow = (slots >= timeline.day_start(day + 1)).astype(int)
        parts = [_noisy(truth, tomorrow, noise, random)]
        for lead in timeline.leads[1:]:
            weather = decayed(observed, timeline, day, lead, DAILY_CORRELATION)
            parts.append(_noisy(weather, 0 * timeline.slots(day + lead), noise, random))
        values = {name: np.concatenate([part[name] for part in parts]) for name in sorted(observed)}
        if values := {name: v for name, v in values.items() if np.isfinite(v).any()}:
            issued = timeline.issue_moment(day)
            runs.append(WeatherRun(issued=issued, times=timeline.horizon(day), values=values))
    return replace(history, runs=runs, simulated_forecast_noise=noise)


def with_later_days(
    history: History, timeline: Timeline, daily: float = DAILY_CORRELATION
) -> History:
    """Keep the real next-day runs, and add each day after tomorrow as `decayed` from them."""
    runs, later = history.runs, []
    next_day = {
        name: Series.of(
            np.concatenate([run.times for run in runs if name in run.values]),
            np.concatenate([run.values[name] for run in runs if name in run.values]),
        )
        for name in (runs[-1].values if runs else ())
    }
    for day in history.meter.days(timeline) if runs else ():
        parts = [decayed(next_day, timeline, day, lead, daily) for lead in timeline.leads[1:]]
        values = {name: np.concatenate([part[name] for part in parts]) for name in next_day}
        # A second early, so that it is not merged with a real run of the same moment.
        issued, times = timeline.issue_moment(day) - 1, timeline.slots(day + 2, len(parts))
        later.append(WeatherRun(issued=issued, times=times, values=values))
    return replace(history, runs=sorted(runs + later, key=lambda run: run.issued))


def decayed(
    weather: Mapping[str, Series], timeline: Timeline, today: int, lead: int, daily: float
) -> Weather:
    """The weather of the day `lead` days on, as a forecast that is losing its skill would have it.

    Such a forecast stays as lively as the weather, but is more and more that of some other day:

        forecast = usual + r (truth - usual) + sqrt(1 - r²) (other - usual), r = daily ** (lead - 1)
    """
    slots, kept = timeline.slots(today + lead), daily ** (lead - 1)
    other = np.random.default_rng([today, lead]).integers(len(_OTHER_DAYS))
    span = np.arange(slots[0] - _OTHER_DAYS[-1] * DAY, slots[-1] + 1, timeline.step)
    places = (slots - span[0] - np.append(0, _OTHER_DAYS)[:, None] * DAY) // timeline.step
    found = {}
    for name, series in weather.items():
        days = series.measured(span, timeline.step)[places]
        truth, usual = days[0], filled(known_mean(days[1:]), days[0])
        wrong = filled(days[1 + other], usual)
        if key_of(name).is_angle:
            found[name] = (truth + (1 - kept) * ((wrong - truth + 180) % 360 - 180)) % 360
        else:
            mixed = usual + kept * (truth - usual) + np.sqrt(1 - kept**2) * (wrong - usual)
            found[name] = np.clip(mixed, np.fmin.reduce(days), np.fmax.reduce(days))
    return found


def _noisy(weather: Weather, days: IntArray, noise: float, random: np.random.Generator) -> Weather:
    """`days` numbers each slot's day, from 0."""
    noisy: dict[str, FloatArray] = {}
    for name, values in sorted(weather.items()):
        error = (random.normal(size=days[-1] + 1)[days] + random.normal(size=len(days))) / np.sqrt(
            2
        )
        noisy[name] = np.clip(values * np.maximum(1 + noise * error, 0), *possible_range(name))
    return noisy
