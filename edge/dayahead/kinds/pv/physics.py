"""A solar plant's output under a clear sky, and in a given weather."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dayahead.basics.series import SeriesKey, key_of
from dayahead.basics.timeline import DAY, GOLDEN_SECTION, HOUR, MOST_DAYS_AHEAD
from dayahead.facts import Day
from dayahead.interfaces.physics import Physics
from dayahead.kinds.pv.cloudiness import DAWN_W_M2, hargreaves_index, kasten_czeplak_index
from dayahead.kinds.pv.orientation import Prior, fitted_array, lower_bounds
from dayahead.kinds.pv.plant import LIGHT_WIND, MILD_AIR_C, Array
from dayahead.kinds.pv.shade import best_output, fitted_horizon, shaded_share
from dayahead.kinds.pv.sun import Sky, almanac_solar_position
from dayahead.memory.library import MOST_DAYS, WEATHER_PARTS
from dayahead.numerics.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    clipped,
    even_overlaps,
    filled,
    ratio,
)
from dayahead.quality.weather import IRRADIANCE
from dayahead.site import Site
from dayahead.site.horizon import Points
from dayahead.slots.weather import Weather, across_sources

# Cloud edges can lift irradiance above the clear sky's, but not by more than this.
HIGHEST_SKY_INDEX = 1.6
_DAILY = ("temp_air_min", "temp_air_max", "precipitation")
# The horizon, and the last few days.
_CACHED_DAYS = MOST_DAYS_AHEAD + 7
# The controller fits the orientation to a sample of this many days and slots.
FITTED_DAYS, CONTROLLER_SLOTS, FEWEST_SLOTS = 150, 1500, 20
# A horizon that takes less of a year's clear-sky energy is left to the envelope.
LEAST_SHADE = 0.03
# Light in shade peaks sharply under thin cloud, which no forecast places. So output there is the
# mean over skies that are off by these factors.
SKY_ERRORS = (0.65, 0.85, 1.0, 1.15)


class SolarPhysics(Physics):
    driver, has_nights = "ghi", True
    modelled_from = ("ghi", "cloud_cover", "temp_air", "wind_speed", "albedo", *_DAILY)

    def __init__(self, site: Site, array: Array) -> None:
        plant = site.site
        assert plant.capacity_kw is not None
        assert plant.latitude is not None
        assert plant.longitude is not None
        super().__init__(site.timeline)
        self._plant = plant
        self.parameters = self.array = array
        self.latitude, self.longitude = plant.latitude, plant.longitude
        self.capacity_kw = plant.capacity_kw
        self.limit = min((plant.limit_kw or plant.capacity_kw) / plant.capacity_kw, array.limit)
        self.sky = lru_cache(_CACHED_DAYS)(self._sky)
        self._clear = lru_cache(_CACHED_DAYS)(self._clear_output)
        # Small, and wanted for every library day.
        self._outline = lru_cache(MOST_DAYS + _CACHED_DAYS)(
            lambda day: _regrouped_sky(self.sky(day), WEATHER_PARTS)
        )

    def clear(self, day: int) -> FloatArray:
        return self._clear(day)

    def modelled(self, day: int, weather: Weather) -> FloatArray:
        index = self.sky_index(day, weather)
        temp_air = filled(across_sources(weather, "temp_air", len(index)), MILD_AIR_C)
        wind_speed = filled(across_sources(weather, "wind_speed", len(index)), LIGHT_WIND)
        albedo = across_sources(weather, "albedo", len(index))
        # A sensor gives none in the dark.
        albedo = np.where((albedo > 0) & (albedo <= 1), albedo, self.array.albedo)

        def output(factor: float) -> FloatArray:
            made = self.array.output(self.sky(day), factor * index, temp_air, wind_speed, albedo)
            return np.minimum(made, self.limit)

        exact = output(1.0)
        if not self.array.horizon:
            return exact
        return exact + self.shade(day) * (np.mean([*map(output, SKY_ERRORS)], axis=0) - exact)

    def fitted(self, days: Sequence[Day], capacity: float, strength: float = 1.0) -> Array | None:
        # Snow passes, so days under it say nothing of the panels.
        sample = [day for day in days[:: len(days) // FITTED_DAYS + 1] if not day.snow]
        slots = np.concatenate([np.empty(0, int), *(self.timeline.slots(d.day) for d in sample)])
        held = np.concatenate([np.empty(0, bool), *(day.held for day in sample)])
        share = np.concatenate([[], *(day.made_kw for day in sample)]) / capacity
        array = self.fitted_to(slots, share / strength, len(days), CONTROLLER_SLOTS, held=held)
        return array and array.scaled(strength)

    def fitted_to(
        self,
        slots: IntArray,
        share: FloatArray,
        days: int,
        most_slots: int,
        temp_air: FloatArray | float = MILD_AIR_C,
        cautious: bool = True,
        held: BoolArray | bool = False,
    ) -> Array | None:
        """The array that suits the output in these slots, which stand for so many days.

        A `cautious` fit stays near the described array until the readings are many. Where
        output was `held` down, it is a lower bound.
        """
        usable = np.flatnonzero(np.isfinite(share) & self.sky_over(slots).live)
        if len(usable) < FEWEST_SLOTS:
            return None
        # By the golden section, since an even stride can fall in step with the days.
        chosen = usable[np.argsort(np.arange(len(usable)) * GOLDEN_SECTION % 1)[:most_slots]]
        declinations = almanac_solar_position(slots[chosen].astype(float), self.longitude)[0]
        prior = Prior.against(days, declinations) if cautious else Prior()
        sky, held = self.sky_over(slots[chosen]), np.broadcast_to(held, slots.shape)
        bounds, air = (
            lower_bounds(sky, held[chosen]),
            np.broadcast_to(temp_air, slots.shape)[chosen],
        )

        def fitted(start: Array) -> Array:
            plant, limit = self._plant, self.limit
            return fitted_array(plant, start, sky, share[chosen], bounds, limit, prior, air)

        array = fitted(described := Array.described_by(self._plant))
        free = usable[~held[usable]]
        # Shade passes for another orientation, so each is fitted again with the other.
        for _ in range(0 if described.horizon else 2):
            if not (horizon := self.horizon_in(slots[free], share[free], array)):
                break
            array = fitted(
                described.model_copy(update={"horizon": horizon, "horizon_learned": True})
            )
        return array

    def horizon_in(self, slots: IntArray, share: FloatArray, array: Array) -> Points:
        """The horizon that this output shows, if it matters."""
        if not len(slots):
            return ()
        solar_days = (slots + int(self.longitude / 360 * DAY)) // DAY
        horizon = fitted_horizon(array, self.sky_over(slots), share, solar_days, self.limit)
        if not any(elevation for _, elevation in horizon):
            return ()
        year = self.sky_over(np.arange(0, 365 * DAY, 7 * HOUR))
        lost = shaded_share(array.model_copy(update={"horizon": horizon}), year)
        return horizon if lost >= LEAST_SHADE else ()

    def shade(self, day: int) -> FloatArray | float:
        horizon = self.array.horizon
        return 1 - np.mean(self.sky(day).above(horizon), axis=1) if horizon else 0.0

    def lost_to_shade(self, day: int) -> float:
        return shaded_share(self.array, self._sky(day)) if self.array.horizon else 0.0

    def cool(self) -> None:
        self._outline.cache_clear()

    def dark(self, slots: IntArray) -> BoolArray:
        return ~self.sky_over(slots).live

    def clear_sky(self, name: str, slots: IntArray) -> FloatArray | None:
        return (
            self.sky_over(slots).ghi.mean(axis=1) if key_of(name).variable in IRRADIANCE else None
        )

    def sun_in_parts(self, day: int, parts: int) -> FloatArray:
        return np.asarray(self.sky_in_parts(day, parts)[0])

    def drives(self, key: SeriesKey) -> bool:
        return key.variable in ("ghi", "cloud_cover", "temp_air_max")

    def sky_over(self, slots: IntArray) -> Sky:
        place = self.latitude, self.longitude, self.array.altitude_m
        return Sky.over(slots, self.timeline.step, *place)

    def sky_index(self, day: int, weather: Weather) -> FloatArray:
        """Irradiance over its clear-sky value, from `ghi`, cloud cover, or the day's extremes."""
        clear = self.sky(day).ghi.mean(axis=1)
        ghi, cloud = (across_sources(weather, name, len(clear)) for name in ("ghi", "cloud_cover"))
        index = clipped((ghi + DAWN_W_M2 / 2) / (clear + DAWN_W_M2), 0, HIGHEST_SKY_INDEX)
        index = filled(index, kasten_czeplak_index(cloud))
        if not any(key_of(name).variable == "temp_air_max" for name in weather):
            return index
        daily = (across_sources(weather, name, len(clear)) for name in _DAILY)
        return filled(index, hargreaves_index(*daily))

    def shaded_index(self, day: int, weather: Weather) -> FloatArray:
        """The sky index, or behind the horizon the share of the best output that the sky gives.

        Models learn that a high index means high output. In shade, a clear sky gives little.
        """
        index = self.sky_index(day, weather)
        if not self.array.horizon:
            return index
        given = filled(ratio(self.modelled(day, weather), self.clear(day)), index)
        return index + self.shade(day) * (given - index)

    def sky_in_parts(self, day: int, parts: int) -> FloatArray:
        """Clear-sky irradiance, and the sun's height and eastness, in equal parts of the day."""
        if parts == WEATHER_PARTS:
            return self._outline(day)
        return _regrouped_sky(self.sky(day), parts)

    def _sky(self, day: int) -> Sky:
        return self.sky_over(self.timeline.slots(day))

    def _clear_output(self, day: int) -> FloatArray:
        sky = self.sky(day)
        self._outline(day)  # while the day's sky is at hand
        return np.where(sky.live, clipped(best_output(self.array, sky), 1e-4, self.limit), 0)


def _regrouped_sky(sky: Sky, parts: int) -> FloatArray:
    return np.array([sky.ghi, sky.up, sky.east]).reshape(3, -1) @ even_overlaps(sky.up.size, parts)
