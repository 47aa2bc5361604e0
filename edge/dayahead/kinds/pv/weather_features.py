"""Features of the weather forecast. Those of one variable are named `wx.<variable>:<what>`."""

from functools import partial

import numpy as np

from dayahead.basics.series import OF_THE_RING, key_of
from dayahead.basics.timeline import HOUR
from dayahead.interfaces.features import Features
from dayahead.memory.library import WEATHER_PARTS
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import FloatArray, filled, known_mean, moving_mean, steps
from dayahead.quality.weather import IRRADIANCE

NORMAL_DAYS = 14
# These drift with the seasons. Their departure from the last weeks' normal means the same in a
# season that the training data lacks; their level does not.
_SEASONAL = ("pressure", "temp_air", "relative_humidity")
# Mostly zero, now and then large.
_SKEWED = ("precipitation", "cloud_liquid_water", "cloud_ice_water")


def weather_features(
    situation: Situation, sky_index: FloatArray, clear_ghi: FloatArray
) -> Features:
    hour, light = HOUR // situation.kind.timeline.step, clear_ghi + 1.0

    def daily(values: FloatArray) -> FloatArray:
        means = np.empty(len(values))
        for target in situation.targets:
            means[target.span] = known_mean(values[target.span], weights=light[target.span])
        return means

    features = {
        "wx.index": sky_index,
        "wx.index.near": moving_mean(sky_index, 2 * hour, light),
        "wx.index.day": daily(sky_index),
        "wx.index.swing": moving_mean(np.abs(steps(sky_index)), 3 * hour, light),
    }
    lit = np.where(clear_ghi > 20, sky_index, np.nan)
    for hours in (-3, -2, -1, 1, 2, 3):
        places = np.arange(len(sky_index)) + hours * hour
        features[f"wx.index{hours:+d}h"] = filled(lit.take(places, mode="clip"), sky_index)
    for name, values in situation.inputs.items():
        variable, made = key_of(name).variable, {}
        if key_of(name).is_angle:
            speed = situation.weather.get(name.replace("direction", "speed"), 1.0)
            for part, project in (("east", np.sin), ("north", np.cos)):
                flow = project(np.radians(values)) * speed
                made[part] = moving_mean(flow, 2 * hour)
                made[f"{part}24h"] = moving_mean(flow, 12 * hour)
        elif name != "ghi":
            if variable in _SEASONAL:
                made["anomaly"] = values - situation.once(
                    ("normal", name), partial(_normal, situation, name)
                )
                made["anomaly24h"] = moving_mean(made["anomaly"], 12 * hour)
            if variable in (*IRRADIANCE, *OF_THE_RING):
                values = values / (clear_ghi + 20)
            elif variable in _SKEWED:
                values = np.sqrt(np.maximum(values, 0))
            if variable != "pressure":
                made |= {"now": values, "near": moving_mean(values, 2 * hour), "day": daily(values)}
            if variable in ("relative_humidity", "precipitation"):
                made["24h"] = moving_mean(values, 12 * hour)
        features |= {f"wx.{name}:{what}": column for what, column in made.items()}
    return features


def _normal(situation: Situation, name: str) -> FloatArray:
    """The variable's mean profile through the day, over the last weeks' forecasts."""
    recent = (past.record.forecast for past in situation.past[-NORMAL_DAYS:])
    profiles = np.array([day[name] for day in recent if name in day]).reshape(-1, WEATHER_PARTS)
    middles = np.arange(0.5, WEATHER_PARTS) / WEATHER_PARTS
    counts = (len(target.clear) for target in situation.targets)
    return np.concatenate(
        [
            np.interp(np.arange(0.5, count) / count, middles, known_mean(profiles))
            for count in counts
        ]
    )
