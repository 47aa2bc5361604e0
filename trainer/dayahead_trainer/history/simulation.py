"""Make a weather forecast out of observations, for sites that kept no forecasts."""

from dataclasses import replace

import numpy as np

from dayahead.basics.errors import HistoryError
from dayahead.basics.timeline import Timeline
from dayahead.facts import WeatherRun
from dayahead.quality.weather import possible_range
from dayahead_trainer.history.series import History


def with_simulated_forecast(history: History, timeline: Timeline, noise: float) -> History:
    """At each issue time, a run of today's and tomorrow's observations times 1 + noise.

    The noise is normal, with `noise` as its standard deviation. Half of its variance is shared
    by the whole day, as a real forecast's error would be. Such a forecast knows the future:
    scores made with it are no evidence of accuracy.
    """
    observed = {name: series for name, series in history.observed.items() if len(series.times)}
    if not observed:
        raise HistoryError("--simulate-forecast needs observed weather. Set history.observed.")
    first, last = (timeline.day_of(history.meter.times[end]) for end in (0, -1))
    runs = []
    for day in range(first - 1, last + 1):
        slots, random = timeline.slots(day, 2), np.random.default_rng(day)
        tomorrow = (slots >= timeline.day_start(day + 1)).astype(int)
        values = {}
        for name, series in sorted(observed.items()):
            error = (random.normal(size=2)[tomorrow] + random.normal(size=len(slots))) / np.sqrt(2)
            near = slice(*np.searchsorted(series.times, [slots[0] - 7200, slots[-1] + 7200]))
            truth = series.where(near).measured(slots, timeline.step)
            if np.isfinite(truth).any():
                values[name] = np.clip(
                    truth * np.maximum(1 + noise * error, 0), *possible_range(name)
                )
        if values:
            runs.append(WeatherRun(issued=timeline.issue_moment(day), times=slots, values=values))
    return replace(history, runs=runs, simulated_forecast_noise=noise)
