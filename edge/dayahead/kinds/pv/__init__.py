"""Solar plants: their physics, limits, quality rules and features."""

from functools import lru_cache

import numpy as np

from dayahead.arrays import BoolArray, FloatArray, IntArray, filled, known_mean
from dayahead.features.shapes import to_parts
from dayahead.features.situation import Situation
from dayahead.kinds.pv.features import pv_features
from dayahead.kinds.pv.plant import LIGHT_WIND, MILD_AIR_C, Array
from dayahead.kinds.pv.sun import Sky
from dayahead.names import MethodName
from dayahead.quality import meter
from dayahead.quality.weather import IRRADIANCE
from dayahead.site import Site
from dayahead.slots.readings import interval_means, is_angle
from dayahead.slots.weather import Weather, base_name

# Added to clear-sky irradiance before dividing by it, which keeps the index sane at dawn.
_DAWN_W_M2 = 10.0


def across_sources(weather: Weather, variable: str, count: int) -> FloatArray:
    """A variable's mean over its sources, such as `ghi.a` and `ghi.b`."""
    columns = [weather[name] for name in sorted(weather) if base_name(name) == variable]
    return known_mean(np.array(columns).reshape(len(columns), count))


def _in_parts(by_slot_and_moment: FloatArray, parts: int) -> FloatArray:
    edges = np.linspace(0, 1, by_slot_and_moment.size + 1)
    values = by_slot_and_moment.ravel()
    return interval_means(edges[:-1], edges[1:], values, np.linspace(0, 1, parts + 1))


class Pv:
    unit = "kW"
    modelled_from: tuple[str, ...] = ("ghi", "cloud_cover", "temp_air", "wind_speed")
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
    # These join the ensemble only if they do well on validation days.
    candidates: tuple[MethodName, ...] = ("kde", "climatology")

    def __init__(self, site: Site, array: Array) -> None:
        plant = site.site
        assert plant.capacity_kw is not None
        assert plant.latitude is not None
        assert plant.longitude is not None
        self.timeline = site.timeline
        self.array = array
        self.capacity = plant.capacity_kw
        self.limit = (plant.limit_kw or plant.capacity_kw) / plant.capacity_kw
        self._place = plant.latitude, plant.longitude, array.altitude_m
        self.sky = lru_cache(maxsize=8)(self._sky)
        self._clear = lru_cache(maxsize=8)(self._clear_output)

    def sky_over(self, slots: IntArray) -> Sky:
        return Sky.over(slots, self.timeline.step, *self._place)

    def possible(self, share: FloatArray) -> BoolArray:
        return meter.possible(share)

    def clean(self, day: int, share: FloatArray) -> tuple[FloatArray, dict[str, BoolArray]]:
        live = self.sky(day).live
        faults = {
            "missing": live & np.isnan(share),
            "frozen": meter.frozen(share, live, self.timeline.step),
            "power at night": ~live & (share > meter.IDLE_SHARE),
        }
        return np.where(live, np.where(faults["frozen"], np.nan, np.maximum(share, 0)), 0), faults

    def clear(self, day: int) -> FloatArray:
        return self._clear(day)

    def sky_index(self, day: int, weather: Weather) -> FloatArray:
        """Irradiance over its clear-sky value, from `ghi` or else from cloud cover."""
        clear = self.sky(day).ghi.mean(axis=1)
        ghi = across_sources(weather, "ghi", len(clear))
        cloud = np.clip(across_sources(weather, "cloud_cover", len(clear)) / 100, 0, 1)
        index = np.clip((ghi + _DAWN_W_M2 / 2) / (clear + _DAWN_W_M2), 0, 1.6)
        return filled(index, 1 - 0.75 * cloud**3.4)  # Kasten and Czeplak

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        index = self.sky_index(day, weather)
        temp_air = filled(across_sources(weather, "temp_air", len(index)), MILD_AIR_C)
        wind_speed = filled(across_sources(weather, "wind_speed", len(index)), LIGHT_WIND)
        return np.minimum(self.array.output(self.sky(day), index, temp_air, wind_speed), self.limit)

    def course(self, name: str, slots: IntArray) -> FloatArray | None:
        return self.sky_over(slots).ghi.mean(axis=1) if base_name(name) in IRRADIANCE else None

    def summary(self, day: int, weather: Weather) -> dict[str, float]:
        """Irradiance is given as its clear-sky index, so that days of any season compare."""
        summary: dict[str, float] = {}
        for name, values in weather.items():
            known = values[np.isfinite(values)]
            if base_name(name) in IRRADIANCE:
                clear = _in_parts(self.sky(day).ghi, len(values))
                profile = to_parts(values, clear, 9)
                thirds = known_mean(profile.reshape(3, 3), axis=1)
                summary |= {f"{name}:third{i + 1}": third for i, third in enumerate(thirds)}
                summary[f"{name}:mean"] = float(known_mean(profile))
            elif len(known) and not is_angle(name):
                profile = values
                summary[f"{name}:min"], summary[f"{name}:max"] = known.min(), known.max()
                summary[f"{name}:mean"] = known.mean()
            else:
                continue
            summary |= {f"{name}:@{i:02d}": value for i, value in enumerate(profile.tolist())}
        return summary

    def conditions(self, day: int, weather: Weather, parts: int) -> Weather:
        sky = self.sky(day)
        conditions = {
            "sun.up": _in_parts(sky.up, parts),
            "sun.east": _in_parts(sky.east, parts),
            "sun.noon": np.full(parts, sky.up.max()),
        }
        clear = _in_parts(sky.ghi, parts) + 2 * _DAWN_W_M2
        for name, values in weather.items():
            if not is_angle(name):
                conditions[name] = values / clear if base_name(name) in IRRADIANCE else values
        return conditions

    def features(self, situation: Situation) -> dict[str, FloatArray]:
        days = [(target.day, situation.weather_of(target)) for target in situation.targets]
        return pv_features(
            situation,
            [self.sky(day) for day, _ in days],
            sky_index=np.concatenate([self.sky_index(*day) for day in days]),
            modelled=np.concatenate([self.modelled(*day) for day in days]),
        )

    def _sky(self, day: int) -> Sky:
        return self.sky_over(self.timeline.slots(day))

    def _clear_output(self, day: int) -> FloatArray:
        sky = self.sky(day)
        output = self.array.output(sky, np.ones(len(sky.up)))
        return np.where(sky.live, np.clip(output, 1e-4, self.limit), 0)
