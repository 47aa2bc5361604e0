"""Client ids, and brokers that keep a session for only a while."""

from contextlib import closing

import pytest

from dayahead.cli import main
from dayahead.daemon.mqtt.bus import Bus
from dayahead.facts import WeatherRun
from dayahead.fetch.publish import publish_run
from dayahead.site.wiring import MqttSection
from dayahead_trainer.demo.broker import HOST
from dayahead_trainer.demo.plant import ReplayedPlant
from tests.support.brokers import connected, pump, relay, serving
from tests.support.processes import Mosquitto, online
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, make_site

NOW = at("2024-06-01T10:00Z")
OPEN, STRICT = "allow_anonymous true\n", "allow_zero_length_clientid false\n"


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_commands_and_the_demo_name_themselves_and_throw_nobody_out(tmp_path, version):
    with Mosquitto(tmp_path, OPEN + STRICT) as broker, connected(broker.port) as daemon:
        keys = {"host": HOST, "port": broker.port, "version": version, "client_id": "test"}
        site = make_site().replacing("mqtt", **keys)
        with closing(ReplayedPlant(site, HOST, broker.port)) as plant:
            plant.publish("in", "heard")
        publish_run(site, WeatherRun(issued=NOW, times=[NOW], values={"ghi": [1.0]}), "in")
        pump(daemon, lambda messages: len(messages) == 2)
        assert (daemon.problem, daemon.connections) == (None, 1)
        assert " as test-" in broker.log


def test_sparkplug_the_listener_and_status_need_no_empty_id(tmp_path, monkeypatch, capsys):
    # The test's own listener has none, so it connects before the broker turns strict.
    with SimulatedSite(tmp_path, NOW, "[outputs]\nsparkplug = true") as site:
        (config,) = tmp_path.glob("mosquitto-*.conf")
        config.write_text(config.read_text() + STRICT)
        site.broker.reload()
        site.until(lambda: "Reloading config" in site.broker.log)
        site.start()
        site.until(lambda: site.bus.received["spBv1.0/dayahead/NBIRTH/test"])
        site.bus.json(site.topics["status"], online)
        site.fill_disk()
        site.read(5)
        site.until(lambda: site.broker.log.count(" as dayahead-") == 3)
        monkeypatch.setattr("time.time", lambda: site.now)
        main(["status", str(site.path), "--broker", site.broker.address])
        assert "test is online" in capsys.readouterr().out


def test_a_broker_that_refuses_the_made_up_id_may_choose_one(broker):
    def picky(client):
        if b"a-long-name" not in (first := client.recv(999)):
            return relay(client, first, broker.port, bytearray())
        with client:
            client.sendall(b"\x20\x03\x00\x85\x00")
            return client.recv(1)

    with serving(picky) as port:
        settings = MqttSection(host=HOST, port=port, client_id="a-long-name")
        for client_id, problem in (("", None), ("a-long-name", "Set mqtt.client_id")):
            with closing(Bus(settings, ["in"], client_id)) as bus:
                pump(bus, lambda _: bus.ready or bus.problem)
                assert problem in bus.problem if problem else bus.ready


class Granting:
    """A client's socket, with a session expiry put into the CONNACK. mosquitto states none."""

    def __init__(self, client, seconds):
        self._client, self._property = client, b"\x11" + seconds.to_bytes(4)
        self.recv = client.recv

    def sendall(self, chunk):
        if more := self._property:
            chunk = bytes([chunk[0], chunk[1] + 5, *chunk[2:4], chunk[4] + 5, *more, *chunk[5:]])
        self._property = b""
        self._client.sendall(chunk)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.close()


@pytest.mark.parametrize(("seconds", "hours"), [(3600, "1"), (0, "0"), (1000, "0.27"), (86400, "")])
def test_a_short_session_is_an_alarm_until_the_site_file_accepts_it(broker, seconds, hours):
    def capping(client):
        relay(Granting(client, seconds), client.recv(999), broker.port, bytearray())

    with serving(capping) as port:
        with connected(port) as bus:
            pump(bus, lambda _: bus.ready)
            said = bus.problem or ""
            assert (f"for only {hours} h, so readings are lost" in said) == bool(hours)
            assert said.endswith(f"mqtt.session_hours = {hours}." * bool(hours))
        for keys in ({"session_hours": float(hours or 24)}, {"qos": 0}):
            with connected(port, **keys) as bus:
                assert bus.problem is None
        with closing(Bus(MqttSection(host=HOST, port=port), ["in"])) as clean:
            pump(clean, lambda _: clean.ready)
            assert clean.problem is None


def test_a_session_that_the_broker_has_dropped_is_logged(broker, caplog):
    with connected(broker.port) as bus:
        assert "has not kept" not in caplog.text
        broker.stop()
        broker.start()
        pump(bus, lambda _: bus.connections == 2)
    assert "has not kept the session" in caplog.text
