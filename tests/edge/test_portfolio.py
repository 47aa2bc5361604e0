"""A portfolio's site file and its engine."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import MessageError, SiteError
from dayahead.basics.timeline import DAY, HOUR
from dayahead.daemon.gathering import Gathering
from dayahead.daemon.health.nominations import portfolio_alarm
from dayahead.engine import Model
from dayahead.facts import Period, Schedule
from dayahead.facts.reports import PlantDays
from dayahead.kinds import kind_of
from dayahead.portfolio.engine import PortfolioEngine
from dayahead.portfolio.reports import days_report, forecast_report
from dayahead.site import load_site
from dayahead.site.loading import site_files, with_their_plants
from dayahead.statement.ledger import Ledger
from dayahead.store.ledger import ledger_of
from dayahead.store.opening import open_store
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.portfolio import portfolio_history
from tests.support.nominations import RULE, with_meter
from tests.support.portfolios import history_of, write_portfolio
from tests.support.sites import at, day, make_engine, run_days
from tests.support.wire import assert_valid

FIRST, NOW = day("2024-06-01"), at("2024-06-04T10:00+02:00")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_site(write_portfolio(tmp_path_factory.mktemp("sum"), RULE))


@pytest.fixture(scope="module")
def forecasts(site):
    return [run_days(make_engine(p), history_of(p, 5), FIRST, 4)[-1] for p in site.plants]


def summed(site, reports, now=NOW):
    engine = PortfolioEngine(site, Model.untrained(site))
    for report in reports:
        engine.add_report(report)
    engine.advance(now)
    return engine, engine.forecast()


def days_of(name, residuals, export_kw=()):
    return PlantDays(
        plant=name,
        issued=NOW - 10 * HOUR,
        start=NOW - 10 * HOUR - len(export_kw) * HOUR,
        step=HOUR,
        export_kw=export_kw,
        withheld_kw=np.zeros(len(export_kw)),
        days=range(FIRST - len(residuals), FIRST),
        residuals=residuals,
        within=np.zeros(len(residuals)),
    )


def width(forecast):
    return np.diff(forecast.percentiles_kw[forecast.tomorrow][:, [9, 89]]).sum()


def test_what_its_file_leaves_out_comes_from_its_plants(site):
    assert (site.site.timezone, site.site.capacity_kw) == ("Europe/Berlin", 400)
    assert site.replacing("mqtt", host="elsewhere").plants == site.plants
    assert site.forecast.step_minutes == 60


@pytest.mark.parametrize(
    ("plants", "keys", "words"),
    [
        ("", "", "needs the files of its plants"),
        ('sites = ["nowhere.toml"]', "", "nowhere.toml: can't read"),
        ('sites = ["sum.toml"]', "", "sum.toml is neither"),
        ('sites = ["east/site.toml", "./east/site.toml"]', "", "east is there twice"),
        ('sites = "east/site.toml"', "[forecast]\nstep_minutes = 15", "can't be finer"),
        ('sites = "east/site.toml"', "[forecast]\ndays_ahead = 3", "needs forecast.days_ahead = 3"),
        ('sites = "east/site.toml"', '[history]\nmeter = "a.csv"', "no meter, history or methods"),
        (
            'sites = "east/site.toml"',
            '"rem\\u006fte" = "west/site.toml"',
            "outputs.portfolio = true",
        ),
    ],
)
def test_plants_that_cannot_be_summed_are_named(tmp_path, plants, keys, words):
    with pytest.raises(SiteError, match=words):
        load_site(write_portfolio(tmp_path, keys, plants))


def test_a_plant_with_other_days_is_refused(tmp_path):
    path, west = write_portfolio(tmp_path), tmp_path / "west/site.toml"
    west.write_text((text := west.read_text()).replace("Berlin", "Amsterdam"))
    load_site(path)
    west.write_text(text.replace("Berlin", "London"))
    with pytest.raises(SiteError, match="west is in Europe/London"):
        load_site(path)


def test_its_own_plants_run_before_it_once_each_and_a_remote_one_never(tmp_path):
    path = write_portfolio(tmp_path, plants='sites = "east/site.toml"\nremote = "west/site.toml"')
    for named in ([path], site_files([tmp_path]), [path, tmp_path / "west/../east/site.toml"]):
        assert [each.resolve() for each in with_their_plants(named)] == [
            tmp_path / "east/site.toml",
            path,
        ]


def test_the_band_follows_how_the_plants_errors_go_together(site, forecasts):
    one, other = np.random.default_rng(0).standard_normal((2, 100, 24))
    reports = [*map(forecast_report, forecasts), days_of("east", one)]
    alike, apart, opposed = (
        summed(site, [*reports, days_of("west", each)])[1] for each in (one, other, -one)
    )
    east, west = map(width, forecasts)
    assert width(alike) == pytest.approx(east + west, rel=0.08)
    assert width(apart) == pytest.approx(np.hypot(east, west), rel=0.12)
    assert width(opposed) == pytest.approx(west - east, rel=0.15)
    assert_allclose(alike.value_kw, sum(each.value_kw for each in forecasts), rtol=0.02, atol=0.5)
    payload = json.loads(alike.day_ahead_payload())
    assert_valid(payload, "forecast")
    assert (payload["mode"], payload["plants"]["east"]) == ("full", "cold-start")
    assert payload["expected_export"] == payload["value"] != payload["nomination"]


def test_a_plants_outage_lowers_the_sum_and_its_capacity(site, forecasts):
    engine, start = make_engine(site.plants[1]), site.timeline.day_start(FIRST + 4)
    engine.set_schedule(Schedule(periods=[Period(start=start, end=start + DAY, available=0)]))
    west = run_days(engine, history_of(site.plants[1], 5), FIRST, 4)[-1]
    engine, forecast = summed(site, map(forecast_report, [forecasts[0], west]))
    tomorrow = forecast.tomorrow
    assert_allclose(forecast.value_kw[tomorrow], forecasts[0].value_kw[tomorrow], rtol=0.01)
    assert_allclose(engine.gates.issued[0].available_kw, 100)


def test_a_plant_that_has_never_reported_is_stood_in_for(site, forecasts):
    engine, forecast = summed(site, [forecast_report(forecasts[0])])
    whole = summed(site, map(forecast_report, forecasts))[1]
    assert forecast.value_kw.sum() == pytest.approx(whole.value_kw.sum(), rel=0.3)
    assert width(forecast) > width(whole)
    assert forecast.plants["west"] == "silent"
    assert "west has not reported yet" in portfolio_alarm(engine, forecast)["portfolio"]
    assert "the plant west" in engine.todays_issue.lacks
    engine.add_report(forecast_report(forecasts[1]))
    assert [each.stood_in for each in engine.reissue(only_if_better=True)] == [()]


def test_a_late_plants_last_forecast_stands_for_as_long_as_it_reaches(site, forecasts):
    engine, fresh = summed(site, map(forecast_report, forecasts))
    assert "east has not reported its meter" in portfolio_alarm(engine, fresh)["portfolio"]
    for name in ("east", "west"):
        engine.add_report(days_of(name, np.empty((0, 24))))
    assert portfolio_alarm(engine, fresh) == {}
    engine.advance(NOW + 5 * HOUR)
    late = engine.forecast()
    assert_allclose(late.value_kw, fresh.value_kw[5:])
    assert "so its last forecast stands in" in portfolio_alarm(engine, late)["portfolio"]
    engine.advance(NOW + 9 * DAY)
    silent = engine.forecast()
    assert set(silent.plants.values()) == {"silent"}
    assert silent.value_kw.max() > 100


def test_a_restart_finds_a_silent_plants_last_forecast(site, forecasts, tmp_path):
    engine, forecast = summed(site, map(forecast_report, forecasts))
    with open_store(tmp_path, site, write=True) as store:
        store.save(engine.drain())
        again = PortfolioEngine(site, engine.model, [store.load(engine.model.id)])
    assert again.forecast().rolling_payload() == forecast.rolling_payload()


def test_the_meter_is_the_sum_only_where_every_plant_has_a_reading(site):
    none, gap = np.empty((0, 24)), np.where(np.arange(24) == 12, np.nan, 20)
    engine, _ = summed(site, [days_of("east", none, np.full(24, 10)), days_of("west", none, gap)])
    found = engine.memory.plant_day(FIRST + 2, NOW).means["power_kw"]
    np.testing.assert_equal(found, gap + 10)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda r: b"{", "no plant's report"),
        (lambda r: b'{"type": "forecast", "quantiles_kw": {"data": 5}}', "no plant's report"),
        (lambda r: r.replacing(available=r.available[1:]), "no plant's report"),
        (lambda r: r.replacing(quantiles_kw=r.quantiles_kw * np.nan), "no plant's report"),
        (lambda r: r.replacing(plant="east"), "from the site 'east'"),
        (lambda r: r.replacing(quantiles_kw=r.quantiles_kw * 1000), "capacity_kw = 300"),
        (lambda r: r.replacing(issued=r.issued + DAY), "in the future"),
    ],
)
def test_a_report_that_cannot_be_right_is_refused_by_name(site, forecasts, spoil, words):
    (engine, before), gathering = summed(site, map(forecast_report, forecasts)), Gathering(site)
    payload = spoil(sound := forecast_report(forecasts[1]))
    try:
        gathering.receive(
            "west",
            "forecast",
            payload if isinstance(payload, bytes) else payload.model_dump_json().encode(),
        )
    except MessageError as error:
        assert words in str(error)  # noqa: PT017
    gathering.feed(engine, NOW)
    assert words in gathering.problem
    assert engine.forecast().rolling_payload() == before.rolling_payload()
    gathering.receive("west", "forecast", sound.model_dump_json().encode())
    gathering.feed(engine, NOW)
    assert gathering.problem is None


def test_a_refused_report_of_days_stays_an_alarm_while_forecasts_come(site, forecasts):
    (engine, _), gathering = summed(site, []), Gathering(site)
    for report in (
        days_of("west", np.empty((0, 24)), np.full(24, 1e6)),
        forecast_report(forecasts[1]),
    ):
        gathering.receive("west", report.type, report.model_dump_json().encode())
    gathering.feed(engine, NOW)
    assert "west's days report was refused" in gathering.problem


def test_a_day_that_was_nominated_for_other_plants_keeps_its_meter(site, tmp_path):
    days = [days_of(name, np.empty((0, 24)), np.full(24, 10)) for name in ("east", "west")]
    with open_store(tmp_path, site, write=True) as store:
        engine, _ = summed(site, [], NOW - 2 * DAY)
        for report in days:
            engine.add_report(report)
        engine.advance(NOW)
        store.save(engine.drain())
        smaller = load_site(write_portfolio(tmp_path, plants='sites = "east/site.toml"'))
        again = PortfolioEngine(smaller, Model.untrained(smaller), [store.load(engine.model.id)])
        again.add_report(days[0].replacing(issued=days[0].issued + 1))
        again.advance(NOW + HOUR)
        store.save(again.drain())
        assert (ledger_of(store).metered(FIRST + 2).made_kw == 20).all()


def test_a_solar_meter_that_sleeps_reports_nothing_made_in_the_dark(site):
    kw = np.where(np.isin(np.arange(24), (8, 9, 10, 13, 14, 15)), 50, np.nan)
    ledger = Ledger(
        plant := site.plants[0], lambda _: [], lambda d: {"power_kw": kw} if d == FIRST else {}
    )
    silent, asleep = days_report(ledger, kind_of(plant), {}, FIRST + 1, 2).export_kw.reshape(2, 24)
    assert np.isnan(silent).all()
    np.testing.assert_equal(asleep[[0, 3, 10, 11, 23]], [0, 0, 50, np.nan, 0])


def test_a_plants_limit_is_excused_only_for_the_gates_that_had_no_notice_of_it(tmp_path):
    site = load_site(write_portfolio(tmp_path, RULE + '[[nomination.gates]]\nat = "18:00"'))
    start, end = at("2024-06-04T10:00+02:00"), at("2024-06-04T15:00+02:00")
    plan, results = Plan(date(2024, 6, 1), date(2024, 6, 5), untrained=True), []
    for plant in site.plants:
        history = history_of(plant, 6)
        if plant.site.id == "east":
            history = with_meter(history, lambda t, kw: np.where((t >= start) & (t < end), 5, kw))
            history = replace(
                history, schedule=Schedule(periods=[Period(start=start, end=end, limit_kw=5)])
            )
        results.append(backtest(plant, history, plan, portfolio=site))
    # The plant is told after the day-ahead's gate, and before the evening's.
    unaware = backtest(site.plants[0], history_of(site.plants[0], 6), plan, portfolio=site).reports
    pairs = zip(unaware, results[0].reports, strict=True)
    results[0].reports = [old if old[0].issued < start - 17 * HOUR else new for old, new in pairs]
    gates = (
        backtest(site, portfolio_history(site, plan, iter(results)), plan)
        .statement()
        .as_json()["gates"]
    )
    assert {name: each["curtailed_slots"] for name, each in gates.items()} == {
        "day-ahead": 5,
        "1800": 0,
        "final": 0,
    }
