"""The physics is held to pvlib, which the controller has no room for."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose

from dayahead.kinds import kind_of
from dayahead.kinds.pv.plant import plane_irradiance, tracker_rotation
from dayahead.kinds.pv.sun import Sky
from dayahead.site.schema import Plane
from tests.support.sites import at, day, make_site

SLOTS = (at("2025-01-01T00:00Z") + np.arange(2000) * 15_900).astype(np.int64)
MOMENTS = pd.to_datetime(SLOTS + 150, unit="s", utc=True)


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


def test_tracker_with_backtracking(place):
    sky, sun, high = place
    expected = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, max_angle=55, gcr=0.35)
    found = np.degrees(tracker_rotation(Plane(tracker=True), sky)[:, 0])
    assert_allclose(found[high], expected.tracker_theta[high], atol=1)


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
