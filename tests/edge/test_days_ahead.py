"""The days after tomorrow. Their weather is simulated: no real runs here reach that far."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.combine.fading import errors_by_trust, learned_trust
from dayahead.engine.stages import STAGES
from dayahead.facts import METER, Outcome, WeatherRun
from dayahead.kinds import kind_of
from dayahead.numerics.quantiles import MEDIAN
from dayahead_trainer.backtest import Backtest, Plan
from dayahead_trainer.history import History
from dayahead_trainer.history.simulation import decayed, with_later_days, with_simulated_forecast
from dayahead_trainer.training import train
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import (
    altered_from,
    assert_sound,
    at,
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
)
from tests.support.wire import assert_valid

WEEK, FIRST = make_site(forecast={"days_ahead": 7}), day("2024-04-01")


def replayed(site, history, days, bundle=None, first=FIRST):
    result = Backtest(site, history)
    result.run(bundle, range(first, first + days), Plan(date.min, date.max))
    return result


@pytest.mark.parametrize("days_ahead", range(1, 8))
def test_it_runs_to_the_end_of_the_last_day_across_a_clock_change(days_ahead):
    engine = make_engine(make_site(forecast={"days_ahead": days_ahead}))
    (forecast,) = engine.advance(at("2024-10-24T10:00+02:00"))
    assert_sound(forecast)
    assert_valid(message := json.loads(forecast.rolling_payload()), "forecast")
    dates = [f"2024-10-{24 + ahead}" for ahead in range(days_ahead + 1)]
    assert len(message["time"]) == 14 + 24 * days_ahead + (days_ahead >= 3)
    assert message["valid_until"] == f"{dates[-1]}T{23 if days_ahead >= 3 else 22}:00:00Z"
    for key in ("energy_kwh", "energy_quantiles_kwh", "weather_coverage_by_day"):
        assert list(message[key]) == dates
    assert sum(message["energy_kwh"].values()) == pytest.approx(sum(message["value"]), abs=0.01)
    frozen = json.loads(forecast.day_ahead_payload())
    assert (list(frozen["energy_kwh"]), frozen["valid_until"]) == (
        dates[1:2],
        "2024-10-25T22:00:00Z",
    )


@pytest.fixture(scope="module", params=["pv", "wind", "load", "price"])
def trained(request):
    """A model that has seen only next-day runs; and history in which they reach a week."""
    forecast = {
        "members": {"load": ["gbm", "arx"], "price": ["qr", "arx"]}.get(request.param, ["qr"])
    }
    if request.param == "pv":
        site = make_site(forecast=forecast)
        history = make_history(site, "2024-02-01", 100)
    else:
        site = make_site_of(request.param, forecast=forecast)
        history = make_history_of(site, "2024-02-01", 100)
    bundle = train(site, history, date.fromordinal(FIRST))
    week = site.replacing("forecast", days_ahead=7)
    return week, with_later_days(history, week.timeline, daily=0.7), bundle


def test_the_horizon_changes_nothing_of_today_and_tomorrow(trained):
    week, history, bundle = trained
    short, long = (
        run_days(make_engine(site, bundle), history, FIRST, 5)
        for site in (week.replacing("forecast", days_ahead=1), week)
    )
    for one, other in zip(short, long, strict=True):
        assert_allclose(other.percentiles_kw[: len(one.times)], one.percentiles_kw, 1e-4, 1e-4)
        frozen = [json.loads(each.day_ahead_payload()) for each in (one, other)]
        assert list(frozen[0]) == list(frozen[1])
        for key in ("time", "valid_until", "mode", "weather_coverage"):
            assert frozen[0][key] == frozen[1][key]


@pytest.mark.thorough
def test_every_kind_loses_skill_gently_and_keeps_its_band(trained):
    week, history, bundle = trained
    result = replayed(week, history, 32, bundle)
    for forecast in result.forecasts:
        assert_sound(forecast)
    scores = {lead: rows.scores() for lead, rows in result.by_day().items()}
    assert scores[2]["ensemble"].mae < scores[6]["ensemble"].mae
    assert scores[2]["ensemble"].mae < 0.95 * scores[2]["seasonal"].mae
    for lead in (6, 7):
        assert scores[lead]["ensemble"].rmse < 0.95 * scores[lead][week.forecast.members[0]].rmse
        assert scores[lead]["ensemble"].mae < 1.1 * scores[lead]["seasonal"].mae
    assert 0.68 < np.mean([scores[lead]["ensemble"].coverage_80 for lead in range(2, 8)]) < 0.92


def test_no_later_day_sees_the_future(trained):
    week, history, bundle = trained
    engine = make_engine(week, bundle)
    honest = run_days(engine, history, FIRST, 5)[-1]
    altered = altered_from(history, honest.issued, engine.model.kind)
    blind = run_days(make_engine(week, bundle), altered, FIRST, 5)[-1]
    assert_array_equal(honest.percentiles_kw, blind.percentiles_kw)


def issued_on(site, weather, bundle=None, age_days=0):
    """The forecast at the issue time, given one run. `weather` makes its values from the times."""
    engine, times = make_engine(site, bundle), site.timeline.horizon(FIRST)
    engine.add_run(
        WeatherRun(issued=times[0] - age_days * 86400, times=times, values=weather(times))
    )
    return engine.advance(site.timeline.issue_moment(FIRST))[0]


def sky(brightness):
    return lambda times: {"ghi": brightness * kind_of(WEEK).physics.clear_sky("ghi", times)}


def test_a_storm_on_day_seven_is_not_taken_for_certain():
    site = make_site_of("wind", forecast={"days_ahead": 7})
    forecast = issued_on(site, lambda times: {"wind_speed_100m": np.full(len(times), 26.0)})
    assert forecast.value_kw[forecast.tomorrow].max() == 0
    # 0.72 of the usual 30 kW.
    assert_allclose(forecast.value_kw[forecast.day(7)], 21.6, atol=0.1)


def test_an_old_run_is_believed_less_than_a_fresh_one():
    fresh, old = (issued_on(WEEK, sky(1), age_days=age) for age in (0, 1))
    assert_array_equal(fresh.value_kw[fresh.tomorrow], old.value_kw[old.tomorrow])
    assert old.mean_weights(3)["seasonal"] == pytest.approx(fresh.mean_weights(4)["seasonal"])


def test_days_whose_irradiance_has_ended_have_no_weather():
    def weather(times):
        ghi = np.where(np.arange(len(times)) < 72, sky(1)(times)["ghi"], np.nan)
        return {"ghi": ghi, "temp_air": np.full(len(times), 9.0)}

    message = json.loads(issued_on(WEEK, weather).rolling_payload())
    assert list(message["weather_coverage_by_day"].values()) == [1, 1, 1, 0, 0, 0, 0, 0]


def test_a_lead_with_no_errors_yet_is_weighed_like_the_one_before():
    history = make_history(WEEK, "2024-04-01", 30)
    engine = make_engine(WEEK)
    run_days(engine, history, FIRST, 20)
    assert engine.learning.by_lead[5].scored_in("weather") is engine.learning.by_lead[1]
    assert engine.learning.by_lead[5].scored_in("any") is engine.learning.by_lead[5]


def test_a_fault_in_the_seasons_usual_stops_no_forecast(monkeypatch, caplog):
    monkeypatch.setattr("dayahead.members.seasonal.Seasonal.predict", lambda *_: 1 / 0)
    for forecast in run_days(make_engine(WEEK), make_history(WEEK, "2024-04-01", 6), FIRST, 5):
        assert_sound(forecast)
    assert "member seasonal failed" in caplog.text


@pytest.mark.parametrize("method", [None, "qr", "psf"])
def test_the_same_weather_is_believed_less_on_day_six_than_tomorrow(method):
    """`psf` reads no weather, but `physical` stands in for it after tomorrow."""
    site = make_site(forecast={"members": ["qr", "psf"]})
    history = make_history(site, "2024-02-01", 60)
    bundle = train(site, history, date.fromordinal(FIRST))
    site = site.replacing("forecast", days_ahead=7, method=method)
    dull, bright = (issued_on(site, sky(brightness), bundle) for brightness in (0.3, 1.0))
    gaps = [(bright.value_kw - dull.value_kw)[dull.day(lead)].sum() for lead in range(2, 8)]
    assert (np.diff(gaps) < 0).all()
    assert gaps[4] < 0.5 * gaps[0]
    width = bright.percentiles_kw[:, 89] - bright.percentiles_kw[:, 9]
    assert width[bright.day(6)].sum() > width[bright.day(2)].sum() or method == "psf"


@pytest.mark.thorough
def test_trust_is_learned_from_how_fast_the_weather_decays():
    history, trust = make_history(WEEK, "2024-04-01", 70), []
    for daily in (0.99, 0.3):
        engine = make_engine(WEEK)
        run_days(engine, with_later_days(history, WEEK.timeline, daily), FIRST, 60)
        trust.append(engine.learning.by_lead[5].trust["weather"])
    assert trust[0] > 0.8
    assert trust[1] < 0.3


def test_where_the_weather_ends_it_is_the_seasons_usual_with_a_wide_band():
    history = make_history(WEEK, "2024-04-01", 70)
    result = replayed(WEEK, history, 60)
    message = json.loads(result.forecasts[-1].rolling_payload())
    assert list(message["weather_coverage_by_day"].values()) == [1, 1] + [0] * 6
    tomorrow, *_, last = (rows.scores() for rows in result.by_day().values())
    assert last["ensemble"].mae < 1.05 * last["seasonal"].mae < last["persistence"].mae
    assert 0.68 < last["ensemble"].coverage_80 < 0.92
    first, *_, seventh = [
        band["q90"] - band["q10"] for band in [*message["energy_quantiles_kwh"].values()][1:]
    ]
    assert seventh > 2 * first
    assert tomorrow["ensemble"].mae < 0.5 * last["ensemble"].mae


def test_a_method_that_reads_no_weather_stays_its_own():
    site = WEEK.replacing("forecast", method="smart-persistence")
    history = make_history(site, "2024-04-01", 6)
    forecast = run_days(make_engine(site), with_later_days(history, site.timeline), FIRST, 5)[-1]
    assert_allclose(forecast.value_kw, forecast.members_kw["smart-persistence"][:, 0], atol=1e-6)


@pytest.mark.parametrize("combine", ["mean", "best-softmax", "meta-knn", "qra"])
def test_every_sort_of_rule_serves_a_week(combine):
    site = WEEK.replacing("forecast", combine=combine)
    history = with_later_days(make_history(site, "2024-04-01", 20), site.timeline)
    forecast = run_days(make_engine(site), history, FIRST, 12)[-1]
    assert_sound(forecast)
    assert forecast.mean_weights(7)["seasonal"] > forecast.mean_weights(2)["seasonal"]


@pytest.mark.parametrize("first", ["2024-06-15", "2024-11-18", "2025-01-08"])
def test_a_week_that_runs_into_polar_night_or_out_of_it(first):
    site = WEEK.replacing("site", timezone="Europe/Oslo", latitude=69.6, longitude=19.0)
    history = with_later_days(make_history(site, first, 16), site.timeline)
    for forecast in run_days(make_engine(site), history, day(first), 12):
        assert_sound(forecast)
        json.loads(forecast.rolling_payload())


def test_each_stage_changes_its_own_part():
    engine = make_engine(WEEK)
    run_days(engine, make_history(WEEK, "2024-04-01", 20, strength=0.5), FIRST, 15)
    engine.advance(engine.now + 8 * 3600)
    tables, forecast = engine.stages(), engine.forecast()
    assert list(tables) == ["members", "weights", "level", "calibration", "next_hours", "limits"]
    assert len(tables) == len(STAGES)
    weighed, levelled, calibrated, corrected, limited = [*tables.values()][1:]
    levels = np.array([each.level for each in engine.learning.by_lead.values()])
    assert len(set(levels)) > 1
    assert_allclose(levelled.quantiles, levels[weighed.lead - 1, None] * weighed.quantiles)
    assert_allclose(calibrated.quantiles[:, 49], levelled.quantiles[:, MEDIAN])
    moved = (corrected.quantiles != calibrated.quantiles).any(axis=1) & corrected.ahead
    assert 0 < corrected.times[moved].max() - engine.now < 6 * 3600
    assert_array_equal(100 * limited.quantiles[limited.ahead], forecast.percentiles_kw)


def test_the_trust_with_the_least_error_is_found():
    random = np.random.default_rng(0)
    blends = random.normal(size=(120, 24))
    outcomes = [
        Outcome.model_construct(
            errors_by_trust_kw={
                "weather": errors_by_trust(b, 0 * b, 0.6 * b + random.normal(0, 0.2, 24))
            }
        )
        for b in blends
    ]
    assert learned_trust(outcomes, "weather", expected=0.1) == pytest.approx(0.6, abs=0.051)
    assert learned_trust(outcomes, "any", expected=0.1) == 0.1


@given(st.lists(st.lists(st.floats(0, 100), min_size=21, max_size=21)), st.floats(0, 1))
def test_any_errors_give_a_trust_from_nothing_to_all(days, expected):
    outcomes = [Outcome.model_construct(errors_by_trust_kw={"any": np.array(d)}) for d in days]
    assert 0 <= learned_trust(outcomes, "any", expected) <= 1


def test_simulated_weather_loses_skill_with_lead_and_keeps_tomorrows():
    history = make_history(WEEK, "2024-04-01", 150)
    ghi, timeline = history.series["ghi"], WEEK.timeline

    def skill(lead):
        days = range(FIRST + 25, FIRST + 140)
        told = [decayed({"ghi": ghi}, timeline, d, lead, 0.8)["ghi"].sum() for d in days]
        true = [ghi.measured(timeline.slots(d + lead), 3600).sum() for d in days]
        return np.corrcoef(told, true)[0, 1]

    assert [skill(lead) for lead in (1, 3, 7)] == pytest.approx([1, 0.64, 0.26], abs=0.15)
    start = History({name: history.series[name] for name in (METER, "ghi")}, []).before(
        timeline.day_start(FIRST + 12)
    )
    short, long = (
        with_simulated_forecast(start, replace(timeline, days_ahead=n), 0.2).runs[2] for n in (1, 7)
    )
    assert len(long.times) == 8 * 24
    assert_array_equal(long.values["ghi"][:48], short.values["ghi"])
