"""A wind farm's output at a given wind speed."""

import re
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.facts import Day
from dayahead.interfaces.physics import Physics
from dayahead.memory.library import WEATHER_PARTS
from dayahead.numerics.arrays import FloatArray, even_overlaps, filled, regrouped
from dayahead.numerics.simplex import nelder_mead
from dayahead.site import Site
from dayahead.slots.weather import Weather

HUB_HEIGHT_M, SHEAR_EXPONENT = 100.0, 1 / 7
# A `wind_speed` whose name gives no height.
STANDARD_HEIGHT_M = 10
FEWEST_SLOTS = 100
# For the cut-in speed, the rated speed and the top: their bounds, and the departures from the usual
# curve that each cost as much as one slot that is wrong by the whole capacity.
LOWEST_CURVE, HIGHEST_CURVE = (0, 4, 0.05), (10, 30, 1.5)
PRIOR_SPREAD = np.array([1.0, 2.0, 0.1])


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

    def modelled_by(self, variable: str, values: FloatArray) -> FloatArray:
        return self.output(hub_speed({variable: values}, len(values)))

    def fitted(
        self, days: Sequence[Day], capacity: float, strength: float = 1.0
    ) -> PowerCurve | None:
        speeds = [hub_speed(dict(day.forecast), WEATHER_PARTS) for day in days]
        made = [regrouped(d.power_kw, even_overlaps(len(d.power_kw), WEATHER_PARTS)) for d in days]
        return self.fitted_to(np.ravel(speeds), np.ravel(made) / capacity)

    def fitted_to(self, speed: FloatArray, share: FloatArray) -> PowerCurve | None:
        """The curve on the forecast speed with the least absolute error."""
        known = np.isfinite(speed + share)
        speed, share = speed[known], share[known]
        if len(speed) < FEWEST_SLOTS:
            return None

        def curve(point: FloatArray) -> PowerCurve:
            cut_in, rated, top = np.clip(point, LOWEST_CURVE, HIGHEST_CURVE).round(3).tolist()
            return PowerCurve(cut_in=cut_in, rated=rated, top=top)

        start = np.array([*PowerCurve().model_dump().values()])

        def loss(point: FloatArray) -> float:
            error = np.abs(curve(point).output(speed, self.cut_out) - share).sum()
            return float(error + np.square((point - start) / PRIOR_SPREAD).sum())

        return curve(nelder_mead(loss, start, PRIOR_SPREAD, 0.005))

    def output(self, speed: FloatArray) -> FloatArray:
        return np.minimum(self.curve.output(speed, self.cut_out), self.limit)
