"""The weather at points around a plant."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.basics.series import OF_THE_RING
from dayahead.decode.payloads import encode_run
from dayahead.facts import METER, WeatherRun
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead.slots.around import POINTS, places_around, reduced
from dayahead_trainer.history import History, Series, load_history
from tests.support.ingest import IntakeOf
from tests.support.kinds import make_site_of
from tests.support.sites import (
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
    site_file,
    write_runs,
)

PLAIN = make_site(tilt=30)
SITE, FIRST = PLAIN.replacing("weather", around_km=25.0), day("2024-05-01")


def run_of(**columns):
    values = {name.replace("__", "."): np.array(v, float) for name, v in columns.items()}
    return WeatherRun(
        issued=0, times=np.arange(max(map(len, values.values()))) * 3600.0, values=values
    )


def test_a_ring_becomes_its_mean_spread_and_gradient():
    ring = {f"ghi__{point}": [500 + 30 * x - 60 * y] for point, (x, y) in POINTS.items()}
    found = reduced(run_of(ghi=[500], temp_air=[9], **ring)).values
    assert {name: values[0] for name, values in found.items()} == pytest.approx(
        {
            "ghi": 500,
            "temp_air": 9,
            "ghi_spread": 3000**0.5,
            "ghi_eastward": 30,
            "ghi_northward": -60,
        }
    )


@given(
    st.dictionaries(
        st.sampled_from(["", *POINTS]), st.floats(0, 1000) | st.just(np.nan), min_size=1
    )
)
def test_any_points_may_be_missing_and_reducing_twice_changes_nothing(points):
    once = reduced(run_of(**{f"ghi__{p}".strip("_"): [v, 1] for p, v in points.items()}))
    known = [value for value in points.values() if value == value]
    assert_allclose(once.values["ghi"][0], np.mean(known) if known else np.nan)
    assert once.values.keys() <= {"ghi", *OF_THE_RING}
    assert reduced(once).model_dump_json() == once.model_dump_json()


@given(st.floats(-80, 80), st.floats(-180, 180))
def test_the_points_lie_at_their_distance_anywhere(latitude, longitude):
    north, east = np.radians(places_around(latitude, longitude, 25)["e"])
    assert abs(east) <= np.pi
    apart = np.cos(north) * np.sin((east - np.radians(longitude)) / 2)
    assert 2 * 6371 * abs(np.arcsin(apart)) == pytest.approx(25, abs=0.1)


def test_a_nearly_clear_day_does_not_turn_into_fractions_of_one():
    ring = {f"cloud_cover__{point}": [0, 0] for point in POINTS}
    assert reduced(run_of(cloud_cover=[3, 45], **ring)).values["cloud_cover"].tolist() == [0, 5]


def test_only_a_site_with_a_ring_reads_sources_as_points_and_a_topic_keeps_its_own():
    run = make_history(PLAIN, "2024-05-01", 1).runs[0]
    run = run.replacing(values={"ghi": run.values["ghi"], "ghi.e": run.values["ghi"] / 2})
    kept = []
    for site in (PLAIN, SITE):
        IntakeOf(engine := make_engine(site)).send(
            "dayahead/test/weather/forecast/dwd", encode_run(run).encode()
        )
        kept += engine.memory.runs.runs.values()
    assert [[*each.values] for each in kept] == [["ghi.dwd", "ghi.e"], ["ghi.dwd"]]
    assert_allclose(kept[1].values["ghi.dwd"], 0.75 * run.values["ghi"])


def patchy_history(days):
    """Each point, and the plant, gets its own draw from the day's sky. Some skies are even."""
    kind, random, runs, power = kind_of(PLAIN), np.random.default_rng(3), [], []
    for today in range(FIRST, FIRST + days):
        slots = PLAIN.timeline.slots(today)
        index = random.uniform(0.4, 0.8) + (0.02, 0.2)[today % 2] * random.normal(size=(10, 1))
        own, middle, *ring = index.clip(0.05, 1.1) * kind.physics.clear_sky("ghi", slots)
        power.append(kind.capacity * kind.physics.modelled(today, {"ghi": own}))
        values = {"ghi": middle} | {f"ghi.{p}": v for p, v in zip(POINTS, ring, strict=True)}
        runs.append(
            WeatherRun(issued=PLAIN.timeline.issue_moment(today - 1), times=slots, values=values)
        )
    times = PLAIN.timeline.slots(FIRST, days).astype(float)
    return History({METER: Series(times, np.concatenate(power))}, runs)


def test_with_no_bundle_the_mean_lowers_the_error_and_the_spread_widens_the_band():
    history = patchy_history(50)
    alone = replace(
        history, runs=[r.replacing(values={"ghi": r.values["ghi"]}) for r in history.runs]
    )
    ring, middle = (
        run_days(make_engine(s), h, FIRST, 48)[-20:] for s, h in ((SITE, history), (PLAIN, alone))
    )

    def error(forecasts):
        return sum(
            np.abs(f.value_kw - history.meter.measured(f.times, 3600))[f.tomorrow].sum()
            for f in forecasts
        )

    assert error(ring) < 0.92 * error(middle)
    widths = np.array(
        [np.ptp(f.percentiles_kw[f.tomorrow][:, [9, 89]], axis=1).sum() for f in ring]
    )
    patchy = np.array([(f.today + 1) % 2 for f in ring], bool)
    assert widths[patchy].mean() > 1.25 * widths[~patchy].mean()
    assert not any(each.faults for each in ring)


def test_a_ring_that_cannot_be_used_is_told_of(tmp_path):
    with pytest.raises(SiteError, match="are for pv"):
        make_site_of("load").replacing("weather", around_km=25.0)
    (tmp_path / "meter.csv").write_text(
        "time,power_kw\n2024-05-01T10:00Z,50\n2024-05-01T11:00Z,60\n"
    )
    write_runs(make_history(PLAIN, "2024-05-01", 2).runs, tmp_path / "forecast.csv")
    files = '[history]\nmeter = "meter.csv"\nforecast = "forecast.csv"\n'
    history = load_history(load_site(site_file(tmp_path, f"[weather]\naround_km = 25\n{files}")))
    assert "no points around the plant" in history.warnings[0]
    with pytest.raises(HistoryError, match="the column ghi is of no point"):
        load_history(load_site(site_file(tmp_path, files + 'around = "forecast.csv"')))
