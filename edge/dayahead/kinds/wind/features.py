"""A wind farm's features: the wind around each slot, and its recent output."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.basics.timeline import DAY, HOUR
from dayahead.interfaces.features import Features
from dayahead.kinds.wind.physics import WindPhysics, hub_speed
from dayahead.memory.situation import Situation
from dayahead.numerics.arrays import filled, known_mean, moving_mean, shifted
from dayahead.slots.weather import Weather

COMMON_FEATURES = ("clock.cos", "clock.sin")
METER_FEATURES = ("lead", "recent.hours", "recent.day", "recent.week")
LEADING_FEATURES = ("wx.index", "wx.index.near", "wx.index.wide")
USUAL_SHARE = 0.3
# With no forecast, the latest output is remembered for about this long.
MEMORY_HOURS = 12.0
GAIN_DAYS = 30


def wind_features(physics: WindPhysics, situation: Situation) -> Features:
    count, hour = len(situation.times), HOUR // physics.timeline.step
    angle = 2 * np.pi * (situation.times % DAY) / DAY
    speed = hub_speed(situation.weather, count)
    modelled = physics.output(speed)
    features = {"scale": np.ones(count), "clock.cos": np.cos(angle), "clock.sin": np.sin(angle)}
    features |= _recent_output(situation) | _weather_features(situation.inputs, hour)
    features |= {
        "wx.index": modelled,
        "wx.index.near": moving_mean(modelled, 2 * hour),
        "wx.index.wide": moving_mean(modelled, 5 * hour),
    }
    features["gain"] = np.full(count, situation.table.once("gain", lambda: _gain(situation)))
    features["ceiling"] = np.where(speed >= physics.cut_out, 0.0, np.inf)
    remembered = np.exp(-features["lead"] / MEMORY_HOURS)
    unaided = remembered * features["recent.hours"] + (1 - remembered) * features["seasonal"]
    smooth = moving_mean(modelled, hour) + 0 * modelled
    return features | {"unaided": unaided, "physical": filled(smooth * features["gain"], unaided)}


def _recent_output(situation: Situation) -> Features:
    recent, step = situation.recent, situation.kind.timeline.step
    power, daily = (
        recent.power[recent.times + step <= situation.now],
        situation.table.shapes.mean(axis=1),
    )
    usual = (daily[-60:].sum() + 3 * USUAL_SHARE) / (len(daily[-60:]) + 3)
    spans = {
        "recent.hours": power[-2 * HOUR // step :],
        "recent.day": power[-DAY // step :],
        "recent.week": daily[-7:],
    }
    features = {
        name: situation.fading(float(filled(known_mean(span), usual)), usual)
        for name, span in spans.items()
    }
    return features | {
        "seasonal": np.full(len(situation.times), usual),
        "lead": situation.hours_ahead,
    }


def _gain(situation: Situation) -> float:
    pairs = [np.array([past.power, past.modelled]) for past in situation.past[-GAIN_DAYS:]]
    prior_weight = USUAL_SHARE * DAY / situation.kind.timeline.step
    made, expected = sum(
        (p[:, np.isfinite(p).all(axis=0)].sum(axis=1) for p in pairs), np.full(2, prior_weight)
    )
    return float(made / expected)


def _weather_features(weather: Weather, hour: int) -> Features:
    """Forecasts often have a front's timing wrong, so the hours around each slot count too."""
    features: Features = {}
    for name, values in weather.items():
        made = {"now": values, "near": moving_mean(values, 2 * hour)}
        if (key := key_of(name)).is_angle:
            made = {}
            of_speed = key._replace(variable=key.variable.replace("direction", "speed"))
            speed = weather.get(of_speed.name, 1.0)
            for part, project in (("east", np.sin), ("north", np.cos)):
                made[part] = project(np.radians(values))
                made[f"{part} flow"] = made[part] * speed
                made[f"{part} near"] = moving_mean(made[f"{part} flow"], 3 * hour)
        elif key.variable.startswith("wind_speed"):
            made |= {
                f"{hours:+d}h": shifted(values, hours * hour) for hours in (-4, -2, -1, 1, 2, 4)
            }
            made["wide"] = moving_mean(values, 8 * hour)
            made["swing"] = moving_mean(np.abs(np.diff(values, prepend=np.nan)), 3 * hour)
            made["shear"] = values / (hub_speed(weather, len(values)) + 0.5)
        features |= {f"wx.{name}:{what}": column for what, column in made.items()}
    return features
