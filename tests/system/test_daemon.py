import json
import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from dayahead.basics.timeline import iso_time
from dayahead.facts import BATTERY, METER
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.history.messages import messages_between
from tests.support.awkward import with_series
from tests.support.processes import Daemon, dayahead, eventually, offline, online
from tests.support.sites import day, make_history, site_file

# Runs the command line as the controller's install would, with none of the trainer's packages.
CONTROLLER = [
    sys.executable,
    "-c",
    "import sys; sys.modules.update(dict.fromkeys(['pandas', 'sklearn', 'lightgbm', 'onnx', "
    "'pvlib', 'rich', 'threadpoolctl'])); from dayahead.cli import main; sys.exit(main())",
]


@pytest.fixture
def path(tmp_path):
    return site_file(tmp_path, 'issue_time = "00:00"')


@pytest.fixture
def bus(path, broker):
    with closing(ReplayedPlant(load_site(path), broker.host, broker.port)) as plant:
        yield plant


def test_cold_start_on_the_system_clock(path, broker, bus, tmp_path):
    topics = bus.site.topics
    with Daemon(path, broker, tmp_path / "state", launcher=CONTROLLER) as daemon:
        first = bus.wait_for("forecast", lambda message: message["mode"] == "cold-start")
        frozen = bus.wait_for("day_ahead", lambda message: message["late"])
        for junk in (b"\xff\x00", b"{}", b"NaN"):
            bus.publish(topics["meter"], junk)
        bus.publish(topics["meter"], b"0.0")
        run = {
            "issued": iso_time(time.time()),
            "time": first["time"],
            "cloud_cover": [100] * len(first["time"]),
        }
        bus.publish(topics["weather_forecast"], json.dumps(run))
        darker = bus.wait_for("forecast", lambda message: message["weather_coverage"] == 1)
        status = bus.wait_for("status", lambda s: s["inputs"]["weather_forecast"]["accepted"])
        assert sum(darker["value"]) < sum(first["value"]) / 2
        assert (status["rejected"], status["inputs"]["meter"]["accepted"]) == (3, 1)
        assert daemon.log.count("dropped a message") == 3
        assert bus.received["day_ahead"][0] == frozen
        daemon.kill()
        bus.wait_for("status", offline)


def test_a_provider_reaches_the_forecast_and_outlives_a_restart(path, broker, bus, tmp_path):
    with Daemon(path, broker, tmp_path / "state", launcher=CONTROLLER) as daemon:
        first = bus.wait_for("forecast", bool)
        reply = {
            "forecasts": [
                {"pv_estimate": kw / 2, "period_end": end, "period": "PT60M"}
                for kw, end in zip(first["value"], first["time"][1:], strict=False)
            ]
        }
        bus.publish(f"{bus.site.topics['provider']}/solcast", json.dumps(reply))
        status = bus.wait_for("status", lambda s: s.get("providers"))
        assert status["providers"]["solcast"]["weight"] > 0
        daemon.stop()
        bus.wait_for("status", offline)
        bus.received["status"].clear()
        daemon.start()
        assert bus.wait_for("status", online)["providers"]["solcast"]["weight"] > 0


def test_outputs_are_retained_and_come_back_after_the_broker_loses_them(path, broker, tmp_path):
    broker.stop()
    with Daemon(path, broker, tmp_path / "state") as daemon:
        eventually(lambda: "can't reach the broker" in daemon.log)
        for connections in (1, 2):
            broker.start()
            eventually(lambda n=connections: daemon.log.count("connected to") == n)
            eventually(lambda: "issued tomorrow" in daemon.log)
            with closing(ReplayedPlant(load_site(path), broker.host, broker.port)) as late:
                assert late.wait_for("status", online)["site"] == "test"
                assert late.wait_for("forecast", bool)["schema"] == 1
                assert late.wait_for("day_ahead", bool)["schema"] == 1
            broker.stop()


def test_systemd_hears_ready_watchdog_and_stopping(path, broker, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0dayahead-test-{broker.port}")
        systemd.settimeout(30)
        env = {"NOTIFY_SOCKET": f"@dayahead-test-{broker.port}", "WATCHDOG_USEC": "400000"}
        with Daemon(path, broker, tmp_path / "state", env=env) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]
            assert daemon.stop() == 0
            eventually(lambda: systemd.recv(99) == b"STOPPING=1")


def test_a_bad_bundle_in_the_site_file_is_an_alarm_and_on_the_command_line_an_error(
    broker, bus, tmp_path
):
    path = site_file(tmp_path, '[daemon]\nmodel = "bad.bundle"')
    (tmp_path / "bad.bundle").write_text("not a zip")
    with Daemon(path, broker, tmp_path / "state"):
        status = bus.wait_for("status", online)
    assert "not a dayahead bundle" in status["alarms"]["model"]
    flags = (
        "--model",
        tmp_path / "bad.bundle",
        "--broker",
        broker.address,
        "--state",
        tmp_path / "s",
    )
    assert dayahead("run", path, *flags, check=False).returncode == 1


def test_trainer_commands_say_what_to_install(path):
    result = subprocess.run(
        [*CONTROLLER, "train", path, "--out", "x"], capture_output=True, text=True
    )
    assert result.returncode == 1
    assert 'pip install ".[train]"' in result.stderr


def test_a_hybrid_site_is_read_through_its_battery_and_a_dead_one_is_named(broker, tmp_path):
    path = site_file(tmp_path, '[meter]\nincludes = ["battery"]\n[daemon]\nclock = "data"')
    site = load_site(path)
    history, start = make_history(site, "2024-06-01", 4), site.timeline.day_start(day("2024-06-01"))
    made = history.meter.values * (history.meter.times < start + 3 * 86400)
    battery = 30 * np.sin(np.arange(len(made)))
    history = with_series(history, **{METER: made - battery, BATTERY: battery})
    state = tmp_path / "state"
    with (
        closing(ReplayedPlant(site, broker.host, broker.port)) as bus,
        Daemon(path, broker, state, launcher=CONTROLLER),
    ):
        bus.wait_for("status", online)
        for topic, payload in messages_between(site, history, start - 86400, np.inf):
            bus.publish(topic, payload)
        status = bus.wait_for("status", lambda s: online(s) and "plant" in s["alarms"])
        assert not status["alarms"].keys() & {"meter", "setup"}
        assert "no output since 2024-06-04" in status["alarms"]["plant"]
        assert (status["rejected"], status["set_aside"]["share"]) == (0, 0)
