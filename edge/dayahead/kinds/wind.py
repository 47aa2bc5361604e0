"""Wind farms: a power curve with a cut-out, and the features of the wind around each hour."""

import re

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.arrays import FloatArray, filled, known_mean, moving_mean, shifted
from dayahead.features.kind import Cleaned, Kind, Measured
from dayahead.features.situation import Situation
from dayahead.names import GENERAL_METHODS
from dayahead.quality import meter
from dayahead.site import Site
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import Weather, base_name
from dayahead.timeline import DAY, HOUR

HUB_HEIGHT_M, SHEAR = 100.0, 1 / 7
USUAL_SHARE = 0.3
# With no forecast, the latest output is remembered for about this long.
MEMORY_HOURS = 12.0
GAIN_DAYS = 30
# Standing still for this long, in wind that should give this share, is an outage.
STOPPED_FOR, STOPPED_SHARE = 6 * HOUR, 0.5


class PowerCurve(BaseModel):
    """Alhussein's equation 10, on the forecast speed at 100 m. `top` is a share of capacity."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    cut_in: float = Field(3.5, ge=0)
    rated: float = Field(12.0, gt=0)
    top: float = Field(0.95, gt=0)

    def output(self, speed: FloatArray, cut_out: float) -> FloatArray:
        """
        >>> PowerCurve(cut_in=3, rated=13, top=1).output(np.array([2.0, 8, 20, 25]), 25)
        array([0. , 0.5, 1. , 0. ])
        """
        ramp = np.clip((speed - self.cut_in) / max(self.rated - self.cut_in, 0.1), 0, 1)
        return self.top * ramp * (speed < cut_out)


def hub_speed(weather: Weather, count: int) -> FloatArray:
    """From the height nearest the hub's that has a value, by the one-seventh power law."""
    found = (re.fullmatch(r"wind_speed(?:_([1-9]\d*)m)?", name) for name in weather)
    heights = {match[0]: float(match[1] or 10) for match in found if match}
    speed = np.full(count, np.nan)
    for name in sorted(heights, key=lambda name: abs(heights[name] - HUB_HEIGHT_M)):
        speed = filled(speed, weather[name] * (HUB_HEIGHT_M / heights[name]) ** SHEAR)
    return speed


class Wind(Kind):
    possible = meter.LOWEST_SHARE, meter.HIGHEST_SHARE
    modelled_from = ("wind_speed", *(f"wind_speed_{m}m" for m in (50, 80, 100, 120, 150)))
    driver = "wind_speed"
    # Output often rests exactly at zero or at its limit, which a band must be able to reach.
    least_spread = 0.005
    methods = (*GENERAL_METHODS, "wind-nn", "power-curve")
    default_members = ("physical", "persistence", "gbm", "qnn")
    untrained = ("physical", "persistence")
    common_features = ("clock.cos", "clock.sin")
    meter_features = ("lead", "recent.hours", "recent.day", "recent.week")

    def __init__(self, site: Site, curve: PowerCurve) -> None:
        self.limit = 1.0
        super().__init__(site)
        self.physics = self.curve = curve
        self.cut_out = site.site.cut_out_speed

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        speed = hub_speed(weather, len(self.clear(day)))
        return np.minimum(self.curve.output(speed, self.cut_out), self.limit)

    def clean(self, day: int, measured: Measured) -> Cleaned:
        step, always = self.timeline.step, self.clear(day) > 0
        share, faults = meter.declared(
            measured.share, measured.limit, measured.available, always, self.limit
        )
        faults["frozen"] = meter.frozen(share, always, step) & ~faults["curtailed"]
        # A storm stops turbines too, and then the model expects nothing of them.
        idle = (share < meter.DEAD_SHARE) & (self.modelled(day, measured.weather) > STOPPED_SHARE)
        faults["outage"] |= meter.lasting(idle, STOPPED_FOR // step)
        return Cleaned(meter.without(faults, np.maximum(share, 0)), faults, snow=False)

    def pattern_name(self, shape: FloatArray, shapes: FloatArray) -> str:
        early, late = (half.mean() for half in np.split(shape, 2))
        if abs(early - late) > 0.2:
            return "rising" if early < late else "falling"
        return ("calm", "light", "moderate", "strong")[
            np.searchsorted([0.15, 0.35, 0.6], shape.mean())
        ]

    def features(self, situation: Situation) -> dict[str, FloatArray]:
        count, hour = len(situation.times), HOUR // self.timeline.step
        angle = 2 * np.pi * (situation.times % DAY) / DAY
        speed = hub_speed(situation.weather, count)
        modelled = np.minimum(self.curve.output(speed, self.cut_out), self.limit)
        features = {"scale": np.ones(count), "clock.cos": np.cos(angle), "clock.sin": np.sin(angle)}
        features |= _recent_output(situation) | _weather_features(situation.inputs, hour)
        features |= {
            "wx.index": modelled,
            "wx.index.near": moving_mean(modelled, 2 * hour),
            "wx.index.wide": moving_mean(modelled, 5 * hour),
        }
        features["gain"] = np.full(count, situation.table.once("gain", lambda: _gain(situation)))
        features["bare"] = np.where(speed >= self.cut_out, 0.0, 1.0)
        remembered = np.exp(-features["lead"] / MEMORY_HOURS)
        unaided = remembered * features["recent.hours"] + (1 - remembered) * features["usual"]
        smooth = moving_mean(modelled, hour) + 0 * modelled
        return features | {"physical": filled(smooth * features["gain"], unaided)}


def _recent_output(situation: Situation) -> dict[str, FloatArray]:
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
    values = {name: filled(known_mean(span), usual) for name, span in spans.items()} | {
        "usual": usual
    }
    lead = np.maximum(situation.times - situation.now, 0) / HOUR
    return {name: np.full(len(lead), value) for name, value in values.items()} | {"lead": lead}


def _gain(situation: Situation) -> float:
    pairs = [np.array([past.power, past.modelled]) for past in situation.past[-GAIN_DAYS:]]
    doubt = USUAL_SHARE * DAY / situation.kind.timeline.step
    made, expected = sum(
        (p[:, np.isfinite(p).all(axis=0)].sum(axis=1) for p in pairs), np.full(2, doubt)
    )
    return float(made / expected)


def _weather_features(weather: Weather, hour: int) -> dict[str, FloatArray]:
    """Forecasts often have a front's timing wrong, so the hours around each slot count too."""
    features: dict[str, FloatArray] = {}
    for name, values in weather.items():
        made = {"now": values, "near": moving_mean(values, 2 * hour)}
        if is_angle(name):
            made = {}
            speed = weather.get(name.replace("direction", "speed"), 1.0)
            for part, project in (("east", np.sin), ("north", np.cos)):
                made[part] = project(np.radians(values))
                made[f"{part} flow"] = made[part] * speed
                made[f"{part} near"] = moving_mean(made[f"{part} flow"], 3 * hour)
        elif base_name(name).startswith("wind_speed"):
            made |= {
                f"{hours:+d}h": shifted(values, hours * hour) for hours in (-4, -2, -1, 1, 2, 4)
            }
            made["wide"] = moving_mean(values, 8 * hour)
            made["swing"] = moving_mean(np.abs(np.diff(values, prepend=np.nan)), 3 * hour)
            made["shear"] = values / (hub_speed(weather, len(values)) + 0.5)
        features |= {f"wx.{name}:{what}": column for what, column in made.items()}
    return features
