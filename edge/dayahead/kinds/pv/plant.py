"""The physical model: from irradiance on the ground to output as a share of capacity."""

from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.kinds.pv.sun import Sky, diffuse_fraction
from dayahead.numerics.arrays import FloatArray
from dayahead.site.schema import Plane, PlantSection

ALBEDO = 0.2
STANDARD_IRRADIANCE = 1000.0
MILD_AIR_C = 15.0
LIGHT_WIND = 2.0
# cos 86°: below this the beam's share of irradiance can't be told.
_LOW_SUN = 0.07


class Array(BaseModel):
    """How the panels lie, and the output at 1000 W/m² and 25 °C as a share of capacity."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    planes: tuple[Plane, ...] = Field(min_length=1)
    gain: float = Field(0.9, gt=0)
    temperature_coefficient: float = -0.004
    altitude_m: float = 0.0

    @classmethod
    def described_by(cls, plant: PlantSection) -> Self:
        """Panels that the site file leaves open face the equator at a usual tilt."""
        latitude = plant.latitude or 0.0
        plane = Plane(
            tilt=min(0.75 * abs(latitude), 40.0) if plant.tilt is None else plant.tilt,
            azimuth=(180.0 if latitude >= 0 else 0.0) if plant.azimuth is None else plant.azimuth,
        )
        return cls(
            planes=plant.planes or (plane,),
            temperature_coefficient=plant.temperature_coefficient,
            altitude_m=plant.altitude_m,
        )

    def output(
        self,
        sky: Sky,
        sky_index: FloatArray,
        temp_air: FloatArray | float = MILD_AIR_C,
        wind_speed: FloatArray | float = LIGHT_WIND,
    ) -> FloatArray:
        """Each slot's output, before any limit: PVWatts with Faiman's cell temperature."""
        ghi = sky.ghi * sky_index[:, None]
        total = np.zeros(len(ghi))
        for plane in self.planes:
            irradiance = plane_irradiance(plane, sky, ghi).mean(axis=1)
            cell = temp_air + irradiance / (25 + 6.84 * wind_speed)
            total += plane.share * irradiance * (1 + self.temperature_coefficient * (cell - 25))
        return self.gain * total / STANDARD_IRRADIANCE / sum(plane.share for plane in self.planes)


def tracker_rotation(plane: Plane, sky: Sky) -> FloatArray:
    """Radians toward the east, turned back where rows would shade each other."""
    ideal = np.arctan2(sky.east, np.maximum(sky.up, 1e-6))
    back = np.arccos(np.minimum(np.cos(ideal) / plane.ground_cover, 1))
    farthest = np.radians(plane.max_rotation)
    return np.clip(ideal - np.sign(ideal) * back, -farthest, farthest)


def plane_irradiance(plane: Plane, sky: Sky, ghi: FloatArray) -> FloatArray:
    """W/m² on the plane by Hay and Davies' model, less the beam's reflection off the glass."""
    if plane.tracker:
        rotation = tracker_rotation(plane, sky)
        level = np.cos(rotation)
        incidence = sky.east * np.sin(rotation) + sky.up * level
    else:
        tilt, azimuth = np.radians(plane.tilt), np.radians(plane.azimuth)
        level = np.cos(tilt)
        toward = sky.east * np.sin(azimuth) + sky.north * np.cos(azimuth)
        incidence = toward * np.sin(tilt) + sky.up * level
    incidence, up = np.maximum(incidence, 1e-6), np.maximum(sky.up, _LOW_SUN)
    diffuse = ghi * diffuse_fraction(np.clip(ghi / (sky.extraterrestrial * up), 0, 1))
    beam = np.minimum((ghi - diffuse) / up, sky.extraterrestrial)
    circumsolar = beam / sky.extraterrestrial
    through_glass = np.clip(1 - 0.05 * (1 / incidence - 1), 0, 1)
    return (
        beam * incidence * through_glass
        + diffuse * (circumsolar * incidence / up + (1 - circumsolar) * (1 + level) / 2)
        + ghi * ALBEDO * (1 - level) / 2
    )
