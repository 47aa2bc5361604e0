"""The page changes nothing, answers only whom it should, and holds up no forecast."""

import json
import logging
import re
import socket
import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from dayahead.basics.errors import SiteError
from dayahead.daemon import latest
from dayahead.daemon.latest import Freshness, Latest
from dayahead.daemon.web import application, server
from dayahead.daemon.web.answers import Refusal
from dayahead.daemon.web.archive import Archive
from dayahead.daemon.web.guard import GUESSES, Guard
from dayahead.site import load_site
from dayahead.site.ports import WebSection
from tests.support.processes import Daemon, dayahead, eventually, online
from tests.support.simulated import SimulatedSite, in_the_background
from tests.support.sites import at, make_site, site_file
from tests.support.web import Reader
from tests.support.wire import Listener

NOON = at("2024-06-01T10:00Z")


def connected(reader):
    return socket.create_connection(("127.0.0.1", reader.port), timeout=30)


def reply_to(reader, request):
    with connected(reader) as connection:
        connection.sendall(request)
        return connection.makefile("rb").readline()


def test_only_get_and_head_and_always_with_the_policy(served):
    for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS"):
        assert served.reader.get("/api/sites/solar/forecast", method).status == 405
    head = served.reader.get("/", "HEAD")
    assert (head.body, int(head.headers["Content-Length"])) == (
        b"",
        len(served.reader.get("/").body),
    )
    for path in ("/", "/app.js", "/api/sites.csv", "/nothing"):
        headers = served.reader.get(path).headers
        assert headers["Content-Security-Policy"].startswith(
            "default-src 'none'; script-src 'self';"
        )
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == (
            "nosniff",
            "no-store",
        )
    assert b"MIT License" in served.reader.get("/uplot/LICENSE").body


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("LOCALHOST.", 200),
        ("[::1]:80", 200),
        (socket.gethostname(), 200),
        ("other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost@other.example", 403),
        ("", 403),
    ],
)
def test_the_host_is_checked(served, host, status):
    assert served.reader.get("/api/health", Host=host).status == status


def test_a_request_is_bounded_in_size_and_number(served):
    reader, start = served.reader, b"GET /api/health HTTP/1.1\r\nHost: localhost\r\n"
    assert b" 431 " in reply_to(reader, start + b"Padding: " + b"x" * 8150 + b"\r\n\r\n")
    assert b" 413 " in reply_to(reader, start + b"Content-Length: 9999999\r\n\r\n")
    assert b" 400 " in reply_to(reader, b"\x16\x03\x01 not HTTP\r\n\r\n")
    with connected(reader) as connection:
        connection.sendall((start + b"\r\n") * 5)
        assert connection.makefile("rb").read().count(b"HTTP/1.1 200") == 1


def test_a_reader_that_drips_is_dropped(served):
    with connected(served.reader) as connection, pytest.raises(ConnectionError):  # noqa: PT012
        connection.sendall(b"GET / HTTP/1.1\r\nSlow: ")
        for _ in range(300):
            connection.sendall(b"x")
            time.sleep(0.1)


def test_stalled_and_greedy_readers_hold_up_neither_the_forecast_nor_another_reader(tmp_path):
    reader = Reader()
    with SimulatedSite(tmp_path, NOON, reader.keys) as site, ExitStack() as stack:
        site.start()
        site.caught_up()
        files = Path(f"/proc/{site.daemon.pid}/fd")
        before = len([*files.iterdir()])
        for place in range(3 * server.MOST_CONNECTIONS):
            asked = b"GET /uplot/uPlot.iife.min.js HTTP/1.1\r\nHost: localhost\r\n" + b"\r\n" * (
                place % 2
            )
            stack.enter_context(connected(reader)).sendall(asked)
        for _ in range(3):
            stack.enter_context(in_the_background(lambda: reader.get("/api/sites/test/now"), 0))
        site.live_until(NOON + 3 * 3600)
        issued = site.bus.json(site.topics["forecast"], lambda f: f["issued"] >= "2024-06-01T13")[
            "issued"
        ]
        assert eventually(lambda: reader.rows().get("test", {}).get("issued") == issued)
        assert len([*files.iterdir()]) <= before + 2 * server.MOST_CONNECTIONS
        assert "web" not in site.alarms()


def test_reading_the_state_has_a_budget_of_its_own(tmp_path):
    reader = Reader()
    with SimulatedSite(tmp_path, NOON, reader.keys) as site:
        site.start(prepare=with_no_budget)
        site.caught_up()
        refused = eventually(
            lambda: (r := reader.get("/api/sites/test/months/2024-06")).status == 429 and r
        )
        assert int(refused.headers["Retry-After"]) >= 1
        assert reader.get("/api/sites/test/forecast").status == 200


def test_a_slow_month_holds_up_no_live_number(tmp_path):
    reader = Reader()
    with SimulatedSite(tmp_path, NOON, reader.keys) as site, ExitStack() as stack:
        site.start(prepare=with_endless_months)
        site.caught_up()
        asked = b"GET /api/sites/test/months/2024-06 HTTP/1.1\r\nHost: localhost\r\n\r\n"
        stack.enter_context(connected(reader)).sendall(asked)
        eventually(lambda: "reading a month" in site.log)
        assert reader.get("/api/sites/test/now").status == 200


def with_endless_months():
    Archive.month = lambda *_: logging.warning("reading a month") or time.sleep(600)


def with_no_budget():
    # At the real share, a fast machine repays one answer before the next request comes.
    application.ARCHIVE_BURST_SECONDS, application.ARCHIVE_SHARE = 0, 1e-5


def test_reading_the_state_leaves_the_daemon_its_locks(served):
    """Without them, the next command to close the database would delete its log."""
    served.reader.json("/api/sites/solar/days/2024-10-26")
    with closing(sqlite3.connect(served.folder / "state/solar/state.sqlite")) as other:
        other.execute("SELECT count(*) FROM site").fetchone()
    assert (served.folder / "state/solar/state.sqlite-wal").exists()


@pytest.mark.parametrize("source", ["file", "credential"])
def test_a_password(tmp_path, broker, source):
    reader, secret = Reader(), tmp_path / "web-password"
    secret.write_text("\ufeffsö: l\r\n", encoding="utf-8")
    keys = 'hosts = "Plant.example"\n' + 'password_file = "web-password"' * (source == "file")
    env = {"CREDENTIALS_DIRECTORY": str(tmp_path)} if source == "credential" else {}
    with Daemon(
        site_file(tmp_path, reader.keys + keys), broker, tmp_path / "state", env=env
    ) as daemon:
        asked = eventually(lambda: (reply := reader.get("/")).status and reply)
        assert (asked.status, asked.headers["Www-Authenticate"][:5]) == (401, "Basic")
        assert reader.get("/api/health", password="sö: l", Host="plant.example").status == 200
        for wrong in ("", "sö", "sö: l "):
            assert reader.get("/api/health", password=wrong).status == 401
        assert reader.get("/", Authorization="Basic ?").status == 401
        secret.write_text("\n")
        assert reader.get("/", password="").status == 503
        secret.write_text("new")
        assert reader.get("/", password="new").status == 200
        for _ in range(GUESSES):
            reader.get("/", password="guess")
        assert reader.get("/", password="new").status == 429
        assert "guess" not in daemon.log


def test_one_guesser_locks_out_nobody_else(tmp_path):
    (tmp_path / "password").write_text("a")
    guard = Guard(WebSection(listen="0.0.0.0", password_file=tmp_path / "password"))
    request = {"HTTP_HOST": "10.0.0.1", "HTTP_AUTHORIZATION": "Basic OmE="}
    for _ in range(GUESSES):
        with suppress(Refusal):
            guard.admit(request | {"REMOTE_ADDR": "10.0.0.2", "HTTP_AUTHORIZATION": "Basic OmI="})
    with pytest.raises(Refusal):
        guard.admit(request | {"REMOTE_ADDR": "10.0.0.2"})
    guard.admit(request | {"REMOTE_ADDR": "10.0.0.3"})


def test_with_no_password_it_is_not_served_beyond_loopback(tmp_path, broker):
    reader = Reader()
    path = site_file(tmp_path, f'[web]\nlisten = "0.0.0.0:{reader.port}"')
    assert "needs a password" in dayahead("check", path).stdout
    with Listener(broker) as bus, Daemon(path, broker, tmp_path / "state"):
        status = bus.json("dayahead/test/status", lambda status: "web" in status.get("alarms", ()))
        assert "web.password_file" in status["alarms"]["web"]
        assert bus.json("dayahead/test/forecast")
        assert reader.get("/").status is None


def test_a_port_that_is_taken_is_an_alarm_until_it_is_free(tmp_path):
    reader = Reader()
    with SimulatedSite(tmp_path, NOON, reader.keys) as site:
        with socket.create_server(("127.0.0.1", reader.port)):
            site.start()
            assert "Stop what has that port" in site.until(lambda: site.alarms().get("web"))
        site.until(lambda: "web" not in site.alarms())
        assert reader.json("/api/sites/test/forecast")["site"] == "test"


def test_nothing_of_it_is_loaded_or_open_unless_asked(tmp_path, broker):
    env = {"PYTHONPROFILEIMPORTTIME": "1"}
    with (
        Listener(broker) as bus,
        Daemon(site_file(tmp_path), broker, tmp_path / "state", env=env) as daemon,
    ):
        bus.json("dayahead/test/status", online)
        assert "dayahead.daemon.service" in daemon.log
        assert not re.search(r"waitress|ModbusTCP|daemon\.(web|modbus)|listening on", daemon.log)


def test_a_site_that_cannot_start_shows_as_stopped_beside_the_others(tmp_path, broker):
    reader = Reader()
    for name, keys in (("good", ""), ("bad", '[mqtt]\nca_file = "missing.pem"\n')):
        (tmp_path / f"{name}.toml").write_text(
            f'[site]\nid = "{name}"\nkind = "wind"\ntimezone = "UTC"\ncapacity_kw = 9\n'
            f"{keys}{reader.keys}"
        )
    with Daemon(tmp_path, broker, tmp_path / "state"):
        eventually(lambda: reader.rows().get("good", {}).get("issued"))
        assert "ca_file" in (first := next(iter(reader.rows().values())))["reason"]
        assert (first["site"], first["state"], first["tomorrow_kwh"]) == ("bad", "stopped", None)
        health = reader.get("/api/health")
        assert (health.status, json.loads(health.body)["state"]) == (503, "stopped")
        assert reader.get("/api/sites/bad/forecast").status == 503


def test_a_forecast_that_is_not_renewed_goes_stale(tmp_path):
    reader = Reader()
    with SimulatedSite(tmp_path, NOON, f'{reader.keys}[daemon]\nclock = "data"') as site:
        site.start()
        site.caught_up()
        site.read(50)
        site.until(lambda: reader.rows()["test"]["state"] == "ok")
        site.set_time(NOON + 3600 + 2 * latest.GRACE_SECONDS + 1800)
        assert (reader.rows()["test"]["state"], reader.get("/api/health").status) == ("stale", 503)
        site.read(50, NOON + 3600)
        site.until(lambda: reader.rows()["test"]["state"] == "ok")


def test_a_loop_that_hangs_counts_as_stopped(monkeypatch):
    held = Latest(make_site())
    assert held.condition(held.edition).freshness == Freshness.STARTING
    monkeypatch.setattr(latest, "HUNG_SECONDS", -1)
    assert held.condition(held.edition).freshness == Freshness.STOPPED


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('[web]\nlisten = "plant.example:80"', "one of this machine's IP addresses"),
        ('[web]\nlisten = "127.0.0.1:70000"', "must be HOST:PORT"),
        ('[web]\nlisten = ":8080"', "must be HOST:PORT"),
        ('[web]\npassword = "secret"', "did you mean password_file"),
        ('[web]\nhosts = ["http://plant"]', "web.hosts"),
    ],
)
def test_mistakes_in_the_site_file(tmp_path, keys, said):
    with pytest.raises(SiteError, match=said):
        load_site(site_file(tmp_path, keys))


def test_the_usual_address_and_the_unit_that_allows_it(tmp_path):
    assert str(load_site(site_file(tmp_path, "[web]")).web.listen) == "127.0.0.1:8080"
    unit = (Path(__file__).parents[2] / "systemd/dayahead.service").read_text()
    assert "RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6\n" in unit
    assert not re.search(r"^(SocketBindDeny|IPAddressDeny|PrivateNetwork)", unit, re.MULTILINE)
