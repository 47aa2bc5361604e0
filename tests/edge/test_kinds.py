"""Wind, load and price on the same engine."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.facts import Day, WeatherRun
from dayahead.interfaces.quality import Measured
from dayahead.kinds import kind_of
from dayahead_trainer.backtest import Backtest, Plan
from dayahead_trainer.report import Evidence, write_report
from dayahead_trainer.training import train
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, day, make_engine, run_days
from tests.support.wire import assert_valid

HOLIDAYS = ["2024-01-01", "2024-03-29", "2024-04-01", "2024-05-01", "2024-05-09"]
PLAN = Plan(date(2024, 3, 20), date(2024, 5, 12))
DAYS = range(PLAN.start.toordinal(), PLAN.end.toordinal())


@pytest.fixture(scope="module", params=["wind", "load", "price"])
def trained(request):
    members = ["qr"] if request.param == "wind" else ["gbm", "arx"]
    site = make_site_of(request.param, site={"holidays": "DE"}, forecast={"members": members})
    history = make_history_of(site, "2023-12-01", 165, HOLIDAYS)
    return site, history, train(site, history, PLAN.start)


def replayed(site, history, bundle):
    result = Backtest(site, history)
    result.run(bundle, DAYS, PLAN)
    for forecast in result.forecasts:
        assert_sound(forecast)
    assert_valid(json.loads(result.forecasts[-1].rolling_payload()), "forecast")
    return result, result.comparison("next-day").scores()["ensemble"]


@pytest.mark.thorough
def test_it_beats_persistence_with_calibrated_bands_across_a_clock_change(trained, tmp_path):
    result, scores = replayed(*trained)
    assert scores.skill > 0.55
    assert 0.7 < scores.coverage_80 < 0.9
    assert result.forecasts[0].mean_weights() != result.forecasts[-1].mean_weights()
    write_report(Evidence.of_backtest(result, "next-day"), tmp_path / "report.html")
    assert ("% of capacity" in (tmp_path / "report.html").read_text()) == (
        trained[0].site.kind == "wind"
    )


def test_it_goes_on_without_weather(trained):
    site, history, bundle = trained
    result, scores = replayed(site, replace(history, runs=[]), bundle)
    assert result.forecasts[-1].mode == "no-weather"
    assert scores.skill > 0.05


def test_it_learns_from_a_cold_start(trained):
    _, scores = replayed(*trained[:2], None)
    assert scores.skill > 0.15
    assert 0.65 < scores.coverage_80 < 0.92


def test_a_holiday_is_forecast_like_a_sunday():
    energies = []
    for holidays in ([], ["DE"], [date(2024, 5, 9)]):
        site = make_site_of("load", site={"holidays": holidays})
        history = make_history_of(site, "2024-04-01", 42, HOLIDAYS)
        energies.append(
            run_days(make_engine(site), history, day("2024-04-01"), 38)[-1]
            .members_kw["physical"][-24:]
            .sum()
        )
    assert energies[1] == pytest.approx(energies[2], rel=0.02)
    assert energies[1] < 0.93 * energies[0]


def test_todays_prices_are_known_and_tomorrows_may_be_negative():
    site = make_site_of("price")
    history = make_history_of(site, "2024-04-01", 60)
    forecasts = run_days(make_engine(site), history, day("2024-04-01"), 58)
    for forecast in forecasts:
        today = ~forecast.tomorrow
        assert_allclose(
            forecast.percentiles_kw[today].T,
            [history.meter.measured(forecast.times[today], 3600)] * 99,
            atol=1e-4,
        )
    assert min(forecast.value_kw[forecast.tomorrow].min() for forecast in forecasts) < -5
    assert json.loads(forecasts[-1].day_ahead_payload())["energy_kwh"] == {}


def test_a_storm_past_the_cut_out_stops_the_farm():
    site = make_site_of("wind")
    engine, times = make_engine(site), site.timeline.slots(day("2024-01-10"), 2)
    speed = np.where(np.arange(48) < 40, 20.0, 28)
    engine.add_run(WeatherRun(issued=times[0], times=times, values={"wind_speed_100m": speed}))
    engine.jump(times[1])
    forecast = engine.forecast()
    assert forecast.value_kw[-12] > 90
    assert forecast.value_kw[-8:].max() == 0


def test_an_ensemble_widens_the_wind_networks_band():
    site = make_site_of("wind", forecast={"method": "wind-nn"})
    history = make_history_of(site, "2024-01-01", 45)
    bundle, widths = train(site, history, date(2024, 2, 10)), []
    for spread in (0, 3):
        members = [
            r.model_copy(
                update={
                    "values": r.values
                    | {
                        f"wind_speed_100m.member{n}": np.abs(
                            r.values["wind_speed_100m"] + spread * (n - 1)
                        )
                        for n in range(3)
                    }
                }
            )
            for r in history.runs
        ]
        (forecast,) = run_days(
            make_engine(site, bundle), replace(history, runs=members), day("2024-02-10"), 1
        )
        widths.append(np.mean(forecast.percentiles_kw[:, 89] - forecast.percentiles_kw[:, 9]))
    assert widths[1] > 1.5 * widths[0]


@pytest.mark.parametrize(
    ("kind", "usual", "fault", "hours", "reason"),
    [
        ("load", 50, 0, 2, "outage"),
        ("load", 50, 9000, 1, "spike"),
        ("load", 50, 48, 14, "frozen"),
        ("wind", 0.6, 0, 7, "outage"),
        ("wind", 0.6, 0.3, 5, "frozen"),
        ("price", 50, 9000, 1, None),
        ("price", 50, -80, 6, None),
        ("price", 50, 0, 24, "outage"),
    ],
)
def test_each_kind_has_its_own_faults(kind, usual, fault, hours, reason):
    share, absent = usual * np.linspace(0.9, 1.1, 24), np.full(24, np.nan)
    share[:hours] = fault
    measured = Measured(share, absent, absent, {"wind_speed_100m": np.full(24, 11.0)}, usual, False)
    earlier = [Day(day=n, power_kw=usual * np.linspace(0.9, 1.1, 24)) for n in (1, 2, 3)]
    measured = replace(measured, earlier=earlier)
    cleaned = kind_of(make_site_of(kind)).clean(day("2024-01-10"), measured)
    assert [why for why, slots in cleaned.faults.items() if slots.any()] == [reason] * bool(reason)
    assert np.isfinite(cleaned.share[hours:]).all()
