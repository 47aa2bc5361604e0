"""A site that tells of its battery, load or cap is forecast like one that has none."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.errors import SiteError
from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import iso_time
from dayahead.decode.plant_state import decode_schedule
from dayahead.facts import BATTERY, BATTERY_SOC, GRID, LOAD, METER, THROTTLED
from dayahead.kinds import kind_of
from dayahead.quality.lower_bounds import FORECAST, estimated, score_for
from dayahead.site import Site
from dayahead.site.loading import site_of
from dayahead.slots.behind_meter import throttled
from tests.support.awkward import Listening, household, with_series
from tests.support.ingest import IntakeOf
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import BERLIN, at, day, make_engine, make_history, make_site, run_days
from tests.support.wire import assert_valid

SITE, FIRST, DAYS = make_site(), day("2024-05-01"), 24
HISTORY = make_history(SITE, "2024-05-01", DAYS + 2)
AVAILABLE, FLOWS = HISTORY.meter.values, household(SITE, HISTORY)
NOON = at("2024-06-01T10:00Z")


def tomorrows(site, series):
    forecasts = run_days(make_engine(site), with_series(HISTORY, **series), FIRST, DAYS)
    return np.concatenate([each.value_kw[each.tomorrow] for each in forecasts[-12:]])


@pytest.fixture(scope="module")
def plain():
    return tomorrows(SITE, {METER: AVAILABLE})


@pytest.mark.parametrize("includes", [["battery"], ["battery", "load"]])
def test_what_the_meter_includes_is_taken_out(plain, includes):
    parts = {name: FLOWS[name] for name in (BATTERY, LOAD) if name[6:-3] in includes}
    site = SITE.replacing("meter", includes=includes)
    found = tomorrows(site, {METER: AVAILABLE - sum(parts.values()), **parts})
    assert_allclose(found, plain, atol=0.5)


@pytest.mark.parametrize(
    ("told", "cap", "battery_kwh"),
    [
        ((THROTTLED,), None, 120),
        ((THROTTLED,), None, 0),
        ((BATTERY_SOC, GRID), None, 120),
        ((GRID, BATTERY), 0.0, 120),
        ((LOAD,), 0.0, 0),
    ],
)
def test_a_throttled_plant_is_forecast_at_what_is_available(plain, told, cap, battery_kwh):
    flows = household(SITE, HISTORY, battery_kwh=battery_kwh)
    assert flows[METER].sum() < 0.75 * AVAILABLE.sum()
    site = SITE.replacing("site", export_limit_kw=cap)
    found = tomorrows(site, {name: flows[name] for name in (METER, *told)})
    assert found.sum() / plain.sum() == pytest.approx(1, abs=0.1 if battery_kwh else 0.2)


def test_a_standing_cap_holds_down_the_export_and_not_the_value(plain):
    site = SITE.replacing("site", export_limit_kw=35.0)
    found = tomorrows(site, {METER: np.minimum(AVAILABLE, 35 + FLOWS[LOAD] / 3)})
    assert found.max() / plain.max() == pytest.approx(1, abs=0.12)
    engine = make_engine(site)
    engine.advance(NOON)
    period = {"start": "2024-06-02T10:00Z", "end": "2024-06-02T11:00Z", "limit_kw": 10}
    for periods in ([], [period]):
        engine.set_schedule(decode_schedule(json.dumps({"periods": periods}).encode()))
        message = json.loads(engine.forecast().day_ahead_payload())
        assert_valid(message, "forecast")
        expected = np.minimum(message["value"], 35)
        expected[12] = 10 if periods else expected[12]
        assert max(message["value"]) > 50
        assert_allclose(message["expected_export"], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("cap", "beside", "held"),
    [
        (None, {BATTERY_SOC: 100, GRID: 0.3}, True),
        (None, {BATTERY_SOC: 80, GRID: 0}, False),
        (None, {BATTERY_SOC: 100, GRID: -20}, False),
        (None, {BATTERY_SOC: 100, GRID: 9}, False),
        (None, {BATTERY_SOC: 99, GRID: 0, BATTERY: -8}, False),
        (None, {BATTERY_SOC: 100}, False),
        (20.0, {BATTERY_SOC: 100, GRID: -20}, True),
        (20.0, {BATTERY_SOC: 100, GRID: 0}, False),
        (20.0, {}, True),
        (20.0, {LOAD: 15}, False),
        (20.0, {THROTTLED: 0}, False),
        (None, {THROTTLED: 0.5}, True),
    ],
)
def test_when_output_counts_as_held_down(cap, beside, held):
    means = {name: np.array([float(value)]) for name, value in beside.items()}
    site = SITE.replacing("site", export_limit_kw=cap)
    assert throttled(site, means, np.array([30.0])).tolist() == [held]


@pytest.mark.parametrize("seed", range(20))
def test_an_estimate_is_never_below_its_bound_and_moves_no_free_slot(seed):
    random, clear = np.random.default_rng(seed), kind_of(SITE).physics.clear(FIRST)
    share = np.where(random.random(24) < 0.1, np.nan, random.uniform(0, 1.3, 24) * clear)
    held, modelled = random.random(24) < random.random(), clear * random.choice([0, 1, np.nan])
    found = estimated(share, held, clear, modelled, FORECAST, 3600, score_for(seed))
    assert_allclose(found[~held], share[~held])
    assert np.array_equal(np.isnan(found), np.isnan(share))
    assert not (found < share - 1e-12).any()
    assert not (found > np.maximum(share, 1.25 * clear) + 1e-12).any()


def test_a_throttled_wind_farm_is_not_learned_as_a_weak_one():
    site = make_site_of("wind")
    history = make_history_of(site, "2024-05-01", 30)
    available, peaks = history.meter.values, []
    for told in ({THROTTLED: available > 40}, {}):
        capped = with_series(history, **{METER: np.minimum(available, 40)}, **told)
        forecasts = run_days(make_engine(site), capped, FIRST, 28)[-10:]
        peaks.append(max(each.value_kw.max() for each in forecasts))
    assert peaks[0] > 80 > peaks[1]


def test_the_meter_topic_carries_what_history_files_do():
    site = SITE.replacing("meter", includes=["battery", "load"])
    history = with_series(HISTORY, **FLOWS | {METER: -FLOWS[GRID]})
    listening = Listening(site, history)
    assert listening.alarms_at(SITE.timeline.day_start(FIRST + 5) + 1) == {}
    assert not listening.intake.rejected
    for past in (listening.engine.memory.library.days[FIRST + n] for n in range(5)):
        slots = np.isin(history.meter.times, past.times)
        assert_allclose(past.record.made_kw, FLOWS[METER][slots], atol=1e-4)
        assert np.array_equal(past.record.held, FLOWS[THROTTLED][slots] > 0)


def wired(*inputs, **meter):
    plant = {"id": "test", "capacity_kw": 100.0, **BERLIN}
    site = Site.model_validate({"site": plant, "meter": meter, "inputs": inputs})
    engine = make_engine(site)
    engine.jump(NOON)
    return engine, IntakeOf(engine)


def send(engine, intake, every_second):
    """Each topic's payload, every so many seconds for half an hour."""
    for second in range(0, 1800, 10):
        engine.jump(NOON + second)
        for topic, (period, payload) in every_second.items():
            if second % period == 0:
                intake.send(topic, json.dumps(payload).encode())
    engine.jump(NOON + 1800)
    assert not intake.rejected, intake.last_rejection
    cleaned = engine.memory.cleaned(day("2024-06-01"), NOON + 1800)
    slots = slice(48, 50)
    held = np.full(2, np.nan) if cleaned.held is None else cleaned.held[slots]
    return 100 * cleaned.share[slots], 100 * held


@pytest.mark.parametrize("battery", ["battery_kw", "battery"])
def test_inputs_come_on_their_own_topics_at_their_own_rates(battery):
    engine, intake = wired(
        {"topic": "grid", "unit": "W", "sign": "negative"},
        {"topic": "bms", "series": battery, "field": "out", "unit": "W", "sign": "negative"},
        {"topic": "house/+", "series": "load_kw", "preset": "home-assistant"},
        includes=["battery", "load"],
    )
    made, _ = send(
        engine,
        intake,
        {
            "grid": (10, 20_000),
            "bms": (60, {"out": -25_000}),
            "house/l1": (300, 30_000),
            "house/l2": (1800, 10_000),
        },
    )
    assert_allclose(made, -20 + 25 + 40)


@pytest.mark.parametrize(("mode", "held"), [(1, 12), (2, np.nan), (0, np.nan)])
def test_a_victron_charger_says_when_it_is_limited(mode, held):
    power, state = (
        f"N/c0ffee/solarcharger/1/{leaf}" for leaf in ("Yield/Power", "MppOperationMode")
    )
    engine, intake = wired(
        {"preset": "victron", "topic": power},
        {"preset": "victron", "topic": state, "series": "throttled"},
    )
    made, bounds = send(
        engine, intake, {power: (60, {"value": 12e3}), state: (1800, {"value": mode})}
    )
    assert_allclose(bounds, held)
    assert (made > 30).all() == (mode == 1)


@pytest.mark.parametrize(
    ("percent", "watts", "held"), [(20, 11_800, True), (20, 7000, False), (100, 60_000, False)]
)
def test_an_opendtu_inverter_at_its_limit_is_throttled(percent, watts, held):
    engine, intake = wired({"preset": "opendtu", "topic": "solar"})
    messages = {"status/limit_relative": percent, "status/limit_absolute": 600 * percent}
    messages["0/power"] = watts
    _, bounds = send(engine, intake, {f"solar/11/{k}": (30, v) for k, v in messages.items()})
    assert np.isfinite(bounds).all() == held


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        ({"throttled": 7}, "0 or 1"),
        ({"battery_soc": 900}, "percentage"),
        ({"load_kw": "x"}, "finite"),
    ],
)
def test_a_wrong_value_beside_the_meter_is_named_and_the_reading_counts(extra, said):
    engine, intake = wired()
    reading = {"time": iso_time(NOON), "power_kw": 5, **extra}
    intake.send(SITE.topics["meter"], json.dumps(reading).encode())
    assert said in intake.last_rejection
    assert list(engine.memory.streams) == [SeriesKey(METER)]


def test_a_price_site_keeps_its_weather_variable_named_load_kw():
    site = make_site_of("price", inputs=[{"topic": "tso", "series": "load_kw", "unit": "GW"}])
    engine = make_engine(site)
    engine.jump(NOON)
    IntakeOf(engine).send("tso", b"55")
    assert engine.memory.streams.observed() == [SeriesKey("load_kw")]


def test_each_plane_keeps_to_its_own_inverter():
    east, west = ({"tilt": 45.0, "azimuth": azimuth} for azimuth in (90.0, 270.0))
    free, limited, both = (
        100 * kind_of(make_site(planes=planes)).physics.clear(day("2024-06-01"))
        for planes in (
            [east, west],
            [east | {"limit_kw": 20.0}, west],
            [east | {"limit_kw": 20.0}, west | {"limit_kw": 5.0}],
        )
    )
    assert limited[9] < free[9] - 10
    assert_allclose(limited[16:], free[16:])
    assert both.max() == pytest.approx(25)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"meter": {"includes": ["wind"]}}, '"battery" and "load"'),
        ({"site": {"export_limit_kw": -1}}, "export_limit_kw is -1"),
        ({"site": {"kind": "load", "export_limit_kw": 5}}, "the plant that it holds down"),
        ({"site": {"kind": "load"}, "meter": {"includes": "load"}}, "names its parts"),
        ({"inputs": [{"topic": "a", "series": "battery_kw", "unit": "kWh"}]}, "can't be in kWh"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, tables, said):
    plant = {"id": "test", "capacity_kw": 100.0, **BERLIN} | tables.get("site", {})
    with pytest.raises(SiteError, match=said):
        site_of(tables | {"site": plant}, tmp_path / "site.toml")
