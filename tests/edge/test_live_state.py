"""A limit or an availability holds until it changes, ends, or the readings contradict it."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.timeline import iso_time
from dayahead.engine import Engine
from dayahead.facts import LIMIT, Learned
from dayahead.store.export import export_history
from tests.support.blocks import FIRST, Blocks
from tests.support.wire import assert_valid


@pytest.fixture(params=[True, False], ids=["blocks", "one meter"])
def plant(request, tmp_path):
    return Blocks(request.param, folder=tmp_path, export_limit_kw=95.0).live_until(6)


def test_an_availability_from_ten_hours_ago_is_in_the_day_ahead(plant):
    plant.send("availability", "0.75")
    plant.running["block2"] = 0
    plant.live_until(6, 10)
    issued = plant.engine.todays_issue.day_ahead
    assert '"expected_output_kwh"' in issued
    assert plant.tomorrow() == pytest.approx(0.75)
    assert_valid(plant.payload(), "forecast")
    assert not plant.live_until(8).alarms()
    assert_allclose(plant.learned(7), plant.whole_kw(7), rtol=1e-4)
    plant.send("availability", "")
    plant.running["block2"] = 1
    assert plant.tomorrow() == 1


def test_a_limit_is_assumed_for_two_hours_at_a_time(plant):
    plant.live_until(6, 10)
    version = plant.engine.version
    plant.send("limit", "30")
    assert plant.engine.version > version
    plant.limit_kw = 30
    for hour in (10, 13):
        export = plant.live_until(6, hour).payload()["expected_export"]
        assert export[:2] == [30, 30]
        assert export[2] > 40
    assert plant.payload()["expected_export_quantiles"]["q90"][0] == 30
    assert plant.share()[0] == plant.tomorrow("expected_export") == 1
    assert not plant.alarms()


@pytest.mark.parametrize(
    ("topic", "said", "key"),
    [
        ("limit", {"limit_kw": 0}, "expected_export"),
        ("availability", {"available": 0}, "expected_output"),
    ],
)
def test_until_says_when_it_ends(plant, topic, said, key):
    plant.live_until(6, 9).send(topic, said | {"until": iso_time(plant.at(7, 12.5))})
    plant.restart()
    assert_allclose(plant.share(key)[[0, 5, 26, 27, 28]], [0, 0, 0, 0.5, 1], atol=1e-4)
    # The next message has no end, though the last one had.
    plant.send(topic, said)
    assert plant.share(key)[28] == (topic == "limit")


def test_each_tick_of_a_setpoint_does_not_call_for_a_new_forecast(plant):
    plant.send("limit", "30")
    version = plant.engine.version
    plant.send("limit", "30.2")
    assert plant.engine.version == version


@pytest.mark.parametrize("again", ["never", "retained", "every hour"])
@pytest.mark.parametrize(("topic", "value"), [("limit", "10"), ("availability", "0.5")])
def test_readings_end_one_whose_release_was_lost(plant, topic, value, again):
    plant.live_until(6, 9).send(topic, value)
    for hour in range(10, 24 * 4):
        plant.live_until(6, hour)
        if hour % 24 == 3:
            plant.restart()
        if again == "every hour" or (again == "retained" and hour % 24 == 3):
            plant.send(topic, value, old=again == "retained")
        if hour in (11, 24 + 4, 24 * 3 + 8):
            assert "so it no longer counts" in plant.alarms()[topic]
            assert plant.share("expected_export")[0 if hour == 11 else 4] == 1
    for days in (6, 7, 8):
        assert_allclose(plant.learned(days), plant.whole_kw(days), rtol=1e-4)
    plant.send(topic, "")
    assert topic not in plant.alarms()


def test_the_same_limit_on_a_later_day_is_a_new_one(plant):
    plant.live_until(6, 9).send("limit", "10")
    plant.live_until(8, 12).send("limit", "10")
    assert plant.payload()["expected_export"][0] == 10
    assert "limit" not in plant.alarms()


def test_a_limit_on_export_is_not_contradicted_by_what_the_site_uses():
    plant = Blocks(metered=False).live_until(2, 9)
    plant.send("limit", "10")
    for hour in range(9, 14):
        plant.send("meter", {"time": iso_time(plant.now), "grid_kw": -10})
        plant.live_until(2, hour + 1)
    assert "limit" not in plant.alarms()


def exported(plant, folder):
    export_history(plant.site, folder, folder / "out")
    with (folder / "out/meter.csv").open() as file:
        return {row["time"]: row for row in csv.DictReader(file)}


def test_a_lifted_limit_is_no_number(plant, tmp_path):
    plant.live_until(6, 10).send("limit", "30")
    plant.limit_kw = 30
    plant.live_until(6, 12).send("limit", "null")
    plant.limit_kw = np.inf
    plant.live_until(7, 12).restart()
    limits = {
        time: row["limit_kw"] for time, row in exported(plant, tmp_path).items() if row["limit_kw"]
    }
    assert limits == {iso_time(plant.at(6, hour)): "30" for hour in (10, 11)}


def test_what_a_release_stored_for_a_lifted_limit_is_lifted_once(plant, tmp_path):
    plant.send("limit", "200")
    plant.live_until(7, 12).restart()
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db, db:
        db.execute("DELETE FROM site WHERE key = 'lifted_limit'")
    plant.restart()
    assert not any(row.get("limit_kw") for row in exported(plant, tmp_path).values())
    plant.send("limit", "200")
    plant.restart()
    plant.restart()
    assert plant.engine.forecast().schedule.periods[0].limit_kw == 200


def test_a_limit_from_before_the_start_leaves_the_bundles_days_alone(plant):
    days, runs = (
        [past.record for past in plant.engine.memory.library.days.values()],
        plant.engine.memory.runs.runs,
    )
    engine = Engine(plant.site, plant.engine.model, [Learned(days=days, runs=[*runs.values()])])
    engine.set_live(LIMIT, plant.at(4, 20), 30)
    engine.advance(plant.at(6, 12))
    assert_allclose(engine.memory.library.days[FIRST + 4].record.power_kw, plant.learned(4))
    assert engine.forecast().export.value_kw[0] == 30


@pytest.mark.parametrize("how", ["wavering", "renewing its until"])
def test_one_that_is_restated_in_other_words_is_ended_too(plant, how):
    for hour in range(9, 14):
        plant.live_until(6, hour)
        keys = {"limit_kw": 10 + hour % 2 / 10} if how == "wavering" else {"limit_kw": 10}
        plant.send(
            "limit", keys | ({} if how == "wavering" else {"until": iso_time(plant.now + 7200)})
        )
    assert "no longer counts" in plant.alarms()["limit"]
    assert plant.share("expected_export")[0] == 1
    plant.send("limit", "5")
    assert plant.payload()["expected_export"][0] == 5


def test_a_true_outage_is_not_contradicted_by_a_best_that_a_cap_has_hidden():
    plant = Blocks(metered=False, export_limit_kw=75.0)
    plant.strength, plant.limit_kw = 1.35, 75
    plant.live_until(30).send("availability", "0.75")
    plant.running["block1"] = 0
    assert "availability" not in plant.live_until(31).alarms()


@pytest.mark.parametrize(
    ("topic", "payload", "said"),
    [
        ("availability", {"availability": 0.75}, "refused, so the one before stands"),
        ("limit", {"limit_kw": 5, "until": "2024-06-09T10:00"}, "has no zone"),
        ("limit", {"limit_kw": 5, "until": "2023-06-09T10:00Z"}, "has passed"),
        ("limit", {"limit_kw": 0.5, "untill": "2024-06-09T10:00Z"}, "(did you mean until?)"),
    ],
)
def test_a_mistake_is_an_alarm_until_the_next_message(topic, payload, said):
    plant = Blocks(metered=False).live_until(0, 12)
    plant.send(topic, "0.5")
    plant.send(topic, payload)
    assert said in plant.alarms()[topic]
    assert plant.share("expected_export")[0] <= 0.5
    plant.send(topic, "1")
    assert topic not in plant.alarms()


def test_an_inverter_that_goes_offline_each_night_is_asleep_and_one_that_stays_so_is_out():
    plant = Blocks(metered=False)
    for days in range(3):
        plant.live_until(days, 5).send("availability", "online")
        plant.live_until(days, 21).send("availability", "offline")
    assert plant.live_until(3, 3).tomorrow() == 1
    plant.running = dict.fromkeys(plant.running, 0)
    assert plant.live_until(3, 9).tomorrow() == 0
