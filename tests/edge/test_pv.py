"""The physics is held to pvlib, which the controller has no room for."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose
from pvlib.bifacial import infinite_sheds

from dayahead.kinds import kind_of
from dayahead.kinds.pv.irradiance import (
    ashrae_incidence_modifier,
    erbs_diffuse_fraction,
    ground_reflected,
    hay_davies_sky_diffuse,
    ineichen_perez_ghi,
    kasten_young_air_mass,
)
from dayahead.kinds.pv.mounts import FixedMount, backtracking_rotation, mount_of
from dayahead.kinds.pv.plant import (
    faiman_cell_temperature,
    plane_irradiance,
    pvwatts_dc,
    rear_irradiance,
)
from dayahead.kinds.pv.sun import Sky, almanac_solar_position
from dayahead.site.plant import Plane
from tests.support.sites import at, day, make_site

SLOTS = (at("2025-01-01T00:00Z") + np.arange(2000) * 15_900).astype(np.int64)
MOMENTS = pd.to_datetime(SLOTS + 150, unit="s", utc=True)
ZENITH = np.array([0.0, 30.0, 60.0, 80.0, 89.0, np.nan])
COS_ZENITH = np.cos(np.radians(ZENITH))


@pytest.fixture(params=[(52.5, 13.4), (-36.8, 174.8), (1.3, 103.8), (69.6, 19.0), (21.3, -157.9)])
def place(request):
    sun = pvlib.solarposition.get_solarposition(MOMENTS, *request.param)
    return Sky.over(SLOTS, 300, *request.param, 800.0), sun, (sun.elevation > 8).to_numpy()


def test_sun_position(place):
    sky, sun, _ = place
    assert_allclose(np.degrees(np.arcsin(sky.up[:, 0])), sun.elevation, atol=0.02)
    east = np.sin(np.radians(sun.azimuth)) * np.cos(np.radians(sun.elevation))
    assert_allclose(sky.east[:, 0], east, atol=4e-4)


def test_clear_sky(place):
    sky, sun, high = place
    mass = pvlib.atmosphere.get_relative_airmass(sun.zenith)
    mass = pvlib.atmosphere.get_absolute_airmass(mass, pvlib.atmosphere.alt2pres(800))
    extra = pvlib.irradiance.get_extra_radiation(MOMENTS, solar_constant=1361)
    expected = pvlib.clearsky.ineichen(sun.zenith, mass, 3.0, 800, extra).ghi
    assert_allclose(sky.ghi[high, 0], expected[high], rtol=0.006)


def test_irradiance_on_a_plane(place):
    sky, sun, high = place
    ghi = 0.8 * sky.ghi[:, 0]
    split = pvlib.irradiance.erbs(ghi, sun.zenith, MOMENTS)
    parts = pvlib.irradiance.get_total_irradiance(
        35, 120, sun.zenith, sun.azimuth, split.dni, ghi, split.dhi, sky.extraterrestrial[:, 0],
        albedo=0.2, model="haydavies",
    )  # fmt: skip
    glass = pvlib.iam.ashrae(pvlib.irradiance.aoi(35, 120, sun.zenith, sun.azimuth))
    found = plane_irradiance(Plane(tilt=35.0, azimuth=120.0), sky, ghi[:, None])[:, 0]
    assert_allclose(found[high], (parts.poa_direct * glass + parts.poa_diffuse)[high], atol=3)


@pytest.mark.parametrize("backtracking", [True, False])
@pytest.mark.parametrize(("tilt", "azimuth"), [(0, 180), (0, 90), (25, 180), (30, 0), (15, 215)])
def test_one_axis_at_any_tilt_and_direction(place, tilt, azimuth, backtracking):
    sky, _, high = place
    plane = Plane(tracker=True, tilt=tilt, azimuth=azimuth, backtracking=backtracking)
    ours = 90 - sky.elevation[:, 0], sky.azimuth[:, 0]
    expected = pvlib.tracking.singleaxis(*ours, tilt, azimuth, 55, backtracking, 0.35)
    facing = mount_of(plane).facing(sky)
    for cosine, name in ((facing.cos_incidence, "aoi"), (facing.cos_tilt, "surface_tilt")):
        assert_allclose(cosine[high, 0], np.cos(np.radians(expected[name]))[high], atol=1e-6)
    shaded = pvlib.shading.shaded_fraction1d(
        *ours, azimuth, expected["tracker_theta"], collector_width=0.35, pitch=1, axis_tilt=tilt
    )
    in_front = high & (FixedMount(tilt, azimuth).facing(sky).cos_incidence[:, 0] > 0)
    assert_allclose((facing.sunlit + 0 * sky.up)[in_front, 0], 1 - shaded[in_front], atol=1e-6)


def test_two_axes_face_the_sun_as_far_as_they_can_tilt(place):
    sky, sun, high = place
    tilt = np.minimum(sun.zenith, 60)
    expected = pvlib.irradiance.aoi_projection(tilt, sun.azimuth, sun.zenith, sun.azimuth)
    facing = mount_of(Plane(tracker="two-axis", max_rotation=60)).facing(sky)
    assert_allclose(facing.cos_incidence[high, 0], expected[high], atol=1e-3)
    assert_allclose(facing.cos_tilt[high, 0], np.cos(np.radians(tilt))[high], atol=1e-3)


@pytest.mark.parametrize(
    "plane", [Plane(tilt=30), Plane(tilt=90, azimuth=90), Plane(tracker=True)], ids=repr
)
def test_the_rear_of_bifacial_rows(place, plane):
    sky, sun, high = place
    ghi, facing = 0.8 * sky.ghi[:, 0], mount_of(plane).facing(sky)
    split, angles = pvlib.irradiance.erbs(ghi, sun.zenith, MOMENTS), (plane.tilt, plane.azimuth)
    if plane.tracker:
        turned = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, 0, 180, 55, gcr=0.35)
        angles = turned.surface_tilt.fillna(0), turned.surface_azimuth.fillna(0)
    tilt, azimuth = (np.broadcast_to(each, len(ghi))[high] for each in angles)
    zenith, toward, dhi, dni = (
        each.to_numpy()[high] for each in (sun.zenith, sun.azimuth, split.dhi, split.dni)
    )
    glass = pvlib.iam.ashrae(pvlib.irradiance.aoi(180 - tilt, azimuth + 180, zenith, toward))
    expected = infinite_sheds.get_irradiance(
        tilt, azimuth, zenith, toward, 0.35, 1.5, 5.0, ghi[high], dhi, dni, 0.4, iam_back=glass
    )["poa_back"]
    light = (each.to_numpy()[:, None] for each in (split.dni, split.dhi))
    found = rear_irradiance(facing, 0.35, *light, sky.up, 0.4)[high, 0]
    assert_allclose(found, expected, rtol=0.03, atol=3)


def test_bifaciality_and_albedo_add_light_and_a_trackers_tilt_counts():
    def energy(weather=(), **keys):
        physics, today = kind_of(make_site(**keys)).physics, day("2024-02-15")
        ghi = physics.clear_sky("ghi", physics.timeline.slots(today))
        return physics.modelled(today, {"ghi": ghi, **{n: 0 * ghi + v for n, v in weather}}).sum()

    plain, bifacial = energy(tilt=30), energy(tilt=30, bifaciality=0.7)
    snowy = energy(tilt=30, bifaciality=0.7, albedo=0.8)
    assert 1.01 * plain < bifacial < snowy / 1.05
    assert energy([("albedo", 0.8)], tilt=30, bifaciality=0.7) == pytest.approx(snowy)
    assert energy([("albedo", 0)], tilt=30, bifaciality=0.7) == pytest.approx(bifacial)
    level, tilted = (energy(planes=[{"tracker": True, "tilt": tilt}]) for tilt in (0, 30))
    assert energy(planes=[{"tracker": "two-axis", "max_rotation": 90}]) > tilted > 1.2 * level


def test_almanac_at_the_solstices():
    noons = np.array([at("2025-06-21T12:00Z"), at("2025-12-21T12:00Z"), np.nan])
    declination, hour_angle, distance_au = almanac_solar_position(noons, longitude=15.0)
    assert_allclose(np.degrees(declination), [23.44, -23.44, np.nan], atol=0.01)
    # A sundial is 1.9 minutes slow on the first of these days, and 1.8 fast on the second.
    assert_allclose(np.degrees(hour_angle) % 360, [14.53, 15.45, np.nan], atol=0.02)
    assert_allclose(distance_au, [1.0162, 0.9838, np.nan], atol=1e-4)


def test_kasten_young_air_mass():
    expected = pvlib.atmosphere.get_relative_airmass(ZENITH, "kastenyoung1989")
    assert_allclose(kasten_young_air_mass(COS_ZENITH), expected)


@pytest.mark.parametrize("altitude_m", [-400.0, 0.0, 2500.0])
def test_ineichen_perez_ghi(altitude_m):
    mass = pvlib.atmosphere.get_relative_airmass(ZENITH) * np.exp(-altitude_m / 8434.5)
    expected = pvlib.clearsky.ineichen(ZENITH, mass, 3.0, altitude_m, 1361.0)["ghi"]
    assert_allclose(ineichen_perez_ghi(COS_ZENITH, np.array(1361.0), altitude_m), expected)


def test_clear_sky_is_dark_from_sunset():
    assert not ineichen_perez_ghi(np.array([0.0, -0.5, -1.0]), np.array(1361.0), 0.0).any()


def test_erbs_diffuse_fraction():
    ghi = np.linspace(5, 1400, 280)
    expected = pvlib.irradiance.erbs(ghi, 0.0, 1)
    assert_allclose(erbs_diffuse_fraction(expected["kt"]), expected["dhi"] / ghi)
    assert_allclose(erbs_diffuse_fraction(np.array([0.0, 0.22, np.nan])), [1.0, 0.9802, 0.165])


@pytest.mark.parametrize("tilt", [0.0, 35.0, 90.0])
def test_hay_davies_and_the_ground(tilt):
    dhi, dni = np.array([[0, 200, 120, 90, np.nan], [0, 0, 800, 500, 500]])
    ratio, cos_tilt = np.array([1, 1, 1.4, 0, 1]), np.cos(np.radians(tilt))
    assert_allclose(
        hay_davies_sky_diffuse(dhi, dni, np.array(1361.0), ratio, cos_tilt),
        pvlib.irradiance.haydavies(tilt, 180, dhi, dni, 1361.0, projection_ratio=ratio),
    )
    expected = pvlib.irradiance.get_ground_diffuse(tilt, dhi, albedo=0.2)
    assert_allclose(ground_reflected(dhi, cos_tilt), expected)


def test_ashrae_incidence_modifier():
    assert_allclose(ashrae_incidence_modifier(COS_ZENITH), pvlib.iam.ashrae(ZENITH, b=0.05))


@pytest.mark.parametrize(("azimuth", "sign"), [(90.0, 1), (270.0, -1)], ids=["east", "west"])
def test_backtracking_rotation(azimuth, sign):
    expected = pvlib.tracking.singleaxis(ZENITH, np.full(len(ZENITH), azimuth), gcr=0.4)
    found = backtracking_rotation(sign * np.radians(ZENITH), ground_cover=0.4)
    assert_allclose(np.degrees(found), expected["tracker_theta"], atol=1e-9)


def test_faiman_cell_temperature():
    irradiance, wind_speed = np.array([[0, 900, 900, np.nan, 900], [3, 0, 5, 1, np.nan]])
    found = faiman_cell_temperature(irradiance, 20.0, wind_speed)
    assert_allclose(found, [20, 56, 35.203, np.nan, np.nan], atol=1e-3)
    assert_allclose(found, pvlib.temperature.faiman(irradiance, 20.0, wind_speed))


def test_pvwatts_dc():
    irradiance, temp_cell = np.array([[0, 1000, 800, np.nan, 800], [40, 25, -5, 25, np.nan]])
    found = pvwatts_dc(irradiance, temp_cell, -0.004)
    assert_allclose(found, [0, 1, 0.896, np.nan, np.nan])
    assert_allclose(found, pvlib.pvsystem.pvwatts_dc(irradiance, temp_cell, 1.0, -0.004))


def test_a_plane_gets_nothing_from_no_light_and_nan_from_nan():
    sky = Sky.over(at("2025-06-01T10:00Z") + np.array([0, 900]), 900, 52.5, 13.4, 0.0)
    found = plane_irradiance(Plane(tilt=35.0, azimuth=120.0), sky, np.array([[0.0], [np.nan]]))
    assert_allclose(found[:, 0], [0, np.nan])


def test_planes_add_up_by_their_shares():
    east, west = {"tilt": 40, "azimuth": 90, "share": 3}, {"tilt": 40, "azimuth": 270}
    both, one, other = (
        kind_of(make_site(planes=planes)).physics.modelled(
            day("2024-06-01"), {"cloud_cover": np.zeros(24)}
        )
        for planes in ([east, west], [east], [west])
    )
    assert one.argmax() < other.argmax()
    assert_allclose(both, 0.75 * one + 0.25 * other)


def test_heat_lowers_output():
    kind, ghi = kind_of(make_site()), np.full(24, 500.0)
    cool, hot = (
        kind.physics.modelled(day("2024-06-01"), {"ghi": ghi, "temp_air": np.full(24, t)})
        for t in (15, 40)
    )
    assert hot[13] / cool[13] == pytest.approx(0.9, abs=0.01)
