"""Nothing looks healthy when it isn't, and one site's trouble stays its own."""

import json
import os
import socket
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from dayahead import outputs
from dayahead.basics.files import make_folder
from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.cli import main, monitoring
from dayahead.daemon.ingest.receiver import Receiver
from dayahead.daemon.mqtt.bus import Bus
from dayahead.daemon.service import Service
from dayahead.daemon.sinks import dispatcher
from dayahead.daemon.sinks.metrics import MetricsFile
from dayahead.daemon.sinks.topics import ForecastTopics
from dayahead.engine import Engine
from dayahead.site import load_site, loading, schema
from dayahead.store import folders
from dayahead.store.opening import open_store
from tests.support.processes import Daemon, dayahead, eventually, online
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, make_site, site_file
from tests.support.wire import Listener, assert_valid

NOW = at("2024-06-01T06:00Z")


@pytest.mark.parametrize(
    ("stamps", "code"),
    [({"sent": -30, "time": -DAY}, 0), ({"sent": -HOUR, "time": 0}, 2), ({"time": -DAY}, 2)],
)
def test_a_retained_status_counts_only_while_it_is_fresh(tmp_path, broker, capsys, stamps, code):
    status = {"schema": 1, "site": "test", "state": "online", "alarms": {}}
    status |= {key: iso_time(time.time() + ago) for key, ago in stamps.items()}
    with Listener(broker) as bus:
        bus.publish("dayahead/test/status", status, retain=True)
    assert main(["status", str(site_file(tmp_path)), "--broker", broker.address, "--json"]) == code
    assert ("last status is from" in capsys.readouterr().out) == bool(code)


def test_a_full_disk_shows_though_nothing_comes_to_be_saved(tmp_path):
    with SimulatedSite(tmp_path, NOW) as site:
        site.start()
        site.until(lambda: site.alarms() == {})
        site.fill_disk()
        site.until(site.alarms, most_seconds=70)
        site.until(lambda: "disk" in site.bus.latest(site.topics["status"])["alarms"])
        site.fill_disk(False)
        site.until(lambda: site.alarms() == {})


@pytest.mark.parametrize("keys", ["", 'version = "3.1.1"', "qos = 0"])
def test_an_acl_that_drops_what_we_publish_is_an_alarm_until_it_is_mended(tmp_path, keys):
    (acl := tmp_path / "acl").write_text("topic read #\n")
    with SimulatedSite(tmp_path, NOW + 3 * HOUR, f"[mqtt]\n{keys}", f"acl_file {acl}") as site:
        site.start()
        assert "ACL" in site.until(lambda: site.alarms().get("broker"), most_seconds=9000)
        acl.write_text("topic readwrite #\n")
        site.broker.reload()
        site.until(lambda: "broker" not in site.alarms() and site.day_aheads)


def fail_while(flag, method):
    sound = getattr(Engine, method)

    def faulty(*arguments, **options):
        if flag.exists():
            raise ZeroDivisionError("a bug")
        return sound(*arguments, **options)

    setattr(Engine, method, faulty)


@pytest.mark.parametrize("method", ["jump", "forecast"])
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_lasting_error_in_the_loop_is_published(tmp_path, method, from_the_start):
    with SimulatedSite(tmp_path, NOW) as site:
        flag = tmp_path / "failing"
        if from_the_start:
            flag.touch()
        site.start(prepare=partial(fail_while, flag, method))
        if not from_the_start:
            site.until(lambda: site.alarms() == {})
            flag.touch()
            site.set_time(NOW + HOUR)
        site.until(lambda: "a bug" in json.dumps(site.bus.latest(site.topics["status"])))
        assert_valid(site.bus.latest(site.topics["status"]), "status")
        assert monitoring.exit_code(site.status())
        flag.unlink()
        site.until(lambda: site.alarms() == {})


def test_a_forecast_sent_before_a_late_backlog_is_made_again_after_it(
    tmp_path, broker, monkeypatch
):
    """Some brokers answer the probe for a queue, and only then send the queue."""
    site = load_site(site_file(tmp_path)).replacing("daemon", clock="data")
    site = site.replacing("mqtt", host=broker.host, port=broker.port)
    monkeypatch.setattr(Bus, "seems_drained", True)
    monkeypatch.setattr(Receiver, "backlog_seconds", 1.0)
    with closing(Service(site, tmp_path / "state")) as service:
        service.engine.advance(NOW + 6 * HOUR)
        early = eventually(lambda: service.turn() and service.snapshot.forecast)
        for minute in range(0, 180, 5):
            service.engine.add_reading("power_kw", NOW + 3 * HOUR + 60 * minute, 5.0 + minute / 99)
        monkeypatch.setattr(Receiver, "backlog_seconds", None)
        service.turn()
        assert service.snapshot.forecast.value_kw[0] == service.engine.forecast().value_kw[0]
        assert service.snapshot.forecast.value_kw[0] < early.value_kw[0] / 2

        # With its own topics down, a site must not feed the watchdog.
        monkeypatch.setattr(ForecastTopics, "deliver", lambda *_: 1 / 0)
        service.engine.advance(NOW + 7 * HOUR)
        eventually(lambda: not service.turn())


def outputs_that_fail_while(flag):
    """The translations raise, and the metrics hang as on a dead network share."""
    dispatcher.STALLED_SECONDS, translations, text = 0.5, outputs.translations, MetricsFile.text

    def hanging(*arguments):
        while flag.exists():
            time.sleep(0.01)
        return text(*arguments)

    MetricsFile.text = hanging
    outputs.translations = lambda forecast: 1 / 0 if flag.exists() else translations(forecast)


def test_outputs_that_fail_or_hang_hold_up_no_other_and_catch_up(tmp_path):
    with SimulatedSite(tmp_path, NOW, "[outputs]\nevcc = true") as site:
        (flag := tmp_path / "failing").touch()
        site.start(prepare=partial(outputs_that_fail_while, flag))
        site.until(lambda: site.alarms().keys() == {"translations", "metrics"})
        site.set_time(NOW + 4 * HOUR)
        site.until(lambda: site.day_aheads)
        site.until(lambda: site.bus.latest(site.topics["forecast"])["issued"] >= "2024-06-01T10")
        assert "hung" in site.bus.latest(site.topics["status"])["alarms"]["metrics"]
        assert not site.bus.received["dayahead/test/evcc"]
        flag.unlink()
        site.until(lambda: not site.alarms().keys() & {"translations", "metrics"})
        site.until(lambda: site.bus.received["dayahead/test/evcc"])
        assert "dayahead_up" in (site.state / "dayahead.prom").read_text()
        flag.touch()
        site.set_time(site.now + HOUR)
        site.until(lambda: "metrics" in site.alarms())
        site.stop()


def test_a_metrics_file_that_cannot_be_written_is_an_alarm(tmp_path):
    with SimulatedSite(tmp_path, NOW, '[daemon]\nmetrics_file = "site.toml/metrics"') as site:
        site.start()
        assert "site.toml/metrics" in site.until(lambda: site.alarms().get("metrics"))


@pytest.mark.parametrize("running", [False, True])
def test_reset_says_when_there_is_nothing_to_forget(tmp_path, broker, running):
    path, state = site_file(tmp_path), tmp_path / "state"
    with Listener(broker) as bus, Daemon(path, broker, state) as daemon:
        bus.json("dayahead/test/status", online)
        if not running:
            daemon.stop()
        result = dayahead("reset", path, "--since", "2091-01-01", "--state", state, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "nothing to forget since 2091-01-01" in result.stderr


def write_site(folder, name, keys=""):
    (folder / name).mkdir(parents=True)
    path = site_file(folder / name, keys)
    path.write_text(path.read_text().replace('"test"', f'"{name}"'))
    return path


def test_sites_on_a_mute_broker_leave_a_healthy_one_its_readings(tmp_path, broker):
    """The mute one takes connections, and never answers their TLS handshakes."""
    with socket.create_server(("127.0.0.1", 0), backlog=200) as mute, Listener(broker) as bus:
        for name in range(25):
            keys = f'[mqtt]\nhost = "127.0.0.1"\nport = {mute.getsockname()[1]}\ntls = true'
            write_site(tmp_path / "sites", f"mute-{name}", keys)
        write_site(tmp_path / "sites", "well", f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}')
        with Daemon(tmp_path / "sites", None, tmp_path / "state") as daemon:
            bus.json("dayahead/well/status", online)
            for count in range(1, 4):
                bus.publish("dayahead/well/meter", "junk")
                bus.publish("dayahead/well/meter", "5")
                status = bus.json("dayahead/well/status", lambda s, n=count: s["rejected"] == n)
            assert status["inputs"]["meter"]["accepted"] >= 2
            eventually(lambda: "mute-24: can't reach the broker" in daemon.log)


def look_ups_that_hang():
    look_up = socket.getaddrinfo
    socket.getaddrinfo = lambda host, *more: (
        time.sleep(99) if host == "slow" else look_up(host, *more)
    )


def test_a_look_up_that_hangs_holds_up_nothing(tmp_path):
    with SimulatedSite(tmp_path, NOW + 3 * HOUR) as site:
        site.broker.address = "slow:1"
        site.start(prepare=look_ups_that_hang)
        site.until(lambda: "issued tomorrow" in site.log)
        assert "no answer" in site.until(lambda: site.alarms().get("broker"))


def test_a_site_that_cannot_start_stops_no_other_and_starts_once_mended(tmp_path):
    keys = {"well": "", "typo": "step_minuts = 5", "unsigned": '[mqtt]\nca_file = "none.crt"'}
    paths = {name: write_site(tmp_path / "sites", name, each) for name, each in keys.items()}
    (tmp_path / "sites/yet-again.toml").write_text(paths["well"].read_text())
    with SimulatedSite(tmp_path, NOW) as site:
        site.start(tmp_path / "sites")
        site.until(lambda: site.bus.latest("dayahead/well/status").get("alarms") == {})
        for said in ("step_minuts", "unsigned: can't start", "same site.id", "well: connected to"):
            assert said in site.log
        result = dayahead(
            "status", paths["unsigned"], "--state", site.state / "unsigned", check=False
        )
        assert (result.returncode, "mqtt.ca_file" in result.stdout) == (2, True)
        paths["typo"].write_text(paths["typo"].read_text().replace("step_minuts = 5", ""))
        site.until(lambda: site.bus.latest("dayahead/typo/status").get("alarms") == {})


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_what_root_installs_for_a_new_site_is_the_daemons(tmp_path, plant, bundle_path):
    make_folder(home := tmp_path / "dayahead")
    os.chown(home, 4321, 4321)
    dayahead("model", "install", plant.path, bundle_path, "--state", home / "new")
    assert {path.stat().st_uid for path in home.rglob("*")} == {4321}


def test_a_site_file_that_moves_into_sites_keeps_its_state(tmp_path, monkeypatch):
    etc, state = tmp_path / "etc", tmp_path / "lib"
    for module in (schema, loading):
        monkeypatch.setattr(module, "INSTALLED_SITE_FILE", etc / "site.toml")
    for module in (schema, folders):
        monkeypatch.setattr(module, "INSTALLED_STATE", state)
    other = write_site(etc / "sites", "other")
    alone = site_file(etc)
    assert loading.installed_site_files() == [alone, other]
    assert folders.state_folder(load_site(alone)) == state
    with open_store(state, make_site(), write=True):
        moved = alone.rename(etc / "sites/test.toml")
    assert folders.state_folder(load_site(moved)) == state
    assert folders.state_folder(load_site(other)) == state / "other"
    assert folders.state_folder(load_site(moved), state, shared=True) == state
    assert folders.state_folder(load_site(moved), Path("/elsewhere")) == Path("/elsewhere")
