"""Solar plants: their physics, limits, quality rules and features."""

from functools import lru_cache

import numpy as np

from dayahead.arrays import FloatArray, IntArray, even_overlaps, few_mean, filled
from dayahead.features.kind import Cleaned, Kind, Measured
from dayahead.features.library import MOST_DAYS, WEATHER_PARTS
from dayahead.features.shapes import to_parts
from dayahead.features.situation import Situation
from dayahead.kinds.pv.cleaning import clean_day
from dayahead.kinds.pv.features import pv_features
from dayahead.kinds.pv.plant import LIGHT_WIND, MILD_AIR_C, Array
from dayahead.kinds.pv.sun import Sky
from dayahead.names import GENERAL_METHODS, MethodName
from dayahead.quality import meter
from dayahead.quality.weather import IRRADIANCE
from dayahead.site import Site
from dayahead.slots.readings import is_angle
from dayahead.slots.weather import Weather, across_sources, base_name

# Added to clear-sky irradiance before dividing by it, which keeps the index sane at dawn.
_DAWN_W_M2 = 10.0
_DAILY = ("temp_air_min", "temp_air_max", "precipitation")


def _regrouped_sky(sky: Sky, parts: int) -> FloatArray:
    return np.array([sky.ghi, sky.up, sky.east]).reshape(3, -1) @ even_overlaps(sky.up.size, parts)


class Pv(Kind):
    driver, drifts = "ghi", True
    methods = GENERAL_METHODS
    common_features = ("sun.up", "sun.east", "clear", "lead")
    meter_features = ("recent.hours", "recent.day", "recent.week", "usual")
    possible = meter.LOWEST_SHARE, meter.HIGHEST_SHARE
    modelled_from: tuple[str, ...] = (
        "ghi",
        "cloud_cover",
        "temp_air",
        "wind_speed",
        "temp_air_min",
        "temp_air_max",
        "precipitation",
    )
    default_members: tuple[MethodName, ...] = (
        "physical",
        "persistence",
        "smart-persistence",
        "gbm",
        "qnn",
        "qr",
        "en3",
        "dwknn",
        "psf2",
    )
    candidates: tuple[MethodName, ...] = ("kde", "climatology")

    def __init__(self, site: Site, array: Array) -> None:
        plant = site.site
        assert plant.capacity_kw is not None
        assert plant.latitude is not None
        assert plant.longitude is not None
        super().__init__(site)
        self.physics = self.array = array
        self.limit = (plant.limit_kw or plant.capacity_kw) / plant.capacity_kw
        self._place = plant.latitude, plant.longitude, array.altitude_m
        self.sky = lru_cache(maxsize=8)(self._sky)
        # Small, and wanted for every library day.
        self._outline = lru_cache(MOST_DAYS + 8)(
            lambda day: _regrouped_sky(self.sky(day), WEATHER_PARTS)
        )
        self._clear = lru_cache(maxsize=8)(self._clear_output)

    def sky_over(self, slots: IntArray) -> Sky:
        return Sky.over(slots, self.timeline.step, *self._place)

    def clean(self, day: int, measured: Measured) -> Cleaned:
        sky, expected = self.sky(day), self.modelled(day, measured.weather)
        place = self._place[0], self.limit, self.timeline.step
        return clean_day(measured, sky, self.clear(day), expected, *place)

    def clear(self, day: int) -> FloatArray:
        return self._clear(day)

    def sky_index(self, day: int, weather: Weather) -> FloatArray:
        """Irradiance over its clear-sky value, from `ghi`, cloud cover, or the day's extremes."""
        clear = self.sky(day).ghi.mean(axis=1)
        ghi = across_sources(weather, "ghi", len(clear))
        cloud = np.clip(across_sources(weather, "cloud_cover", len(clear)) / 100, 0, 1)
        index = np.clip((ghi + _DAWN_W_M2 / 2) / (clear + _DAWN_W_M2), 0, 1.6)
        index = filled(index, 1 - 0.75 * cloud**3.4)  # Kasten and Czeplak
        if not any(name.startswith("temp_air_max") for name in weather):
            return index
        low, high, rain = (across_sources(weather, name, len(clear)) for name in _DAILY)
        # Hargreaves: clear skies widen the day's range of temperature. Rain means more cloud still.
        guess = np.clip(0.16 / 0.75 * np.sqrt(np.maximum(high - low, 0)), 0.2, 1.0)
        return filled(index, guess * (1 - 0.35 * np.tanh(np.nansum(rain) / 3)))

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        index = self.sky_index(day, weather)
        temp_air = filled(across_sources(weather, "temp_air", len(index)), MILD_AIR_C)
        wind_speed = filled(across_sources(weather, "wind_speed", len(index)), LIGHT_WIND)
        return np.minimum(self.array.output(self.sky(day), index, temp_air, wind_speed), self.limit)

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        return self.sky_over(slots).ghi.mean(axis=1) if base_name(name) in IRRADIANCE else None

    def statistics(
        self, day: int, name: str, values: FloatArray
    ) -> tuple[list[float], dict[str, float]]:
        """Irradiance is given as its clear-sky index, so that days of any season compare."""
        if base_name(name) not in IRRADIANCE:
            return super().statistics(day, name, values)
        points = to_parts(values, self._sky_in_parts(day, len(values))[0], 9).tolist()
        thirds = {f"third{i + 1}": few_mean(points[3 * i : 3 * i + 3]) for i in range(3)}
        return points, {"mean": few_mean(points), **thirds}

    def pattern_name(self, shape: FloatArray, shapes: FloatArray) -> str:
        """From its shape beside the brightest one."""
        shape = shape / max(shapes.mean(axis=1).max(), 1e-9)
        morning, afternoon = (half.mean() for half in np.split(shape, 2))
        if abs(morning - afternoon) > 0.2:
            return "cloudy-morning" if morning < afternoon else "cloudy-afternoon"
        names = ("overcast", "cloudy", "partly-cloudy", "clear")
        return names[int(np.searchsorted([0.4, 0.68, 0.9], shape.mean()))]

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        clear, up, east = self._sky_in_parts(day, parts)
        conditions = {"sun.up": up, "sun.east": east, "sun.noon": np.full(parts, up.max())}
        for name, values in weather.items():
            if not is_angle(name):
                irradiance = base_name(name) in IRRADIANCE
                conditions[name] = values / (clear + 2 * _DAWN_W_M2) if irradiance else values
        return conditions

    def features(self, situation: Situation) -> dict[str, FloatArray]:
        days = [(target.day, situation.weather_of(target)) for target in situation.targets]
        return pv_features(
            situation,
            [self.sky(day) for day, _ in days],
            sky_index=np.concatenate([self.sky_index(*day) for day in days]),
            modelled=np.concatenate([self.modelled(*day) for day in days]),
        )

    def _sky_in_parts(self, day: int, parts: int) -> FloatArray:
        """Clear-sky irradiance, and the sun's height and eastness, in equal parts of the day."""
        if parts == WEATHER_PARTS:
            return self._outline(day)
        return _regrouped_sky(self.sky(day), parts)

    def _sky(self, day: int) -> Sky:
        return self.sky_over(self.timeline.slots(day))

    def _clear_output(self, day: int) -> FloatArray:
        sky = self.sky(day)
        self._outline(day)  # while the day's sky is at hand
        output = self.array.output(sky, np.ones(len(sky.up)))
        return np.where(sky.live, np.clip(output, 1e-4, self.limit), 0)
