"""Brokers of other versions, limits and manners."""

import json
import os
import re
import resource
import signal
import ssl
import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from dayahead.daemon import loop
from dayahead.daemon.mqtt import link
from dayahead.daemon.mqtt.bus import Bus, wait_for_traffic
from dayahead.daemon.mqtt.client import QuickClient
from dayahead.facts import WeatherRun
from dayahead.fetch.client import FetchError
from dayahead.fetch.publish import publish_run
from dayahead.site import load_site
from dayahead.site.wiring import MqttSection
from dayahead_trainer.demo.broker import HOST, free_port
from dayahead_trainer.demo.plant import ReplayedPlant
from tests.support.brokers import connected, pump, relay, serving
from tests.support.processes import Daemon, Mosquitto, eventually, online
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, make_site, site_file
from tests.support.wire import Listener

OPEN, NOW = "allow_anonymous true\n", at("2024-06-01T10:00Z")


@pytest.mark.parametrize("manner", ["says so", "hangs up", "says nothing"])
def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(broker, monkeypatch, manner):
    monkeypatch.setattr(link, "ANSWER_SECONDS", 1.5)

    def old_broker(client):
        if b"MQTT\x05" not in (first := client.recv(999)):
            return relay(client, first, broker.port, bytearray())
        with client:
            client.sendall(b"\x20\x02\x00\x01" * (manner == "says so"))
            return manner == "hangs up" or client.recv(1)

    with serving(old_broker) as port, connected(port) as bus:
        assert (bus.problem, bus.link.terms.version) == (None, "3.1.1")


def with_other_insides(monkeypatch, change):
    """As a later paho might be: its parser still works, but its buffer is not as we expect."""
    ours, theirs = QuickClient._handle_publish, Client._handle_publish

    def changed(client):
        client.true_packet, client._in_packet = client._in_packet, change(client._in_packet)
        try:
            return ours(client)
        finally:
            client._in_packet = client.true_packet

    def unchanged(client):
        client._in_packet = client.true_packet
        return theirs(client)

    monkeypatch.setattr(QuickClient, "_handle_publish", changed)
    monkeypatch.setattr(Client, "_handle_publish", unchanged)


INSIDES = {
    "renamed": lambda buffer: {"body": buffer["packet"]},
    "with a trailer": lambda buffer: buffer | {"packet": buffer["packet"] + b"?"},
}


@pytest.mark.parametrize(
    ("version", "insides"), [("5", None), ("3.1.1", None), *(("5", each) for each in INSIDES)]
)
def test_messages_arrive_whole_whatever_their_properties_and_pahos_insides(
    broker, monkeypatch, version, insides
):
    if insides:
        with_other_insides(monkeypatch, INSIDES[insides])
    sent = [("in/plain", b"1", 0, 0), ("in/é", b"2", 1, 0), ("in/empty", b"", 1, 5)]
    sent += [("in/short", b"\x00\xff", 0, 5), ("in/long", b"x" * 300, 1, 400)]
    sent *= 2
    with connected(broker.port, ["in/#"], version=version) as bus:
        sender = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        sender.connect(HOST, broker.port)
        sender.loop_start()
        for topic, payload, qos, length in sent:
            properties = Properties(PacketTypes.PUBLISH)
            properties.UserProperty = [("k", "v" * length)] * bool(length)
            sender.publish(topic, payload, qos, properties=properties).wait_for_publish(5)
        messages = pump(bus, lambda messages: len(messages) == len(sent))
        sender.disconnect()
        assert [each[:3] for each in messages] == [each[:3] for each in sent]
        assert bus.unacknowledged == 6
        assert bus.link.client.proven_qos == (set() if insides else {0, 1})


def test_a_socket_with_a_high_number_is_waited_for(broker):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    with ExitStack() as stack:
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        bus = stack.enter_context(connected(broker.port))
        assert bus.link.client.socket().fileno() >= 1024
        assert wait_for_traffic([bus], 0) == set()
        bus.publish("in", "back", retain=False)
        assert wait_for_traffic([bus], 5) == {bus}


def test_a_loop_that_is_busy_with_other_sites_loses_no_connection(broker, monkeypatch):
    monkeypatch.setattr("dayahead.daemon.mqtt.connection.KEEPALIVE_SECONDS", 1)
    monkeypatch.setattr(loop, "SIGN_OF_LIFE_SECONDS", 0.1)
    handlers = []
    monkeypatch.setattr(signal, "signal", lambda _number, handler: handlers.append(handler))

    def slow_turn():
        time.sleep(0.4)
        handlers[0](signal.SIGTERM, None)

    with connected(broker.port) as bus:
        last = SimpleNamespace(buses=[bus], turn=bus.receive, close=bool)
        slow = SimpleNamespace(buses=[], turn=slow_turn, close=bool)
        loop.run_sites([*[slow] * 20, last])
        bus.publish("in", "still here", retain=False)
        pump(bus, lambda messages: messages or bus.problem)
        assert (bus.connections, bus.problem) == (1, None)


def test_a_slow_loop_is_not_taken_for_a_broker_that_does_not_answer(broker, monkeypatch):
    monkeypatch.setattr(link, "ANSWER_SECONDS", 0.15)
    monkeypatch.setattr(link, "AWAY_SECONDS", 0.1)
    with closing(Bus(MqttSection(host=HOST, port=broker.port), ["in"], "test")) as bus:
        while not (bus.ready or bus.problem):
            time.sleep(0.3)
            bus.receive()
        assert (bus.problem, bus.link.terms.version) == (None, "5")


def test_a_bad_topic_is_refused_at_once_even_behind_a_full_window(broker):
    with connected(broker.port) as bus:
        for number in range(30):
            bus.publish("out", str(number))
        with pytest.raises(ValueError, match="no topic"):
            bus.publish("out/#", "")
        pump(bus, lambda _: bus.delivered)


def test_at_most_eight_filters_go_in_one_packet(broker):
    sent, topics = bytearray(), [f"in/{n:02d}" for n in range(19)]
    with (
        serving(lambda client: relay(client, b"", broker.port, sent)) as port,
        connected(port, topics) as bus,
    ):
        assert bus.ready
    assert [part.count(b"in/") for part in sent.split(b"\x82")[1:]] == [8, 8, 3]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_websockets(tmp_path, version):
    port = free_port()
    settings = f"{OPEN}listener {port} {HOST}\nsocket_domain ipv4\nprotocol websockets"
    with (
        Mosquitto(tmp_path, settings) as broker,
        Listener(broker) as plain,
        connected(port, transport="websockets", version=version) as bus,
    ):
        assert bus.problem is None
        plain.publish("in", "x" * 100_000)
        bus.publish("out", "y" * 100_000)
        (message,) = pump(bus, lambda messages: messages and bus.delivered)
        assert (message.payload, plain.payload("out")) == (b"x" * 100_000, b"y" * 100_000)


@pytest.mark.parametrize(
    ("settings", "keys", "advice"),
    [
        ("retain_available false", {"retain": False}, "set mqtt.retain = false"),
        ("max_qos 0", {"qos": 0}, "set mqtt.qos = 0"),
    ],
)
def test_a_broker_that_can_do_less_is_used_and_named(tmp_path, settings, keys, advice):
    with Mosquitto(tmp_path, OPEN + settings) as broker, Listener(broker) as listener:
        for count, told in enumerate(({}, keys, keys | {"version": "3.1.1"})):
            with connected(broker.port, **told) as bus:
                pump(bus, lambda _: bus.ready)
                assert bus.problem is None if told else advice in bus.problem
                bus.publish("out", "hello")
                assert listener.payload("out", count) == b"hello"


def test_an_old_broker_without_retain_gets_the_advice_too(tmp_path):
    with (
        Mosquitto(tmp_path, f"{OPEN}retain_available false") as broker,
        connected(broker.port, version="3.1.1") as bus,
    ):
        assert "mqtt.retain = false" in bus.problem


def test_a_message_over_the_brokers_limit_is_named_and_costs_no_connection(tmp_path):
    with Mosquitto(tmp_path, f"{OPEN}max_packet_size 500") as broker, connected(broker.port) as bus:
        bus.publish("out", "x" * 600)
        assert "out: it has 615 bytes, and the limit is 500" in bus.problem
        bus.publish("out", "short")
        pump(bus, lambda _: bus.delivered)
        assert (bus.problem, bus.connections) == (None, 1)


def test_two_daemons_with_one_client_id_are_told_so(broker):
    with connected(broker.port) as one, connected(broker.port) as other:
        pump(one, lambda _: other.receive() or "mqtt.client_id" in (one.problem or ""))


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_weather_that_the_broker_drops_is_not_called_published(tmp_path, version):
    (tmp_path / "acl").write_text("topic read #\ntopic readwrite allowed\n")
    run = WeatherRun(issued=NOW, times=[NOW], values={"ghi": [1.0]})
    with Mosquitto(tmp_path, f"{OPEN}acl_file {tmp_path}/acl") as broker:
        site = make_site().replacing("mqtt", host=HOST, port=broker.port, version=version)
        publish_run(site, run, "allowed")
        with pytest.raises(FetchError, match=r"not published: .* on denied: .*ACL"):
            publish_run(site, run, "denied")


def test_subscriptions_that_the_site_file_has_lost_are_dropped(tmp_path):
    with SimulatedSite(tmp_path, NOW, '[[inputs]]\ntopic = "old/+"', "log_type all") as site:
        for topic in ("old/+", "new/+"):
            site.path.write_text(site.path.read_text().replace("old/+", topic))
            site.start()
            site.until(lambda: site.alarms() == {})
            site.publish("old/a", "1")
            site.publish("new/a", "2")
            site.until(lambda: site.status()["inputs"]["meter"]["accepted"])
            site.stop()
    sent = re.findall(r"Sending PUBLISH to dayahead-test .*'(\w+/a)'", site.broker.log)
    assert sent == ["old/a", "new/a"]


@pytest.mark.parametrize(("refused", "alarm"), [("provider", False), ("meter", True)])
def test_a_refused_subscription_is_an_alarm_unless_it_is_the_providers(tmp_path, refused, alarm):
    """An ACL file refuses none, so this takes mosquitto's own security plugin."""
    plugin = next(Path("/usr/lib").glob("**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("this mosquitto has no dynamic security plugin")
    site = load_site(path := site_file(tmp_path))
    rule = {"acltype": "subscribeLiteral", "topic": site.topics[refused], "allow": False}
    rules = {
        "defaultACLAccess": dict.fromkeys(
            ("publishClientSend", "publishClientReceive", "subscribe"), True
        ),
        "roles": [{"rolename": "narrow", "acls": [rule]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "narrow"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "acl.json").write_text(json.dumps(rules))
    settings = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path}/acl.json"
    with (
        Mosquitto(tmp_path, settings) as broker,
        closing(ReplayedPlant(site, broker.host, broker.port)) as bus,
        Daemon(path, broker, tmp_path / "state") as daemon,
    ):
        status = bus.wait_for("status", online)
    assert f"refused the subscription to {site.topics[refused]}" in daemon.log
    assert ("broker" in status["alarms"]) == alarm


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")

    def issue(name, *flags):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"
        files = "-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"
        subprocess.run(
            ["openssl", "req", "-x509", *key, *files, *flags],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    signed = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    for authority in ("ca", "stranger"):
        issue(authority, "-addext", "keyUsage=keyCertSign")
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", *signed)
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "users", "plant", "s3cret words"], check=True
    )
    return folder


@pytest.mark.parametrize(
    ("authority", "password", "source", "logged"),
    [
        ("ca", "s3cret words", "file", "connected to"),
        ("ca", "s3cret words", "systemd", "connected to"),
        ("ca", "s3cret guess", "file", "refused the connection"),
        ("stranger", "s3cret words", "file", "certificate verify failed"),
    ],
)
def test_tls_client_certificate_and_password(
    certificates, tmp_path, authority, password, source, logged
):
    tls = certificates
    (tmp_path / "mqtt-password").write_text(password + "\n")
    keys = f'[mqtt]\nusername = "plant"\nca_file = "{tls / authority}.crt"\n'
    keys += f'cert_file = "{tls}/client.crt"\nkey_file = "{tls}/client.key"\n'
    path = site_file(
        tmp_path, keys + ('password_file = "mqtt-password"' if source == "file" else "")
    )
    settings = f"cafile {tls}/ca.crt\ncertfile {tls}/broker.crt\nkeyfile {tls}/broker.key\n"
    settings += f"require_certificate true\npassword_file {tls}/users"
    env = {"CREDENTIALS_DIRECTORY": str(tmp_path)} if source == "systemd" else {}
    with (
        Mosquitto(tmp_path, settings) as broker,
        Daemon(path, broker, tmp_path / "state", env=env) as daemon,
    ):
        eventually(lambda: logged in daemon.log)
        status = eventually(
            lambda: (file := tmp_path / "state" / "status.json").exists() and file.read_text()
        )
    assert "s3cret" not in daemon.log + status


@pytest.mark.parametrize("version", ["tlsv1.2", "tlsv1.3"])
@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "set mqtt.tls = true"),
        ({"ca_file": "ca.crt"}, "wants? a client certificate.*mqtt.cert_file"),
        (
            {"ca_file": "ca.crt", "cert_file": "stranger.crt", "key_file": "stranger.key"},
            "(refused|not trust) the client certificate in mqtt.cert_file",
        ),
    ],
)
def test_a_mistake_in_tls_is_named(certificates, tmp_path, monkeypatch, version, keys, said):
    tls, make = certificates, ssl.create_default_context

    def at_most_this_version(**options):
        context = make(**options)
        context.maximum_version = ssl.TLSVersion[version.replace("tls", "TLS").replace(".", "_")]
        return context

    monkeypatch.setattr(ssl, "create_default_context", at_most_this_version)
    settings = f"cafile {tls}/ca.crt\ncertfile {tls}/broker.crt\nkeyfile {tls}/broker.key\n"
    with (
        Mosquitto(tmp_path, f"{OPEN}{settings}require_certificate true") as broker,
        connected(broker.port, **{key: tls / name for key, name in keys.items()}) as bus,
    ):
        assert re.search(said, bus.problem), bus.problem


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"tls": True}, "port is for TLS"), ({"transport": "websockets"}, "WebSockets")],
)
def test_a_plain_port_that_is_taken_for_another_sort_is_named(broker, keys, said):
    with connected(broker.port, **keys) as bus:
        assert said in bus.problem
