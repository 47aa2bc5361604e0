"""A wind farm's output at a given wind speed."""

import re

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.interfaces.physics import Physics
from dayahead.numerics.arrays import FloatArray, filled
from dayahead.site import Site
from dayahead.slots.weather import Weather

HUB_HEIGHT_M, SHEAR_EXPONENT = 100.0, 1 / 7
# A `wind_speed` whose name gives no height.
STANDARD_HEIGHT_M = 10


class PowerCurve(BaseModel):
    """A straight ramp from the cut-in speed to the rated one (Alhussein 2020, equation 10).

        output = top * clip((speed - cut_in) / (rated - cut_in), 0, 1), and 0 from the cut-out on

    Speeds are the forecast's at 100 m, in m/s. `top` is a share of capacity.
    """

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
    """The speed at the hub in m/s, from the nearest height with a value, by the power law.

    hub speed = speed * (hub height / height) ** (1 / 7)
    """
    found = (re.fullmatch(r"wind_speed(?:_([1-9]\d*)m)?", name) for name in weather)
    heights = {match[0]: float(match[1] or STANDARD_HEIGHT_M) for match in found if match}
    speed = np.full(count, np.nan)
    for name in sorted(heights, key=lambda name: abs(heights[name] - HUB_HEIGHT_M)):
        speed = filled(speed, weather[name] * (HUB_HEIGHT_M / heights[name]) ** SHEAR_EXPONENT)
    return speed


class WindPhysics(Physics):
    modelled_from = ("wind_speed", *(f"wind_speed_{m}m" for m in (50, 80, 100, 120, 150)))
    driver = "wind_speed"

    def __init__(self, site: Site, curve: PowerCurve) -> None:
        plant = site.site
        assert plant.capacity_kw is not None
        super().__init__(site.timeline)
        self.parameters = self.curve = curve
        self.cut_out = plant.cut_out_speed
        self.limit = (plant.limit_kw or plant.capacity_kw) / plant.capacity_kw

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        return self.output(hub_speed(weather, len(self.clear(day))))

    def output(self, speed: FloatArray) -> FloatArray:
        return np.minimum(self.curve.output(speed, self.cut_out), self.limit)
