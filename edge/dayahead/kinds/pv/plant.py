"""The physical model: from irradiance on the ground to output as a share of capacity."""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dayahead.kinds.pv.irradiance import (
    ALBEDO,
    ashrae_incidence_modifier,
    erbs_diffuse_fraction,
    ground_reflected,
    hay_davies_sky_diffuse,
    row_view_factors,
)
from dayahead.kinds.pv.mounts import GRAZING, Facing, mount_of
from dayahead.kinds.pv.sun import Sky
from dayahead.numerics.arrays import FloatArray
from dayahead.site.plant import Plane, PlantSection

# The standard test conditions, at which panels are rated.
STANDARD_IRRADIANCE = 1000.0  # W/m²
STANDARD_CELL_C = 25.0
# Faiman's heat loss factors, for silicon modules on an open rack.
FAIMAN_U0 = 25.0  # W/m² per °C
FAIMAN_U1 = 6.84  # W/m² per °C, for each m/s of wind
# What stands in for weather that isn't known.
MILD_AIR_C = 15.0
LIGHT_WIND = 2.0  # m/s
# A usual tilt is this share of the latitude, up to a limit in degrees.
TILT_PER_LATITUDE, STEEPEST_USUAL_TILT = 0.75, 40.0
# cos 86°: below this the beam's share of irradiance can't be told.
_LOW_SUN = 0.07


class Array(BaseModel):
    """How the panels lie, and the output at 1000 W/m² and 25 °C as a share of capacity."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    planes: tuple[Plane, ...] = Field(min_length=1)
    gain: float = Field(0.9, gt=0)
    temperature_coefficient: float = -0.004
    altitude_m: float = 0.0
    # What the gain is a share of. Release 0.1.0 left that to the manifest.
    capacity_kw: float | None = Field(None, gt=0)
    horizon: tuple[tuple[float, float], ...] = ()
    horizon_learned: bool = False
    albedo: float = ALBEDO

    @classmethod
    def described_by(cls, plant: PlantSection) -> Self:
        """Panels that the site file leaves open face the equator at a usual tilt."""
        latitude = plant.latitude or 0.0
        usual_tilt = min(TILT_PER_LATITUDE * abs(latitude), STEEPEST_USUAL_TILT)
        plane = Plane(
            tilt=usual_tilt if plant.tilt is None else plant.tilt,
            azimuth=(180.0 if latitude >= 0 else 0.0) if plant.azimuth is None else plant.azimuth,
            bifaciality=plant.bifaciality,
        )
        return cls(
            planes=plant.planes or (plane,),
            temperature_coefficient=plant.temperature_coefficient,
            altitude_m=plant.altitude_m,
            capacity_kw=plant.capacity_kw,
            horizon=plant.horizon,
            albedo=plant.albedo,
        )

    def at(self, plant: PlantSection) -> Self:
        """What the site file says now, and what was fitted where it says nothing.

        A new `capacity_kw` doesn't change the kW that are expected. The meter has to show that.
        """
        described, (own, *others) = self.described_by(plant), self.planes
        gain = self.gain
        if self.capacity_kw and plant.capacity_kw:
            gain *= self.capacity_kw / plant.capacity_kw
        fitted: dict[str, Any] = {"gain": gain}
        if not (plant.planes or others or own.tracker):
            tilt = own.tilt if plant.tilt is None else plant.tilt
            azimuth = own.azimuth if plant.azimuth is None else plant.azimuth
            fitted["planes"] = (Plane(tilt=tilt, azimuth=azimuth, bifaciality=plant.bifaciality),)
        if self.horizon_learned and not plant.horizon:
            fitted |= {"horizon": self.horizon, "horizon_learned": True}
        return described.model_copy(update=fitted)

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"gain": self.gain * factor})

    @property
    def limit(self) -> float:
        """The most that the planes' inverters pass together, as a share of capacity."""
        return sum(map(self._limit_of, self.planes))

    def _limit_of(self, plane: Plane) -> float:
        return (plane.limit_kw or np.inf) / (self.capacity_kw or 1.0)

    def output(
        self,
        sky: Sky,
        sky_index: FloatArray,
        temp_air: FloatArray | float = MILD_AIR_C,
        wind_speed: FloatArray | float = LIGHT_WIND,
        albedo: FloatArray | None = None,
    ) -> FloatArray:
        """Each slot's output as a share of capacity, within each plane's limit but not the site's.

        `sky_index` is GHI over clear-sky GHI, `temp_air` is in °C and `wind_speed` in m/s. The
        ground's `albedo` is the site's, unless it is given for each slot.
        """
        ghi = sky.ghi * sky_index[:, None]
        total, visible = np.zeros(len(ghi)), sky.above(self.horizon)
        gain = self.gain / sum(plane.share for plane in self.planes)
        ground = self.albedo if albedo is None else albedo[:, None]
        for plane in self.planes:
            irradiance = plane_irradiance(plane, sky, ghi, visible, ground).mean(axis=1)
            temp_cell = faiman_cell_temperature(irradiance, temp_air, wind_speed)
            direct = plane.share * pvwatts_dc(irradiance, temp_cell, self.temperature_coefficient)
            total += np.minimum(direct * gain, self._limit_of(plane))
        return total


def plane_irradiance(
    plane: Plane,
    sky: Sky,
    ghi: FloatArray,
    visible: FloatArray | float = 1.0,
    albedo: FloatArray | float = ALBEDO,
) -> FloatArray:
    """W/m² on the plane: the beam that passes the glass, and light from the sky and the ground.

    Where the sun is not `visible`, the beam and the light from around it are lost. What falls on
    the rear counts by the panels' `bifaciality`.
    """
    facing, cos_zenith = mount_of(plane).facing(sky), np.maximum(sky.up, _LOW_SUN)
    clearness = np.clip(ghi / (sky.extraterrestrial * cos_zenith), 0, 1)
    dhi = ghi * erbs_diffuse_fraction(clearness)
    dni = np.minimum((ghi - dhi) / cos_zenith, sky.extraterrestrial)
    cos_incidence, sunlit = np.maximum(facing.cos_incidence, GRAZING), visible * facing.sunlit
    beam_ratio = sunlit * cos_incidence / cos_zenith
    front = (
        sunlit * dni * cos_incidence * ashrae_incidence_modifier(cos_incidence)
        + hay_davies_sky_diffuse(dhi, dni, sky.extraterrestrial, beam_ratio, facing.cos_tilt)
        + ground_reflected(ghi, facing.cos_tilt, albedo)
    )
    if not plane.bifaciality:
        return front
    rear = rear_irradiance(facing, plane.ground_cover, visible * dni, dhi, cos_zenith, albedo)
    return front + plane.bifaciality * rear


def rear_irradiance(
    facing: Facing,
    ground_cover: float,
    dni: FloatArray,
    dhi: FloatArray,
    cos_zenith: FloatArray,
    albedo: FloatArray | float,
) -> FloatArray:
    """W/m² on the rear of endless rows: from the partly shaded ground, the sky and the sun."""
    open_sky, sky_view, ground_view = row_view_factors(facing.cos_tilt, ground_cover)
    unshaded = np.maximum(cos_zenith - ground_cover * np.abs(facing.cos_incidence), 0)
    behind = np.maximum(-facing.cos_incidence, GRAZING)
    return (
        albedo * (dni * unshaded + dhi * open_sky) * ground_view
        + dhi * sky_view
        + dni * np.minimum(behind, cos_zenith / ground_cover) * ashrae_incidence_modifier(behind)
    )


def faiman_cell_temperature(
    irradiance: FloatArray, temp_air: FloatArray | float, wind_speed: FloatArray | float
) -> FloatArray:
    """The cells' temperature in °C, from W/m² on the plane, the air's °C and the wind's m/s.

        T = temp_air + irradiance / (U0 + U1 * wind_speed)

    The model means the wind at the modules' height. A forecast's is at 10 m, and goes in as it
    is. Faiman 2008, Progress in Photovoltaics 16, 307-315.

    >>> faiman_cell_temperature(np.array([0.0, 1000.0]), temp_air=20.0, wind_speed=0.0)
    array([20., 60.])
    """
    return temp_air + irradiance / (FAIMAN_U0 + FAIMAN_U1 * wind_speed)


def pvwatts_dc(
    irradiance: FloatArray, temp_cell: FloatArray, temperature_coefficient: float
) -> FloatArray:
    """DC power as a share of the rating, from the W/m² that reach the cells and their °C.

        P = irradiance / 1000 * (1 + temperature_coefficient * (temp_cell - 25))

    The coefficient is per °C. Dobos 2014, PVWatts Version 5 Manual, NREL/TP-6A20-62641.

    >>> pvwatts_dc(np.array([1000.0, 500.0]), np.array([25.0, 50.0]), -0.004)
    array([1.  , 0.45])
    """
    derating = 1 + temperature_coefficient * (temp_cell - STANDARD_CELL_C)
    return irradiance / STANDARD_IRRADIANCE * derating
