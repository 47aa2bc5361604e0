"""A horizon, as a list, from PVGIS, or learned."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import SiteError
from dayahead.engine import combining, resting
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead_trainer.training import train
from dayahead_trainer.training.physics import fit_physics
from tests.support.sites import day, make_engine, make_history, make_site, run_days, site_file

# North, east, south and west.
ELEVATIONS = (5.5, 25.0, 10.0, 0.5)
FROM_SOUTH = [*zip((-180, -90, 0, 90, 180), (*ELEVATIONS, ELEVATIONS[0]), strict=True)]
SUN = "-180.0\t\t0.0\t\t-180.0\t\t0.0"
FILES = {
    "PVGIS csv": "Latitude (deg.): 52.500\r\nLongitude (deg.): 13.400\r\n\r\n"
    "A\t\tH_hor\t\tA_sun(w)\tH_sun(w)\tA_sun(s)\tH_sun(s)\r\n"
    + "".join(f"{a:.1f}\t\t{h}\t\t{SUN}\r\n" for a, h in FROM_SOUTH)
    + "\r\nA: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\n\r\nPVGIS (c) European Union, 2001-2024",
    "PVGIS basic": "".join(f"{a}\t{h}\t{SUN}\n" for a, h in FROM_SOUTH),
    "PVGIS json": json.dumps(
        {"outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in FROM_SOUTH]}}
    ),
    "elevations": "\n".join(map(str, ELEVATIONS)),
    "elevations with commas": "5,5\n25\n10\n0,5\n",
    "pairs": "\ufeffazimuth,elevation\n0,5.5\n90,25\n180,10\n270,0.5\n",
    "pairs with semicolons": "0;5,5\n90;25\n180;10\n270;0,5\n",
}


def site_with(folder, horizon):
    path = site_file(folder)
    path.write_text(path.read_text().replace("[forecast]", f"horizon = {horizon}\n[forecast]"))
    return load_site(path)


@pytest.mark.parametrize("form", FILES)
def test_every_form_of_file_gives_the_same_horizon(tmp_path, form):
    (tmp_path / "hills.txt").write_text(FILES[form], encoding="utf-8", newline="")
    azimuths, elevations = np.transpose(site_with(tmp_path, '"hills.txt"').site.horizon)
    assert_allclose(np.interp([0, 90, 180, 270], azimuths, elevations, period=360), ELEVATIONS)


@pytest.mark.parametrize(
    ("horizon", "content", "said"),
    [
        ('"none.csv"', "", "can't be read"),
        ('"h"', "hills", "rows of numbers"),
        ('"h"', "0,1\n90,x\n180,3", "90,x"),
        ('"h"', "0,n/a\n90,2\n180,3", "0,n/a"),
        ('"h"', "NaN\n2\n3\n4", "NaN"),
        ('"h"', "1\n\n3\n4", "column of elevations"),
        ('"h"', "0 1 2\n90 1 2", "3 columns"),
        ('"h"', '{"outputs": []}', "horizon_profile"),
        ("[[-90, 10]]", "", "clockwise from north"),
        ("[[10, 180]]", "", "no elevation"),
        ("[10, 20]", "", "horizon"),
    ],
)
def test_a_wrong_horizon_is_named(tmp_path, horizon, content, said):
    (tmp_path / "h").write_text(content)
    with pytest.raises(SiteError, match=said):
        site_with(tmp_path, horizon)


def test_a_hill_takes_the_beam_only_while_it_hides_the_sun():
    hill = [[60, 30], [120, 30], [150, 0], [30, 0]]
    free, shaded = (
        kind_of(make_site(tilt=10.0, horizon=each)).physics.clear(day("2024-03-20"))
        for each in ([], hill)
    )
    assert 0 < shaded[8] < 0.7 * free[8]
    assert_allclose(shaded[11:], free[11:])


@pytest.mark.parametrize(
    ("horizon", "expected"),
    [([], None), ([[0, 22]], (22, 22)), ([[10, 28], [170, 28], [171, 0], [9, 0]], (28, 0))],
)
def test_a_horizon_is_learned_where_the_history_shows_one(horizon, expected):
    history = make_history(make_site(15, horizon=horizon), "2024-06-01", 140)
    array = fit_physics(make_site(15), history)
    assert array.horizon_learned == bool(expected)
    assert array.planes[0].azimuth == pytest.approx(180, abs=8)
    if expected:
        found = np.interp([112, 248], *np.transpose(array.horizon))
        assert_allclose(found, expected, atol=3)


def test_a_bundle_gives_way_to_self_training_in_shade_that_it_has_not_seen(monkeypatch):
    monkeypatch.setattr(resting, "LEAST_WEIGHT", 0)
    site = make_site(horizon=[[0, 30]], forecast={"members": ["qr"]})
    history, autumn = make_history(site, "2024-07-01", 125), day("2024-10-27")
    bundle = train(site, history.before(site.timeline.day_start(day("2024-08-10"))))

    def own_weight(first):
        engine = make_engine(site, bundle)
        run_days(engine, history, first, 2)
        table = engine.stages()["weights"]
        return table.weights[table.live, [*table.curves].index("self-trained")].mean()

    summer, shaded = own_weight(day("2024-08-10")), own_weight(autumn)
    monkeypatch.setattr(combining, "MOST_CEDED", 0)
    assert summer == pytest.approx(own_weight(day("2024-08-10")), abs=0.05)
    assert 1 - shaded == pytest.approx(0.2 * (1 - own_weight(autumn)))
    assert shaded < 1
