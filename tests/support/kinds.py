"""Made-up wind farms, loads and markets."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from dayahead.facts import METER, WeatherRun
from dayahead.site import Site
from dayahead_trainer.history import History, Series
from tests.support.sites import day


def make_site_of(kind, step=60, **tables):
    plant = {"id": kind, "kind": kind, "timezone": "Europe/Berlin", **tables.pop("site", {})}
    plant |= {"capacity_kw": 100.0} if kind == "wind" else {}
    forecast = {"step_minutes": step, **tables.pop("forecast", {})}
    return Site.model_validate({"site": plant, "forecast": forecast, **tables})


def wandering(random, count, memory=0.95):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count))


def make_history_of(site, first, days, holidays=()):
    """Each follows one forecast variable, with noise that lasts some hours."""
    random, timeline = np.random.default_rng(2), site.timeline
    times = timeline.slots(day(first), days + 2)
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(site.site.timezone)
    driver, noise = wandering(random, len(times)), wandering(random, len(times), 0.85)
    working = (local.day_of_week < 5) & ~local.strftime("%F").isin(holidays)
    busy = np.exp(-(((local.hour.to_numpy() - 13) / 5) ** 2)) * np.where(working, 1, 0.2)
    name, weather, values = {
        "wind": (
            "wind_speed_100m",
            speed := np.abs(8 + 4 * driver),
            100 * np.clip((speed + noise - 3) / 9, 0, 1),
        ),
        "load": ("temp_air", 15 + 6 * driver, 5000 * (1 + busy + 0.1 * driver**2 + 0.02 * noise)),
        "price": ("wind_generation", 9 + 2 * driver, 20 + 30 * busy - 18 * driver + 3 * noise),
    }[site.site.kind]
    runs = []
    for today in range(day(first), day(first) + days):
        span = np.isin(times, timeline.slots(today, 2))
        runs.append(
            WeatherRun(
                issued=timeline.day_start(today), times=times[span], values={name: weather[span]}
            )
        )
    return History({METER: Series(times.astype(float), values)}, runs)
