"""Faults are told apart from real output, and none is learned as weak panels."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.daemon.health.alarms import input_alarms
from dayahead.decode.plant_state import decode_schedule
from dayahead.facts import AVAILABLE, LIMIT, METER, WeatherRun
from dayahead.interfaces.quality import Measured
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import Series, load_history
from dayahead_trainer.progress import SILENT
from dayahead_trainer.training import train
from tests.support.sites import at, day, make_engine, make_history, make_site, run_days

KIND = kind_of(make_site())
SUMMER, WINTER = day("2024-06-01"), day("2024-02-10")
HOURS = np.arange(24)
CLEAR = KIND.physics.clear(SUMMER)


def cleaned(
    share, date=SUMMER, limit=np.nan, available=np.nan, temp_air=None, usual_peak=0.8, **more
):
    weather = {} if temp_air is None else {"temp_air": np.full(24, temp_air)}
    weather |= {name: np.full(24, value) for name, value in more.items()}
    series = (np.broadcast_to(values, 24) for values in (share, limit, available))
    return KIND.clean(date, Measured(*series, weather, usual_peak, after_snow=False))


def reasons(result):
    return {reason: list(HOURS[slots]) for reason, slots in result.faults.items() if slots.any()}


@pytest.mark.parametrize(
    ("share", "given", "expected"),
    [
        (CLEAR, {}, {}),
        (0.05 * CLEAR, {}, {}),
        (np.minimum(CLEAR, 0.5), {"usual_peak": 0.5}, {}),
        (np.minimum(CLEAR, 0.5), {}, {"curtailed": list(HOURS[CLEAR > 0.5])}),
        (0 * CLEAR, {"limit": 0}, {"curtailed": list(HOURS[CLEAR > 0])}),
        (0.3 * CLEAR, {"limit": 0.5}, {}),
        (np.where(HOURS >= 17, 0.3, CLEAR), {},
         {"frozen": [*range(17, 24)], "power at night": [22, 23]}),
        (np.where(HOURS == 5, 1.2, CLEAR), {}, {"spike": [5]}),
        (np.where((HOURS > 11) & (HOURS < 15), 0, CLEAR), {}, {"outage": [12, 13, 14]}),
        (0.2 * CLEAR, {"available": 0.2}, {"outage": list(HOURS[CLEAR > 0])}),
    ],
    ids=[
        "clear", "dark", "clipping", "curtailment found", "curtailment told", "a limit not reached",
        "frozen", "spike at dawn", "outage found", "outage told",
    ],
)  # fmt: skip
def test_what_is_set_aside(share, given, expected):
    result = cleaned(share, **given)
    assert reasons(result) == expected
    aside = np.isin(HOURS, [hour for hours in expected.values() for hour in hours])
    assert_allclose(result.share, np.where(CLEAR > 0, np.where(aside, np.nan, share), 0))


def test_a_reading_at_a_told_limit_is_a_lower_bound():
    result = cleaned(np.minimum(CLEAR, 0.5), limit=0.5)
    assert reasons(result) == {}
    assert_array_equal(np.isfinite(result.held), CLEAR >= 0.485)
    assert 0.6 < result.share.max() <= CLEAR.max()


def test_partial_availability_is_scaled_up():
    assert_allclose(cleaned(0.75 * CLEAR, available=0.75).share, CLEAR)


@pytest.mark.parametrize(
    ("weather", "snow", "alarming"),
    [
        ({"temp_air": -3}, True, True),
        ({"temp_air": -3, "snowfall": 0.4}, True, False),
        ({"temp_air": -3, "snow_depth_cm": 12}, True, False),
        ({"snow_depth": 0.1}, True, False),
        ({"temp_air": -3, "snowfall": 0}, False, True),
        ({"temp_air": np.linspace(-2, 18, 24)}, False, True),
        ({"temp_air": 9, "snow_depth": 0.1}, False, True),
        ({}, False, True),
    ],
)
def test_a_day_of_nothing_is_snow_only_with_evidence(weather, snow, alarming):
    result = cleaned(0.0, WINTER, **weather)
    assert (result.snow, "outage" in reasons(result)) == (snow, not snow)
    assert result.idle.any() == alarming


def test_a_trip_in_melbourne_with_no_temperature_leaves_the_forecast():
    site = make_site(timezone="Australia/Melbourne", latitude=-37.8, longitude=145.0)
    history, first = make_history(site, "2024-08-20", 22, weather=False), day("2024-08-20")
    times, power = history.meter.times, history.meter.values
    tripped = Series(times, power * (times < site.timeline.day_start(first + 18)))
    usual, after = (
        run_days(make_engine(site), replace(history, series={METER: meter}), first, 21)[-1]
        for meter in (history.meter, tripped)
    )
    assert after.value_kw.sum() > 0.9 * usual.value_kw.sum()


@pytest.mark.parametrize(
    ("name", "first", "end", "reason"),
    [
        ("pvod-01", "2018-07-01", "2019-03-01", "frozen"),
        ("pvdaq-50", "2011-10-01", "2012-03-01", "snow"),
    ],
)
def test_real_faults_are_found(shared, name, first, end, reason):
    site = load_site(shared / "data" / name / "site.toml")
    history = load_history(site)
    history.series[METER] = history.meter.where(history.meter.times > at(f"{first}T00:00Z"))
    days = collect_examples(site, kind_of(site), history, day(end), SILENT).days.values()
    found = sum(
        reason in past.record.set_aside or (reason == "snow" and past.record.snow) for past in days
    )
    assert 0 < found < 0.15 * len(days)


def test_megawatt_spikes_are_left_out(shared):
    site = load_site(shared / "data" / "hkust-sq19" / "site.toml")
    history = load_history(site)
    assert history.impossible_readings > 0
    assert history.meter.values.max() < 1.5 * site.site.capacity_kw


@pytest.fixture(scope="module")
def trained():
    site = make_site(forecast={"members": ["qr"]})
    history = make_history(site, "2024-01-01", 100)
    return site, history, train(site, history.before(site.timeline.day_start(day("2024-03-01"))))


def energies(trained, change=None, days=25, **series):
    """Tomorrow's energy at each issue from 1 March. `change` gives power from day and power."""
    site, history, bundle = trained
    meter, first = history.meter, day("2024-03-01")
    if change:
        since = (meter.times - site.timeline.day_start(first)) // 86400
        series[METER] = Series(meter.times, change(since, meter.values))
    engine = make_engine(site, bundle)
    forecasts = run_days(engine, replace(history, series=history.series | series), first, days)
    return np.array([f.value_kw[f.tomorrow].sum() for f in forecasts]), engine


def test_a_week_of_curtailment_or_outage_does_not_lower_the_forecast(trained):
    usual, _ = energies(trained, days=12)
    start = trained[0].timeline.day_start(day("2024-03-03"))
    limit = Series(np.array([start, start + 7 * 86400.0]), np.array([10.0, 100.0]))
    curtailed, _ = energies(
        trained,
        lambda d, kw: np.where((d >= 2) & (d < 9), np.minimum(kw, 10), kw),
        12,
        **{LIMIT: limit},
    )
    off = Series(limit.times, np.array([0.0, 1.0]))
    stopped, _ = energies(trained, lambda d, kw: kw * ((d < 2) | (d >= 9)), 12, **{AVAILABLE: off})
    undeclared, _ = energies(trained, lambda d, kw: kw * ((d < 2) | (d >= 9)), 12)
    for found in (curtailed, stopped, undeclared):
        assert found[3:].sum() / usual[3:].sum() == pytest.approx(1, abs=0.05)


def test_one_odd_day_passes_and_a_lasting_loss_is_followed(trained):
    usual, engine = energies(trained)
    assert "retrain" not in input_alarms(engine, engine.forecast(), 0)
    odd, _ = energies(trained, lambda d, kw: np.where(d == 5, 0.4 * kw, kw))
    assert_allclose(odd[6:], usual[6:], atol=0.06 * usual.max())
    weak, engine = energies(trained, lambda d, kw: np.where(d >= 5, 0.8 * kw, kw))
    assert weak[19:].sum() / usual[19:].sum() == pytest.approx(0.8, abs=0.04)
    assert "retrain advised" in input_alarms(engine, engine.forecast(), 0)["retrain"]


def test_snow_lowers_the_forecast_while_it_lies_and_no_longer(trained):
    times = trained[1].meter.times
    cold = {"temp_air": Series(times, np.full(len(times), -4.0))}
    frost = [
        WeatherRun(
            issued=r.issued,
            times=r.times,
            values=r.values | {"temp_air": np.full(len(r.times), -4.0)},
        )
        for r in trained[1].runs
    ]
    wintry = trained[0], replace(trained[1], runs=frost), trained[2]
    usual, _ = energies(wintry, days=14, **cold)
    snowy, _ = energies(
        wintry, lambda d, kw: np.where((d >= 3) & (d < 9), 0.01 * kw, kw), 14, **cold
    )
    assert (snowy[6:9] < 0.6 * usual[6:9]).all()
    assert_allclose(snowy[11:], usual[11:], atol=0.04 * usual.max())


@pytest.mark.parametrize("fault", ["zeros", "nulls", "stale", "stuck"])
def test_a_broken_weather_feed_is_an_outage_not_a_dark_day(fault):
    engine, now = make_engine(make_site()), at("2024-06-05T08:00Z")
    times = now - 4 * 86400 + 3600.0 * np.arange(24 * 8)
    ghi = {"zeros": 0 * times, "nulls": np.nan * times}.get(fault, np.full(len(times), 20.0))
    issues = {"stale": [-3], "stuck": [-3, -2, -1, 0]}.get(fault, [0])
    for days in issues:
        engine.add_run(
            WeatherRun(
                issued=int(now + days * 86400),
                times=times,
                values={"ghi": ghi, "temp_air": 0 * ghi + 9},
            )
        )
    (forecast,), (without,) = engine.advance(now), make_engine(make_site()).advance(now)
    assert_array_equal(forecast.value_kw, without.value_kw)


def test_a_schedule_adds_expected_export_and_leaves_the_forecast():
    periods = [
        {"start": "2024-06-02T09:00Z", "end": "2024-06-02T10:30Z", "limit_kw": 10},
        {"start": "2024-06-02T12:00Z", "end": "2024-06-02T13:00Z", "available": 0.5},
    ]
    engine = make_engine(make_site())
    plain = json.loads(engine.advance(at("2024-06-01T08:00Z"))[0].day_ahead_payload())
    engine.set_schedule(decode_schedule(json.dumps({"periods": periods}).encode()))
    message = json.loads(engine.forecast().day_ahead_payload())
    expected = np.array(plain["value"])
    expected[[11, 12, 14]] = 10, (10 + expected[12]) / 2, expected[14] / 2
    assert_allclose(message["expected_export"], expected, atol=1e-3)
    assert {key: message[key] for key in message if not key.startswith("expected_")} == plain
