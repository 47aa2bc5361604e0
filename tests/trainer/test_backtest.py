import json
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from dayahead.basics.errors import HistoryError
from dayahead.facts import METER, Day, WeatherRun
from dayahead.kinds import kind_of
from dayahead_trainer.backtest import Plan
from dayahead_trainer.backtest import backtest as run_backtest
from dayahead_trainer.history import Series
from tests.support.kinds import make_history_of, make_site_of
from tests.support.processes import dayahead
from tests.support.sites import altered_from, assert_sound, at, day, make_history, make_site

QUICK = {"members": ["smart-persistence", "dwknn"]}


def backtest(*arguments):
    return run_backtest(*arguments).forecasts


def same(one, other):
    return np.array_equal(one.percentiles_kw, other.percentiles_kw)


def test_nothing_from_the_future_reaches_a_forecast(plant):
    plan = Plan(plant.until, plant.until + timedelta(8))
    honest = backtest(plant.site, plant.history, plan)
    for last_untouched in (0, 4):
        history = altered_from(plant.history, honest[last_untouched].issued)
        unchanged = list(map(same, honest, backtest(plant.site, history, plan)))
        assert unchanged == [index <= last_untouched for index in range(8)]


def test_a_meter_slower_than_the_step_leaks_nothing():
    history = make_history(make_site(60), "2024-05-01", 30)
    site, plan = make_site(15, QUICK), Plan(date(2024, 5, 28), date(2024, 5, 29), intraday=True)
    noon = site.timeline.day_start(plan.start.toordinal()) + 12 * 3600
    altered = replace(altered_from(history, noon), runs=history.runs)
    unchanged = list(map(same, backtest(site, history, plan), backtest(site, altered, plan)))
    assert unchanged.index(False) == 13 * 4


@pytest.mark.parametrize("offset_minutes", [0, 30])
@pytest.mark.parametrize("intraday", [False, True])
def test_no_reading_is_used_before_its_interval_has_ended(offset_minutes, intraday):
    """In Kolkata, either the hourly stamps or the issue time lie off the UTC grid."""
    site = make_site(timezone="Asia/Kolkata", latitude=22.6, longitude=88.4)
    history = make_history(site, "2024-05-01", 9)
    meter = Series(history.meter.times + 60 * offset_minutes, history.meter.values)
    history = replace(history, series={METER: meter})
    plan = Plan(
        date(2024, 5, 7),
        date(2024, 5, 8),
        intraday=intraday,
        untrained=True,
        learn_from=date(2024, 5, 1),
    )
    honest, place = backtest(site, history, plan), 11 * intraday
    for earlier, unchanged in ((0, True), (3600, False)):
        altered = replace(altered_from(history, honest[place].issued - earlier), runs=history.runs)
        assert same(honest[place], backtest(site, altered, plan)[place]) == unchanged


def test_learning_from_an_earlier_day_is_the_same_run_with_its_start_unwritten():
    site, history = make_site(), make_history(make_site(), "2024-05-01", 14)
    whole = backtest(site, history, Plan(date(2024, 4, 30), date(2024, 5, 12), untrained=True))
    plan = Plan(date(2024, 5, 10), date(2024, 5, 12), untrained=True, learn_from=date(1995, 1, 1))
    late = backtest(site, history, plan)
    assert [each.mode for each in late] == ["cold-start"] * 2
    assert all(map(same, whole[-2:], late))


@pytest.mark.parametrize(
    ("method", "flags", "said"),
    [
        (None, {"learn_from": date(2024, 6, 1)}, "--learn-from .* can't be later than --from"),
        (None, {"untrained": True, "refit_monthly": True}, "no bundle to refit"),
        ("gbm", {"untrained": True}, "gbm needs training"),
    ],
)
def test_flags_that_contradict_each_other_are_refused(method, flags, said):
    site = make_site().replacing("forecast", method=method)
    with pytest.raises(HistoryError, match=said):
        backtest(
            site,
            make_history(site, "2024-05-01", 20),
            Plan(date(2024, 5, 18), date(2024, 5, 19), **flags),
        )


def test_a_refit_keeps_what_a_plant_would():
    site, history = make_site(forecast=QUICK), make_history(make_site(), "2024-05-05", 30)
    # It reaches further than the later runs, but is too old for a bundle to carry.
    old = WeatherRun(
        issued=int(at("2024-05-29T06:00Z")),
        times=(times := site.timeline.slots(day("2024-05-31"), 4)),
        values={"ghi": kind_of(site).physics.clear_sky("ghi", times)},
    )
    site = site.replacing("weather", max_age_hours=120)
    runs = [run for run in history.runs if run.issued < at("2024-06-01T00:00Z")]
    history = replace(history, runs=sorted([*runs, old], key=lambda run: run.issued))
    forecasts = backtest(
        site, history, Plan(date(2024, 5, 28), date(2024, 6, 2), refit_monthly=True)
    )
    assert forecasts[-1].model.id != forecasts[-2].model.id
    assert forecasts[-1].mode == "full"


@pytest.mark.parametrize(
    ("zone", "latitude", "longitude", "change", "hours"),
    [
        ("Europe/Berlin", 52.5, 13.4, date(2024, 3, 31), 23),
        ("Europe/Berlin", 52.5, 13.4, date(2024, 10, 27), 25),
        ("Pacific/Auckland", -36.8, 174.8, date(2024, 4, 7), 25),
        ("Pacific/Auckland", -36.8, 174.8, date(2024, 9, 29), 23),
        ("Australia/Adelaide", -34.9, 138.6, date(2024, 10, 6), 23),
        ("Pacific/Kiritimati", 1.9, -157.4, date(2024, 10, 6), 24),
    ],
)
@pytest.mark.thorough
def test_clock_changes_and_far_eastern_zones(zone, latitude, longitude, change, hours):
    site = make_site(
        30, {"members": ["gbm", "dwknn"]}, timezone=zone, latitude=latitude, longitude=longitude
    )
    history = make_history(site, str(change - timedelta(40)), 46)
    result = run_backtest(site, history, Plan(change - timedelta(3), change + timedelta(3)))
    for offset, forecast in enumerate(result.forecasts, -3):
        assert_sound(forecast)
        message = json.loads(forecast.day_ahead_payload())
        local = pd.to_datetime(message["time"]).tz_convert(zone)
        assert f"{pd.Timestamp(message['issued']).tz_convert(zone):%H:%M}" == "10:00"
        assert set(local.date) == {change + timedelta(offset + 1)}
        assert len(local) == 2 * (hours if offset == -1 else 24)
        assert 11 <= np.average(local.hour + local.minute / 60, weights=message["value"]) <= 14
    assert result.comparison("next-day").scores()["ensemble"].mae < 0.02


def test_no_feedback_hides_the_meter_until_the_refit():
    site = make_site(forecast=QUICK)
    history = make_history(site, "2024-05-01", 66)
    plan = Plan(date(2024, 6, 27), date(2024, 7, 3), refit_monthly=True, feedback=False)
    meter = altered_from(history, site.timeline.day_start(plan.start.toordinal())).meter
    other = replace(history, series=history.series | {METER: meter})
    forecasts = backtest(site, history, plan)
    assert list(map(same, forecasts, backtest(site, other, plan))) == [True] * 4 + [False] * 2
    assert [f.model.id[:10] for f in forecasts] == ["2024-06-26"] * 4 + ["2024-06-30"] * 2


def test_command_with_one_method_on_simulated_weather(plant, tmp_path):
    result = dayahead(
        "backtest", plant.path, "--from", "2013-03-04", "--to", "2013-03-06", "--out", tmp_path,
        "--method", "persistence", "--simulate-forecast", "0.1",
    )  # fmt: skip
    assert "SIMULATED" in result.stdout
    assert "persistence fell back on other members in 0.0%" in result.stdout
    rows = pd.read_csv(tmp_path / "forecasts.csv")
    assert list(rows)[:102] == ["issued", "time", "value", *(f"q{p:02d}" for p in range(1, 100))]
    assert (rows.simulated_forecast_noise == 0.1).all()
    assert list(rows.groupby("issued").time.agg(["first", "last"]).iloc[0]) == [
        "2013-03-04T17:00:00Z",
        "2013-03-06T06:30:00Z",
    ]
    scores = json.loads((tmp_path / "scores.json").read_text())["scores"]
    assert scores["ensemble"]["mae"] == pytest.approx(scores["persistence"]["mae"])


def test_command_with_days_ahead(plant, tmp_path):
    command = (
        "backtest",
        plant.path,
        "--from",
        "2013-03-04",
        "--to",
        "2013-03-07",
        "--out",
        tmp_path,
    )
    flags = "--method", "persistence", "--days-ahead"
    assert "less than or equal to 7" in dayahead(*command, *flags, 8, check=False).stderr
    assert "\nday 4 " in dayahead(*command, *flags, 4).stdout
    rows = pd.read_csv(tmp_path / "forecasts.csv", parse_dates=["time"])
    assert str(rows.groupby("issued").time.max().iloc[0]) == "2013-03-09 06:30:00+00:00"
    summary = json.loads((tmp_path / "scores.json").read_text())
    assert list(summary["by_day"]) == ["1", "2", "3", "4"]
    assert summary["by_day"]["1"]["mae"] == summary["scores"]["ensemble"]["mae"]
    # Day 4 by hand. The last of them has 23 hours.
    later = pd.concat(
        [
            day.tail(count)
            for (_, day), count in zip(rows.groupby("issued"), (48, 48, 46), strict=True)
        ]
    )
    seconds = (later.time - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(int)
    errors = np.abs(later.value - plant.history.meter.measured(seconds, 1800)) / 3.4
    assert summary["by_day"]["4"]["mae"] == pytest.approx(errors.mean(), rel=1e-4)


@pytest.mark.thorough
def test_real_plant_meets_its_target_by_the_independent_scorer(shared, tmp_path):
    data = shared / "data" / "pvod-01"
    dayahead(
        "backtest",
        data / "site.toml",
        "--from",
        "2019-03-01",
        "--to",
        "2019-06-09",
        "--out",
        tmp_path,
    )
    command = [sys.executable, shared / "tools" / "score.py", data, tmp_path / "forecasts.csv"]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = json.loads((tmp_path / "scores.json").read_text())["scores"]["ensemble"]
    ours["pinball_deciles"] = ours["pinball"]
    for name in ("slots", "mae", "rmse", "bias", "pinball_deciles", "coverage_80"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-5)
    assert theirs["mae"] <= 0.043


def test_a_coarse_stretch_among_fine_readings_is_known_only_at_its_ends():
    minutes = np.array([0, 15, 30, 45, 60, 120, 180, 195, 210, 600, 615, 630])
    ends = Series(60.0 * minutes, np.ones(len(minutes))).ends / 60
    assert ends.tolist() == [15, 30, 45, 60, 120, 180, 195, 210, 225, 615, 630, 645]


def test_a_refit_loses_no_reading():
    site = make_site_of("load", forecast={"method": "persistence"})
    plan = Plan(date(2024, 5, 30), date(2024, 6, 3), refit_monthly=True)
    facts = run_backtest(site, make_history_of(site, "2024-05-10", 26), plan).facts
    days = [fact for fact in facts if isinstance(fact, Day)]
    assert len(days) == 4
    assert all(np.isfinite(each.power_kw).all() for each in days)
