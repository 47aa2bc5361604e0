"""Real processes and a real mosquitto, treated badly."""

import json
import random
import resource
import sqlite3
import time
from contextlib import closing

import pytest

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.history.messages import messages_between
from tests.support.processes import Daemon, dayahead, eventually, offline, online
from tests.support.sites import day, make_history, site_file


@pytest.fixture
def path(tmp_path):
    return site_file(tmp_path)


@pytest.fixture
def bus(path, broker):
    with closing(ReplayedPlant(load_site(path), broker.host, broker.port)) as plant:
        yield plant


def contents(state):
    with closing(sqlite3.connect(state / "state.sqlite")) as db:
        tables = ("progress", "readings", "slots", "records")
        return {table: sorted(db.execute(f"SELECT * FROM {table}")) for table in tables}


def readings(state):
    return [
        (stamp, value) for stamp, name, value in contents(state)["readings"] if name == "power_kw"
    ]


def test_sigkill_at_any_moment_and_jumbled_messages_change_nothing(path, broker, bus, tmp_path):
    site, chance = bus.site, random.Random(0)
    history, start = make_history(site, "2024-06-01", 7), site.timeline.day_start(day("2024-06-01"))
    results = []
    for name in ("calm", "rough"):
        with Daemon(path, broker, tmp_path / name, "--clock", "data") as daemon:
            bus.wait_for("status", online)
            for begin in range(start, start + 6 * DAY, 12 * HOUR):
                messages = messages_between(site, history, begin, begin + 12 * HOUR)
                if name == "rough":
                    messages[2:6] = messages[5:1:-1]
                    messages += chance.sample(messages, 5)
                for message in messages:
                    bus.publish(*message)
                if name == "rough":
                    time.sleep(chance.choice([0, 0.005, 0.03, 0.5, 1.0]))
                    daemon.kill()
                    daemon.start()
            bus.replay(history, start + 6 * DAY, start + 6 * DAY + 11 * HOUR)
            last = bus.wait_for(
                "forecast",
                lambda message: message["issued"] == iso_time(start + 6 * DAY + 10 * HOUR),
            )
            assert daemon.stop() == 0
            bus.wait_for("status", offline)
        results.append((contents(tmp_path / name), last, bus.received["day_ahead"][-1]))
    assert results[0] == results[1]
    assert len(results[0][0]["records"]) > 30


def test_a_full_disk_raises_an_alarm_and_acknowledges_nothing(path, broker, bus, tmp_path):
    history, state = make_history(bus.site, "2024-06-01", 4, weather=False), tmp_path / "state"
    start, unlimited = history.meter.times[0], resource.RLIM_INFINITY
    with Daemon(path, broker, state, "--clock", "data") as daemon:
        bus.wait_for("status", online)
        bus.replay(history, start, start + 5 * HOUR)
        for hour, ending in ((5, "space is freed"), (45, "the power fails")):
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, unlimited))
            bus.replay(history, start + hour * HOUR, start + (hour + 1) * HOUR)
            bus.wait_for("status", lambda status: "disk" in status["alarms"])
            time.sleep(1)
            # More than the broker will send unacknowledged.
            bus.replay(history, start + (hour + 1) * HOUR, start + (hour + 40) * HOUR)
            if ending == "space is freed":
                resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
            else:
                daemon.kill()
                bus.wait_for("status", offline)
                daemon.start()
            bus.wait_for("status", lambda status: online(status) and not status["alarms"])
        eventually(lambda: readings(state)[-1][0] == start + 84 * HOUR)
        assert daemon.stop() == 0
    dayahead("export", path, "--state", state, "--out", tmp_path)
    assert len((tmp_path / "meter.csv").read_text().split()) == 1 + 85


def test_a_state_that_cannot_be_written_at_all_still_forecasts(path, broker, bus, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    with Daemon(path, broker, tmp_path / "state"):
        assert bus.wait_for("forecast", bool)["mode"] == "cold-start"
        bus.wait_for("status", lambda status: "disk" in status.get("alarms", ()))


def test_a_second_daemon_is_refused_and_a_damaged_database_is_replaced(path, broker, bus, tmp_path):
    history, state = make_history(bus.site, "2024-06-01", 3), tmp_path / "state"
    with Daemon(path, broker, state, "--clock", "data") as daemon:
        bus.wait_for("status", online)
        second = dayahead("run", path, "--broker", broker.address, "--state", state, check=False)
        assert (second.returncode, "another dayahead" in second.stderr) == (1, True)
        bus.replay(history, history.meter.times[0], history.meter.times[-1])
        eventually((state / "state.backup.sqlite").exists)
        daemon.stop()
        (state / "state.sqlite").write_bytes(b"bit rot" * 999)
        daemon.start()
        status = bus.wait_for("status", lambda status: "database" in status.get("alarms", ()))
    assert status["library_days"] == 2


def test_unstamped_messages_that_waited_are_not_taken_as_now(path, broker, bus, tmp_path):
    state, topic = tmp_path / "state", bus.site.topics["meter"]
    bus.publish(topic, "11", retain=True)
    with Daemon(path, broker, state) as daemon:
        bus.wait_for("status", online)
        daemon.stop()
        bus.wait_for("status", offline)
        for _ in range(50):
            bus.publish(topic, "22")
        bus.publish(topic, json.dumps({"time": iso_time(time.time() - 60), "power_kw": 33}))
        daemon.start()
        bus.wait_for("status", online)
        bus.publish(topic, "44")
        eventually(lambda: len(readings(state)) >= 2)
    assert [value for _, value in readings(state)] == [33, 44]
