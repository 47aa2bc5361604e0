"""How a solar plant's days are compared and named."""

import numpy as np

from dayahead.basics.series import key_of
from dayahead.interfaces.patterns import DayPatterns
from dayahead.kinds.pv.cloudiness import DAWN_W_M2
from dayahead.kinds.pv.physics import SolarPhysics
from dayahead.numerics.arrays import FloatArray, few_mean
from dayahead.numerics.shapes import to_parts
from dayahead.quality.weather import IRRADIANCE
from dayahead.slots.weather import Weather


class SkyPatterns(DayPatterns):
    def __init__(self, physics: SolarPhysics) -> None:
        self._physics = physics

    def statistics(
        self, day: int, name: str, values: FloatArray
    ) -> tuple[list[float], dict[str, float]]:
        """Irradiance is given as its clear-sky index, so that days of any season compare."""
        if key_of(name).variable not in IRRADIANCE:
            return super().statistics(day, name, values)
        points = to_parts(values, self._physics.sky_in_parts(day, len(values))[0], 9).tolist()
        thirds = {f"third{i + 1}": few_mean(points[3 * i : 3 * i + 3]) for i in range(3)}
        return points, {"mean": few_mean(points), **thirds}

    def name(self, shape: FloatArray, shapes: FloatArray) -> str:
        """From its shape beside the brightest one."""
        shape = shape / max(shapes.mean(axis=1).max(), 1e-9)
        morning, afternoon = shape.reshape(2, -1).mean(axis=1)
        if abs(morning - afternoon) > 0.2:
            return "cloudy-morning" if morning < afternoon else "cloudy-afternoon"
        names = ("overcast", "cloudy", "partly-cloudy", "clear")
        return names[int(np.searchsorted([0.4, 0.68, 0.9], shape.mean()))]

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        clear, up, east = self._physics.sky_in_parts(day, parts)
        conditions = {"sun.up": up, "sun.east": east, "sun.noon": np.full(parts, up.max())}
        for name, values in weather.items():
            if not key_of(name).is_angle:
                irradiance = key_of(name).variable in IRRADIANCE
                conditions[name] = values / (clear + 2 * DAWN_W_M2) if irradiance else values
        return conditions
