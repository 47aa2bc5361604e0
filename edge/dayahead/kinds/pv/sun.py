"""Where the sun is, and what a clear sky lets through. In numpy, since pvlib takes 130 MB."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.timeline import DAY, MINUTE
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray

SOLAR_CONSTANT = 1361.0
LINKE_TURBIDITY = 3.0
_NOON_1_JANUARY_2000 = 946_728_000
_SAMPLE_EVERY = 15 * MINUTE


def sun_vector(
    times: FloatArray, latitude: float, longitude: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The unit vector to the sun (east, north, up), and the irradiance above the air in W/m².

    The Astronomical Almanac's low-precision formulas, without refraction.
    """
    days = (times - _NOON_1_JANUARY_2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    polar, equatorial = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return (
        -np.cos(declination) * np.sin(hour_angle),
        polar * cosine - equatorial * sine,
        polar * sine + equatorial * cosine,
        SOLAR_CONSTANT / distance_au**2,
    )


def clear_sky_ghi(up: FloatArray, extraterrestrial: FloatArray, altitude_m: float) -> FloatArray:
    """Ineichen and Perez's model at a fixed turbidity, with Kasten and Young's air mass."""
    up = np.maximum(up, 0)
    elevation = np.degrees(np.arcsin(np.minimum(up, 1)))
    air_mass = np.exp(-altitude_m / 8434.5) / (up + 0.50572 * (elevation + 6.07995) ** -1.6364)
    depth = np.exp(-altitude_m / 8000) + np.exp(-altitude_m / 1250) * (LINKE_TURBIDITY - 1)
    extinction = (3.92e-5 * altitude_m + 0.0387) * air_mass * depth
    return (5.09e-5 * altitude_m + 0.868) * extraterrestrial * up * np.exp(-extinction)


def diffuse_fraction(clearness: FloatArray) -> FloatArray:
    """Erbs' correlation of the diffuse share of irradiance with the clearness index."""
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.where(
        clearness <= 0.22, 1 - 0.09 * clearness, np.where(clearness <= 0.8, middle, 0.165)
    )


@dataclass(frozen=True)
class Sky:
    """The sun at a few moments within each slot: arrays are slots by moments."""

    east: FloatArray
    north: FloatArray
    up: FloatArray
    extraterrestrial: FloatArray
    ghi: FloatArray

    @classmethod
    def over(
        cls, slots: IntArray, step: int, latitude: float, longitude: float, altitude_m: float
    ) -> Self:
        count = -(-step // _SAMPLE_EVERY)
        moments = slots[:, None] + (np.arange(count) + 0.5) * step / count
        east, north, up, extraterrestrial = sun_vector(moments, latitude, longitude)
        ghi = clear_sky_ghi(up, extraterrestrial, altitude_m)
        return cls(east, north, up, extraterrestrial, ghi)

    @property
    def live(self) -> BoolArray:
        return self.up.max(axis=1) > 0
