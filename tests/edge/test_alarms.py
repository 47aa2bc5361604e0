"""Each alarm names its cause, soon, and only when there is one."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dayahead.cli.monitoring import describe
from dayahead.daemon.health.status import online_status
from dayahead.facts import AVAILABLE, BATTERY, LOAD, METER, THROTTLED
from dayahead.outputs.prometheus import prometheus_text
from dayahead.site import Site
from dayahead_trainer.history import Series
from dayahead_trainer.training import train
from tests.support.awkward import Listening, household, with_series
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import day, make_history, make_site
from tests.support.wire import assert_valid

SITE, FIRST = make_site(30, {"self_training": False}), day("2024-05-01")
HISTORY = make_history(SITE, "2024-05-01", 22)
MADE, FLOWS = HISTORY.meter.values, household(SITE, HISTORY)
DAYS = (HISTORY.meter.times - SITE.timeline.day_start(FIRST)) / 86400


def moment(days, site=SITE):
    return site.timeline.day_start(FIRST) + days * 86400 + 1


def listening(readings, site=SITE, **beside):
    return Listening(site, with_series(HISTORY, **{METER: readings}, **beside))


@pytest.mark.parametrize(
    ("value", "start", "alarm", "said"),
    [
        (0, 5, "plant", "no output since 2024-05-06"),
        (0, 5.5, "plant", "no output since 2024-05-06"),
        (-0.1, 5, "plant", "no output"),
        (45, 5, "meter", "stuck"),
        (3, 5.4, "meter", "stuck"),
        (1, 5, "meter", "stuck"),
        (88, 5.5, "meter", "stuck"),
        (45_000, 5, "meter", "rejected"),
    ],
)
def test_a_faulty_meter_is_named_within_a_day_and_until_it_is_mended(value, start, alarm, said):
    plant = listening(np.where((start <= DAYS) & (DAYS < 9), value, MADE))
    assert plant.alarms_at(moment(start)) == {}
    for days in np.arange(start + 1, 9, 0.25):
        assert said in plant.alarms_at(moment(days)).get(alarm, ""), days
    assert plant.alarms_at(moment(11.5)) == {}


def test_a_meter_that_sends_mostly_nonsense_is_named_though_it_is_not_silent():
    plant = listening(MADE)
    for days in np.arange(1, 3, 1 / 24):
        for _ in range(3):
            plant.intake.send(SITE.topics["meter"], b"ERR")
        alarms = plant.alarms_at(moment(days))
    assert "% of its messages are rejected" in alarms["meter"]
    assert "not JSON" in alarms["meter"]


@pytest.mark.parametrize("told", [AVAILABLE, THROTTLED])
def test_a_stop_that_was_told_is_no_alarm(told):
    stopped = DAYS >= 3
    plant = listening(MADE * ~stopped, **{told: stopped if told == THROTTLED else ~stopped})
    assert plant.alarms_at(moment(6.7)) == {}


@pytest.mark.parametrize(
    ("readings", "key"),
    [
        (MADE - FLOWS[BATTERY], 'includes = ["battery"]'),
        (MADE - FLOWS[LOAD], 'includes = ["load"]'),
        (MADE - FLOWS[LOAD] / 4, 'includes = ["load"]'),
        (FLOWS[METER], "throttled"),
        (household(SITE, HISTORY, battery_kwh=0)[METER], "throttled"),
        (np.minimum(MADE, 35 + FLOWS[LOAD] / 3), "export_limit_kw"),
        (2 * MADE, "raise site.capacity_kw"),
        (5 * MADE, "raise site.capacity_kw"),
        (1000 * MADE, "unit"),
        (-MADE, "positive"),
        (MADE / 4, "site.capacity_kw"),
        (np.roll(MADE, 10), "clock"),
    ],
    ids=[
        "hybrid", "net", "net of a small load", "zero export", "with no battery", "cap", "doubled",
        "five-fold", "watts", "sign", "weak", "clock",
    ],
)  # fmt: skip
def test_what_the_site_file_leaves_out_is_named_with_its_key(readings, key):
    assert key in listening(readings).alarms_at(moment(21.5))["setup"]


@pytest.mark.parametrize(
    ("readings", "plant", "meter", "beside"),
    [
        (MADE, {}, {}, ()),
        (np.minimum(MADE, 45), {}, {}, ()),
        (MADE - 0.4, {}, {}, ()),
        (MADE - FLOWS[BATTERY], {}, {"includes": ["battery"]}, (BATTERY,)),
        (MADE - FLOWS[LOAD], {}, {"includes": ["load"]}, (LOAD,)),
        (FLOWS[METER], {}, {}, (THROTTLED,)),
        (np.minimum(MADE, 35 + FLOWS[LOAD] / 3), {"export_limit_kw": 35.0}, {}, ()),
    ],
    ids=["plain", "clipping", "standby", "hybrid", "net", "zero export", "cap"],
)
def test_a_site_that_is_as_told_raises_nothing(readings, plant, meter, beside):
    site = SITE.replacing("site", **plant).replacing("meter", **meter)
    heard = listening(readings, site, **{name: FLOWS[name] for name in beside})
    assert [heard.alarms_at(moment(days)) for days in np.arange(2, 21, 1.3)] == [{}] * 15


def test_a_part_of_the_sum_that_stops_or_has_the_wrong_sign_is_named():
    site, reading = SITE.replacing("meter", includes=["battery"]), MADE - FLOWS[BATTERY]
    history = with_series(HISTORY, **{METER: reading, BATTERY: FLOWS[BATTERY]})
    history.series[BATTERY] = history.series[BATTERY].where(DAYS < 3)
    assert "no battery_kw since" in Listening(site, history).alarms_at(moment(3.6))["meter"]
    turned = listening(reading, site, **{BATTERY: -FLOWS[BATTERY]})
    assert "charging and consumption are positive" in turned.alarms_at(moment(9))["setup"]


def test_one_phase_that_stops_is_named_and_is_not_summed_as_nothing():
    site = SITE.replacing("meter", includes=["load"])
    plant = listening(MADE - 20, site)
    for time in HISTORY.meter.times[DAYS < 6].tolist():
        for phase in ("l1", "l2")[: 1 + (time < moment(3))]:
            plant.engine.add_reading(f"{LOAD}@house/{phase}", time, 10)
    assert "no load_kw from house/l2" in plant.alarms_at(moment(5.6))["meter"]
    days = plant.engine.memory.library.days
    assert not days[FIRST + 2].record.set_aside
    assert not (days[FIRST + 4].power > 0).any()


def test_a_battery_that_rests_and_sends_only_changes_is_not_silent():
    bms = {"topic": "bms", "series": "battery_kw", "on_change": True}
    site = Site.model_validate(dict(SITE) | {"meter": {"includes": "battery"}, "inputs": [bms]})
    battery = np.select([DAYS % 1 < 0.3, DAYS % 1 < 0.5], [0, 5.0], 0)
    plant, changed = listening(MADE - battery, site), np.diff(battery, prepend=np.nan) != 0
    for time, value in zip(HISTORY.meter.times[changed], battery[changed], strict=True):
        plant.engine.add_reading(f"{BATTERY}@bms", time, value)
    assert [plant.alarms_at(moment(days)) for days in (0.75, 1.45, 1.75)] == [{}] * 3
    assert not plant.engine.memory.library.days[FIRST].record.set_aside


@pytest.mark.parametrize("value", [10, 45, 70])
@pytest.mark.parametrize("kind", ["wind", "midnight sun"])
def test_a_stuck_meter_is_named_where_there_is_no_night(kind, value):
    site = make_site_of("wind") if kind == "wind" else make_site(latitude=69.6, longitude=19.0)
    make = make_history_of if kind == "wind" else make_history
    history, start = make(site, "2024-06-05", 12), site.timeline.day_start(day("2024-06-12"))
    stuck = np.where(history.meter.times >= start, value, history.meter.values)
    plant = Listening(site, with_series(history, **{METER: stuck}))
    assert plant.alarms_at(start) == {}
    for days in (1, 2.5, 4):
        assert "stuck" in plant.alarms_at(start + days * 86400).get("meter", "")


def test_a_cap_of_zero_with_nothing_to_judge_by_is_named():
    site = SITE.replacing("site", export_limit_kw=0.0)
    assert "lower bound" in listening(FLOWS[METER], site).alarms_at(moment(3))["setup"]


def test_shade_is_named_and_is_neither_snow_nor_a_change():
    site = make_site(30, {"self_training": False})
    history = make_history(make_site(30, horizon=[[0, 24]]), "2024-09-10", 75)
    frosty = [
        run.model_copy(update={"values": run.values | {"temp_air": 0 * run.times - 2}})
        for run in history.runs
    ]
    plant = Listening(
        site, with_series(replace(history, runs=frosty), power_kw=history.meter.values)
    )
    start = site.timeline.day_start(day("2024-09-10"))
    alarms = [plant.alarms_at(start + days * 86400) for days in range(25, 75, 7)]
    assert {name for each in alarms for name in each} == {"setup"}
    assert all("site.horizon" in each["setup"] for each in alarms if each)
    assert not any(past.record.snow for past in plant.engine.memory.library.days.values())


def test_a_dead_wind_farm_and_a_dead_load_are_named():
    for kind, said in (("wind", "no output"), ("load", "no load")):
        site = make_site_of(kind)
        history = make_history_of(site, "2024-05-01", 14)
        times, values = history.meter.times, history.meter.values
        dead = replace(history, series={METER: Series(times, values * (times < moment(6)))})
        plant = Listening(site, dead)
        assert plant.alarms_at(moment(6)) == {}
        found = [plant.alarms_at(moment(days)) for days in np.arange(6.5, 12, 0.5)]
        assert any(said in each.get("plant", "") for each in found), kind


def test_the_status_says_in_plain_words_how_much_has_been_learned():
    def status_of(plant, days):
        alarms = plant.alarms_at(moment(days))
        return online_status(plant.engine, plant.engine.forecast(), plant.intake, alarms)

    plant = Listening(make_site(30), HISTORY)
    assert status_of(plant, 1)["learned"] == "a first guess, not trained yet"
    status = status_of(plant, 6.1)  # with the eve of the first reading, which had weather
    assert (status["mode"], status["learned"]) == ("cold-start", "self-trained on 7 days")
    assert "self-trained on 7 days" in describe(status)
    assert "cold-start" not in describe(status)
    assert status_of(Listening(SITE, HISTORY), 4.1)["learned"] == "not trained"


def test_the_status_says_how_much_was_set_aside_and_why():
    plant = listening(
        np.where(DAYS >= 5, 45, FLOWS[METER]), **{THROTTLED: FLOWS[THROTTLED] * (DAYS < 5)}
    )
    alarms = plant.alarms_at(moment(7.1))
    status = json.loads(
        json.dumps(online_status(plant.engine, plant.engine.forecast(), plant.intake, alarms))
    )
    assert_valid(status, "status")
    aside = status["set_aside"]
    assert aside["days"] == 7
    assert aside["share"] == pytest.approx(2 / 7, abs=0.02)
    assert aside["by_reason"]["frozen"] == pytest.approx(2 / 7, abs=0.02)
    assert aside["estimated"] > 0.05
    assert "frozen 29%" in describe(status)
    assert 'set_aside_ratio{site="test",reason="frozen"}' in prometheus_text(status)


@pytest.mark.parametrize("step", [15, 60])
def test_a_cap_is_named_though_cloud_breaks_every_days_top(step):
    site = make_site(step, {"self_training": False})
    history, random = make_history(site, "2024-05-01", 30), np.random.default_rng(5)
    hours = (history.meter.times // 3600).astype(int)
    made = history.meter.values * np.where(random.random(24 * 31) < 0.3, 0.4, 1)[hours - hours[0]]
    for cap, named in ((35, True), (np.inf, False)):
        readings = np.minimum(made, cap + random.lognormal(1, 0.25, len(made)))
        plant = Listening(site, with_series(history, **{METER: readings}))
        said = [plant.alarms_at(moment(days)).get("setup", "") for days in range(10, 30, 3)]
        assert ("export_limit_kw" in "".join(said)) == named


@pytest.mark.parametrize(
    ("includes", "value"),
    [(["load"], 0), (["load"], 30), (["battery"], 0), (["battery"], 30), (["battery", "load"], 30)],
)
def test_a_dead_or_stuck_meter_is_named_though_what_it_includes_moves_on(includes, value):
    beside = {name: FLOWS[name] for name in (BATTERY, LOAD) if name[6:-3] in includes}
    reading = np.where((DAYS >= 5) & (DAYS < 10), value, FLOWS[METER] - sum(beside.values()))
    site = SITE.replacing("meter", includes=includes)
    plant = listening(reading, site, **beside, **{THROTTLED: FLOWS[THROTTLED]})
    assert plant.alarms_at(moment(5)) == {}
    for days in np.arange(6, 10, 0.25):
        alarms = plant.alarms_at(moment(days))
        assert "stuck" in alarms.get("meter", ""), days
        assert "setup" not in alarms
    assert np.isnan(plant.engine.memory.library.days[FIRST + 7].power[20:30]).all()
    assert plant.alarms_at(moment(12.5)) == {}


def test_a_cap_is_named_though_a_large_load_now_and_then_lifts_it():
    peaks = 15.0 * (np.arange(len(MADE)) % 23 == 0)
    plant = listening(np.minimum(MADE, 35 + FLOWS[LOAD] / 3 + peaks))
    assert "export_limit_kw" in plant.alarms_at(moment(21.5))["setup"]


def test_a_bundle_from_before_throttling_was_told_of_is_named():
    site, end = SITE.replacing("forecast", members=["qr"]), moment(18) - 1
    bundle = train(site, with_series(HISTORY, **{METER: FLOWS[METER]}).before(end))
    told = with_series(HISTORY, **{name: FLOWS[name] for name in (METER, THROTTLED)}).since(end)
    alarms = Listening(site, told, bundle).alarms_at(moment(21.5))
    assert not alarms.keys() & {"plant", "setup"}
    assert "held down" in alarms["retrain"]
