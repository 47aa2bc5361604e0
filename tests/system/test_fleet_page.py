"""`dayahead web`, with real daemons and a real broker."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

from dayahead.basics.timeline import iso_time
from dayahead.daemon.web.sites import RemoteSite
from tests.support.processes import Daemon, Mosquitto, dayahead, eventually
from tests.support.sites import site_file
from tests.support.web import Reader
from tests.support.wire import Listener


@contextmanager
def fleet_page(broker, *flags):
    reader = Reader()
    command = [sys.executable, "-m", "dayahead", "web", "--broker", broker.address, *flags]
    with subprocess.Popen([*command, "--listen", reader.listen], stdout=subprocess.PIPE) as process:
        try:
            assert reader.url in process.stdout.readline().decode()
            yield reader
        finally:
            process.terminate()
    assert process.returncode == 0


def states(reader):
    return {name: row["state"] for name, row in reader.rows().items()}


def test_it_has_the_rows_that_the_controller_has(served):
    def lasting(rows):
        return [row | {"local": None, "sent": None} for row in rows.values()]

    with fleet_page(served.broker) as reader:
        eventually(lambda: lasting(reader.rows()) == lasting(served.reader.rows()))
        assert reader.json("/api/sites/wind/forecast") == served.reader.json(
            "/api/sites/wind/forecast"
        )
        assert reader.get("/api/sites/wind/months/2024-10").status == 404


def test_controllers_come_and_go_and_so_does_the_broker(tmp_path):
    keys = '[mqtt]\nprefix = "acme/north/pv"\n[mqtt.topics]\nforecast = "ems/sun"'
    with (
        Mosquitto(tmp_path) as broker,
        fleet_page(broker, "--topic", "ems/#") as reader,
        Daemon(site_file(tmp_path, keys), broker, tmp_path / "state") as daemon,
    ):
        assert eventually(lambda: reader.rows().get("test", {}).get("tomorrow_kwh")) > 0
        broker.stop()
        eventually(lambda: states(reader) == {"test": "stopped"})
        assert reader.json("/api/sites")["problem"]
        broker.start()
        eventually(lambda: states(reader)["test"] in ("ok", "alarm"), 60)
        daemon.kill()
        eventually(lambda: states(reader) == {"test": "stopped"})
        assert reader.rows()["test"]["tomorrow_kwh"] is None
        assert reader.get("/api/sites/test/forecast").status == 503


def test_old_statuses_and_other_programs_messages(broker):
    old = {"schema": 1, "site": "old", "state": "online", "time": "2024-06-01T10:00:00Z"}
    old |= {"alarms": {}, "error": {"days": 7, "mae_kw": 1.0, "bias_kw": 0.0}}
    strangers = ["online", "[]", "{}", b"\xff", "[" * 5000, '{"valid_until": 1}']
    strangers += [json.dumps(old | {"alarms": [1]}), json.dumps(old | {"level": float("nan")})]
    with Listener(broker) as bus:
        for place, payload in enumerate(strangers):
            bus.publish(f"other/{place}/status", payload, retain=True)
        bus.publish("dayahead/old/status", old, retain=True)
        with fleet_page(broker) as reader:
            eventually(lambda: states(reader) == {"old": "stopped"})
            assert reader.json("/api/sites/old/status")["state"] == "offline"
            # Its clock is wrong, but it is alive.
            bus.publish("dayahead/old/status", old | {"alarms": {"new": "of a later release"}})
            eventually(lambda: states(reader) == {"old": "alarm"})
            assert len(reader.json("/api/sites")["sites"]) == 1
            bus.publish("dayahead/old/status", b"", retain=True)
            eventually(lambda: not reader.rows())


def test_a_forecast_goes_stale_though_the_status_keeps_coming(served, monkeypatch):
    status, forecast = (
        served.bus.payload(f"dayahead/wind/{last}") for last in ("status", "forecast")
    )
    site, began = RemoteSite(status, retained=False), time.monotonic()
    for seconds, state in ((0, "ok"), (3700, "ok"), (3800, "stale")):
        with monkeypatch.context() as later:
            later.setattr(time, "monotonic", lambda seconds=seconds: began + seconds)
            site.take_status(status, retained=False)
            site.take_forecast(forecast)
            assert site.row()["state"] == state


def test_of_two_controllers_with_one_id_the_worse_counts(broker):
    with Listener(broker) as bus, fleet_page(broker) as reader:
        for prefix, state in (("a", "offline"), ("b", "online")):
            status = {"schema": 1, "site": "pv", "state": state, "sent": iso_time(time.time())}
            bus.publish(f"{prefix}/status", status, retain=True)
        eventually(lambda: len(reader.json("/api/sites")["sites"]) == 2)
        assert json.loads(reader.get("/api/health").body)["sites"] == {"pv": "stopped"}


def test_it_needs_a_password_beyond_loopback(broker):
    flags = "--broker", broker.address, "--listen", f"0.0.0.0:{Reader().port}"
    assert "--password-file" in dayahead("web", *flags, check=False).stderr
