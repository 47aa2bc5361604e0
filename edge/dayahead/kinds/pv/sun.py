"""Where the sun is, and what a clear sky lets through. In numpy, since pvlib takes 130 MB."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dayahead.basics.timeline import DAY, MINUTE
from dayahead.kinds.pv.irradiance import ineichen_perez_ghi
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray

SOLAR_CONSTANT = 1361.0  # W/m² at 1 au
_NOON_1_JANUARY_2000 = 946_728_000
_SAMPLE_EVERY = 15 * MINUTE
# About how far the sun climbs in that time when due east, and the least that is allowed for.
_CLIMB_DEGREES, _LEAST_CLIMB_DEGREES = 3.0, 0.1

# Angles that move evenly: (degrees at noon on 1 January 2000, degrees a day).
MEAN_LONGITUDE = (280.460, 0.9856474)
MEAN_ANOMALY = (357.528, 0.9856003)
OBLIQUITY = (23.439, -4e-7)
GREENWICH_SIDEREAL_TIME = (280.46061837, 360.98564736629)
# The orbit's departure from a circle: c1 and c2 in degrees, and r0 to r2 in au.
EQUATION_OF_CENTRE = (1.915, 0.020)
SUN_DISTANCE_AU = (1.00014, 0.01671, 0.00014)


def almanac_solar_position(
    times: FloatArray, longitude: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The sun's declination and hour angle in radians, and its distance in au.

        ecliptic longitude  l = L + c1 sin(g) + c2 sin(2g)
        declination         asin(sin(e) sin(l))
        hour angle          sidereal time + longitude - atan2(cos(e) sin(l), cos(l))
        distance            r0 - r1 cos(g) - r2 cos(2g)

    L is the mean longitude, g the mean anomaly and e the obliquity. `times` are Unix seconds,
    and `longitude` is in degrees east. These are the Astronomical Almanac's low-precision
    formulas for the sun, good to about 0.01°.
    """
    days = (times - _NOON_1_JANUARY_2000) / DAY
    (c1, c2), (r0, r1, r2) = EQUATION_OF_CENTRE, SUN_DISTANCE_AU
    mean_longitude = MEAN_LONGITUDE[0] + MEAN_LONGITUDE[1] * days
    anomaly = np.radians(MEAN_ANOMALY[0] + MEAN_ANOMALY[1] * days)
    obliquity = np.radians(OBLIQUITY[0] + OBLIQUITY[1] * days)
    sidereal_time = GREENWICH_SIDEREAL_TIME[0] + GREENWICH_SIDEREAL_TIME[1] * days

    ecliptic = np.radians(mean_longitude + c1 * np.sin(anomaly) + c2 * np.sin(2 * anomaly))
    sin_ecliptic = np.sin(ecliptic)
    right_ascension = np.arctan2(np.cos(obliquity) * sin_ecliptic, np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * sin_ecliptic)
    hour_angle = np.radians(sidereal_time + longitude) - right_ascension
    return declination, hour_angle, r0 - r1 * np.cos(anomaly) - r2 * np.cos(2 * anomaly)


def sun_vector(
    times: FloatArray, latitude: float, longitude: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The unit vector to the sun (east, north, up), and the irradiance above the air in W/m².

    `up` is the cosine of the zenith angle. Refraction is left out.
    """
    declination, hour_angle, distance_au = almanac_solar_position(times, longitude)
    cos_declination = np.cos(declination)
    polar, equatorial = np.sin(declination), cos_declination * np.cos(hour_angle)
    sin_latitude, cos_latitude = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    return (
        -cos_declination * np.sin(hour_angle),
        polar * cos_latitude - equatorial * sin_latitude,
        polar * sin_latitude + equatorial * cos_latitude,
        SOLAR_CONSTANT / distance_au**2,
    )


@dataclass(frozen=True)
class Sky:
    """The sun's vector and the clear-sky GHI at a few moments within each slot.

    Arrays are slots by moments, and irradiance is in W/m².
    """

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
        ghi = ineichen_perez_ghi(up, extraterrestrial, altitude_m)
        return cls(east, north, up, extraterrestrial, ghi)

    @property
    def azimuth(self) -> FloatArray:
        """In degrees, clockwise from north."""
        return np.degrees(np.arctan2(self.east, self.north)) % 360

    @property
    def elevation(self) -> FloatArray:
        return np.degrees(np.arcsin(np.clip(self.up, -1, 1)))

    def above(self, horizon: Sequence[tuple[float, float]]) -> FloatArray | float:
        """For how much of each moment's span the sun is above these azimuths and elevations."""
        if not horizon:
            return 1.0
        azimuths, elevations = np.transpose(horizon)
        skyline = np.interp(self.azimuth, azimuths, elevations, period=360)
        climb = np.maximum(_CLIMB_DEGREES * np.abs(self.east), _LEAST_CLIMB_DEGREES)
        visible = np.clip((self.elevation - skyline) / climb + 0.5, 0, 1)
        return np.where(skyline > 0, visible, 1.0)

    @property
    def live(self) -> BoolArray:
        return self.up.max(axis=1) > 0
