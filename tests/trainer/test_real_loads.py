"""Loads and prices as they come: at rest, exporting, peaky, on the local clock, or failed."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dayahead.facts import BATTERY, METER
from dayahead_trainer.history import History, Series
from dayahead_trainer.survey import closed_days
from dayahead_trainer.training import train
from tests.support.awkward import Listening
from tests.support.kinds import make_site_of
from tests.support.sites import assert_sound, day, make_engine, run_days

FIRST = day("2024-01-01")
# From the hour and the weekday on the local clock.
PROFILES = {
    "pump": lambda hour, _: 50.0 * ((hour >= 5) & (hour < 23)),
    "pump with a long rest": lambda hour, _: 50.0 * ((hour >= 7) & (hour < 21)),
    "pump for one shift": lambda hour, _: 50.0 * ((hour >= 8) & (hour < 16)),
    "works shut at weekends": lambda hour, weekday: (
        80.0 * ((hour >= 6) & (hour < 18) & (weekday < 5))
    ),
    "exporter": lambda hour, _: 20 - 50 * np.exp(-np.square((hour - 12) / 3)),
    "net exporter": lambda hour, _: 10 - 90 * np.exp(-np.square((hour - 12) / 3)),
    "depot": lambda hour, _: 5 + 95.0 * ((hour >= 18) & (hour < 21)),
    "office": lambda hour, weekday: 15 + 85.0 * ((hour >= 8) & (hour < 17) & (weekday < 5)),
}


def exact(site, profile, times):
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(site.site.timezone)
    return PROFILES[profile](local.hour.to_numpy(), local.day_of_week.to_numpy())


def history_of(site, profile, days, noise=0.02, first=FIRST):
    times = site.timeline.slots(first, days)
    values = exact(site, profile, times) * np.random.default_rng(0).normal(1, noise, len(times))
    return History({METER: Series(times.astype(float), values)}, [])


def largest_miss(site, profile, forecasts, member=None):
    misses = []
    for each in forecasts:
        assert_sound(each)
        curve = np.median(each.members_kw[member], axis=1) if member else each.value_kw
        misses.append(np.abs(curve - exact(site, profile, each.times))[each.tomorrow].max())
    return max(misses)


@pytest.mark.parametrize(
    ("profile", "noise"), [*((each, 0.02) for each in PROFILES), ("pump with a long rest", 0)]
)
@pytest.mark.thorough
def test_a_controller_learns_each_sort_of_load(profile, noise):
    site = make_site_of("load")
    forecasts = run_days(make_engine(site), history_of(site, profile, 45, noise), FIRST, 43)
    assert largest_miss(site, profile, forecasts[-7:]) < 12


@pytest.mark.parametrize("profile", ["net exporter", "depot", "office"])
@pytest.mark.thorough
def test_no_trained_member_cuts_a_peak_or_a_trough(profile):
    members = ["gbm", "qnn", "qr", "qrf"]
    site = make_site_of("load", forecast={"members": members, "self_training": False})
    history = history_of(site, profile, 80)
    bundle = train(site, history.before(site.timeline.day_start(FIRST + 70)))
    forecasts = run_days(make_engine(site, bundle), history, FIRST + 70, 7)
    misses = {name: largest_miss(site, profile, forecasts, name) for name in (None, *members)}
    assert max(misses.values()) < 12, misses


def test_a_load_that_has_never_exported_is_never_forecast_to():
    site = make_site_of("load")
    history = history_of(site, "pump", 12, 0.2)
    history.meter.values[:30:24] = -0.01
    forecasts = run_days(make_engine(site), history, FIRST, 10)[1:]
    assert min(each.percentiles_kw.min() for each in forecasts) == 0


def test_an_exporting_day_has_a_negative_energy_and_band():
    site = make_site_of("load")
    forecast = run_days(make_engine(site), history_of(site, "net exporter", 12), FIRST, 10)[-1]
    message = json.loads(forecast.day_ahead_payload())
    (energy,), (band,) = message["energy_kwh"].values(), message["energy_quantiles_kwh"].values()
    assert band["q10"] < energy < band["q90"] < 0


@pytest.mark.parametrize(
    ("profile", "value", "hours", "reason"),
    [
        ("depot", 0, 5, "outage"),
        ("exporter", 0, 8, "outage"),
        ("pump", 0, 72, "outage"),
        ("depot", 33, 48, "frozen"),
        ("depot", 5000, 1, "spike"),
    ],
)
def test_a_fault_is_still_set_aside_where_it_is_not_usual(profile, value, hours, reason):
    site = make_site_of("load")
    history = history_of(site, profile, 20)
    history.meter.values[24 * 10 :][:hours] = value
    days = closed_days(site, make_engine(site).model.kind, history).values()
    assert {why for past in days for why in past.record.set_aside} == {reason}
    assert sum(past.record.set_aside.get(reason, 0) for past in days) >= 0.95 * hours


@pytest.mark.parametrize("profile", ["pump for one shift", "office"])
def test_a_dead_meter_stays_named_and_is_not_learned(profile):
    site = make_site_of("load")
    history = history_of(site, profile, 34)
    history.meter.values[24 * 14 :] = 0
    works = Listening(site, history)
    for days in (15.3, 16.6, 22.1, 30.5):
        alarms = works.alarms_at(site.timeline.day_start(FIRST) + days * 86400)
        assert "no load since 2024-01-15" in alarms.get("plant", ""), days
    assert works.engine.forecast().value_kw.max() > 40


def test_a_battery_behind_a_loads_meter_is_taken_out():
    site = make_site_of("load", meter={"includes": ["battery"]})
    load = history_of(site, "depot", 12).meter
    battery = Series(load.times, np.random.default_rng(1).uniform(-40, 40, len(load.times)))
    history = History(
        {METER: Series(load.times, load.values + battery.values), BATTERY: battery}, []
    )
    assert largest_miss(site, "depot", run_days(make_engine(site), history, FIRST, 10)[-2:]) < 9


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize(("kind", "step"), [("load", 60), ("load", 15), ("price", 60)])
def test_no_member_slips_at_a_clock_change(kind, step, change):
    site, first = make_site_of(kind, step, forecast={"self_training": False}), day(change) - 40
    history = history_of(site, "depot", 48, 0.01, first)
    forecasts = run_days(make_engine(site), history, first, 45)[-8:]
    for member in ("persistence", "physical", "arx"):
        # `arx` works in hours, and draws lines between their middles.
        slack = 30 * (member == "arx" and step < 60)
        assert largest_miss(site, "depot", forecasts, member) < 20 + slack, member


@pytest.mark.parametrize("missing", [0, 3])
def test_a_day_of_zero_prices_is_not_published_as_certain(missing):
    site = make_site_of("price")
    history = history_of(site, "depot", 22)
    history.meter.values[24 * 20 : 24 * 21] = 0
    history.series[METER] = history.meter.where(slice(24 * 21 - missing))
    market = Listening(site, history)
    assert market.alarms_at(site.timeline.day_start(FIRST + 20)) == {}
    assert "2024-01-21 are all zero" in market.alarms_at(np.inf)["meter"]
    forecast = market.engine.forecast()
    expected = exact(site, "depot", forecast.times)
    assert_allclose(forecast.value_kw[forecast.tomorrow], expected[forecast.tomorrow], atol=10)
    assert np.ptp(forecast.percentiles_kw[forecast.tomorrow], axis=1).min() > 0


def test_some_hours_at_zero_are_real_prices():
    site = make_site_of("price")
    market = Listening(site, history_of(site, "pump with a long rest", 8))
    assert market.alarms_at(np.inf) == {}
    forecast = market.engine.forecast()
    assert not forecast.percentiles_kw[forecast.tomorrow][:7].any()
