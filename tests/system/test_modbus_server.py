"""The register map, as mbpoll reads it from the real daemon."""

import math
import re
import runpy
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from dayahead.basics.errors import SiteError
from dayahead.daemon.latest import GRACE_SECONDS
from dayahead.daemon.modbus.registers import ALARM_WORDS, BLOCKS
from dayahead.daemon.modbus.server import MOST_CONNECTIONS, _Unit
from dayahead.daemon.sinks.attached import SINKS
from dayahead.outputs.alarms import WHAT_TO_DO
from dayahead.site import load_site
from dayahead_trainer.demo.broker import HOST, free_port
from tests.support.processes import Daemon, eventually
from tests.support.simulated import SimulatedSite, in_the_background
from tests.support.sites import at, site_file
from tests.support.wire import Listener

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/connect/modbus.md").read_text()
NOON = at("2024-06-01T10:00Z")


def mbpoll(port, address, count=1, form="4", unit=1, *more, high_first=True):
    """The numbers read, or what it said of a failure."""
    command = ["mbpoll", "-1", "-0", "-o", "10", "-p", port, "-a", unit, "-t", form, "-r", address]
    command += ["-B"] * high_first + ([HOST, *more] if more else ["-c", count, HOST])
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=30)
    found = re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)
    return done.stderr if done.returncode else [*map(float, found)]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A plant with an export limit, as unit 1; and the same with its words reversed, as unit 2."""
    folder, port = tmp_path_factory.mktemp("modbus"), free_port()
    keys = f'[outputs]\nplc = true\nplc_slots = 24\n[modbus]\nlisten = "{HOST}:{port}"\n'
    text = site_file(folder, f"days_ahead = 2\n{keys}", 15).read_text()
    text = text.replace("[forecast]", "export_limit_kw = 40\n[forecast]")
    (folder / "site.toml").write_text(text)
    other = text.replace('"test"', '"other"') + 'unit_id = 2\nword_order = "low-first"'
    (folder / "other.toml").write_text(other)
    (folder / "same.toml").write_text(other.replace('"other"', '"same"'))
    with SimulatedSite(folder, NOON, path=folder / "site.toml") as site:
        site.start(folder)
        site.state /= "test"
        site.until(lambda: site.day_aheads)
        site.until(lambda: mbpoll(port, 0) == mbpoll(port, 0, unit=2) == [1])
        site.until(lambda: site.bus.latest("dayahead/same/status").get("alarms"))
        site.port = port
        yield site


def test_the_plcs_numbers_are_where_the_manual_says(plant):
    rows = re.findall(r"^\| (\d+) \| (\d+) \| `(\w+)` \| (\w+) \|", MANUAL, re.MULTILINE)
    assert len(rows) == 11
    for *addresses, name, form in rows:
        for address, folder in zip(addresses, ("", "export/"), strict=True):
            sent = float(plant.bus.payload(f"dayahead/test/plc/{folder}{name}"))
            read = mbpoll(plant.port, address, form="3:float" if form == "float32" else "3:int")
            assert read == [pytest.approx(sent, rel=1e-5 if form == "float32" else 0)], name
    sent = [float(plant.bus.payload(f"dayahead/test/plc/export/next/{n}")) for n in range(24)]
    assert mbpoll(plant.port, 472, 24, "4:float") == pytest.approx(sent, abs=1e-3)
    assert max(sent) == 40
    later = float(plant.bus.payload("dayahead/test/plc/energy_day_2_kwh"))
    assert mbpoll(plant.port, 224, 1, "4:float") == [pytest.approx(later, rel=1e-5)]
    assert math.isnan(mbpoll(plant.port, 232, 1, "4:float")[0])


def test_the_curves(plant):
    payloads = {1000: "forecast", 2000: "day_ahead"}
    for start, key in payloads.items():
        sent = plant.bus.json(plant.topics[key])
        first = sent["time"].index("2024-06-01T22:00:00Z")
        assert mbpoll(plant.port, start + 2, 1, "4:int") == [at("2024-06-01T22:00Z")]
        assert mbpoll(plant.port, start + 4, 2) == [15, 96]
        halves = (mbpoll(plant.port, start + 6 + half, 48, "4:float") for half in (0, 96))
        read = [kw for half in halves for kw in half]
        assert read == pytest.approx(sent["expected_export"][first:][:96], abs=1e-3)
    # Nothing was issued yesterday.
    assert mbpoll(plant.port, 3005) == [0]
    assert math.isnan(mbpoll(plant.port, 3006, 1, "4:float")[0])


def test_word_order_and_units(plant):
    usual = mbpoll(plant.port, 202, 3, "4:float")
    assert mbpoll(plant.port, 202, 3, "4:float", 2, high_first=False) == usual
    assert mbpoll(plant.port, 202, 3, "4:float", 2) != usual
    assert "Gateway path" in mbpoll(plant.port, 0, unit=9)
    status = plant.bus.json("dayahead/same/status", lambda s: "modbus" in s.get("alarms", ()))
    assert "other is unit 2" in status["alarms"]["modbus"]


def test_nothing_can_be_written_and_no_read_crosses_a_block(plant):
    before = mbpoll(plant.port, 202, 10)
    for form, values in (("4", [7]), ("4", [7, 8]), ("0", [1]), ("0", [1, 1])):
        assert "Illegal function" in mbpoll(plant.port, 202, 1, form, 1, *values)
    assert mbpoll(plant.port, 202, 10) == before
    for address, count in ((100, 1), (319, 2), (65535, 1)):
        assert "Illegal data address" in mbpoll(plant.port, address, count)


def test_the_heartbeat_and_an_alarm(plant):
    first = mbpoll(plant.port, 2)
    eventually(lambda: mbpoll(plant.port, 2) > first)
    assert mbpoll(plant.port, 3, 5) == [0] * 5
    plant.publish("limit", "nonsense")
    plant.until(lambda: mbpoll(plant.port, 3, 5) == [1, 1 << 3, 0, 0, 0])
    assert mbpoll(plant.port, 0, 5, "1") == [0, 0, 0, 1, 0]


def test_idle_and_garbled_clients_lock_nobody_out(plant):
    with ExitStack() as stack:
        for place in range(2 * MOST_CONNECTIONS):
            client = stack.enter_context(socket.create_connection((HOST, plant.port), timeout=10))
            client.sendall([b"", b"\0\1\0\0\0\6\1", b"GET / HTTP/1.1\r\n\r\n"][place % 3])
        assert mbpoll(plant.port, 0) == [1]
        threads = len([*Path(f"/proc/{plant.daemon.pid}/task").iterdir()])
        assert threads < MOST_CONNECTIONS + 8
    assert "Traceback" not in plant.log


def test_one_read_is_of_one_forecast_and_a_stale_one_is_marked(tmp_path):
    port, reads = free_port(), []

    def read():
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 255, 3, 200, 120))
        reads.append(answers.read(249)[9:])

    with SimulatedSite(
        tmp_path, NOON, f'[modbus]\nlisten = {port}\n[daemon]\nclock = "data"'
    ) as site:
        site.start()
        site.caught_up()
        assert mbpoll(port, 0) == [0]
        with socket.create_connection((HOST, port), timeout=10) as client:
            answers = client.makefile("rb")
            with in_the_background(read, 0):
                for hour in range(8):
                    site.read(60 - 7 * hour, NOON + 3600 * hour)
                    site.until(lambda: mbpoll(port, 10, 1, "4:int") == [NOON + 3600 * hour])  # noqa: B023
        # Whatever came with one sequence number was the same each time.
        assert len({each[2:] for each in reads}) == len({each[2:4] for each in reads}) >= 5
        fresh = mbpoll(port, 200, 4)
        site.set_time(site.now + 3600 + GRACE_SECONDS + 1)
        assert (fresh[0], mbpoll(port, 200, 4)) == (1, [2, *fresh[1:]])


def test_without_the_extra_the_forecast_goes_on(tmp_path, broker):
    keys = f"[modbus]\nlisten = {free_port()}\n"
    keys += f'[[inputs]]\nmodbus = {{ device = "{HOST}:{free_port()}" }}'
    (tmp_path / "pyModbusTCP.py").write_text("raise ModuleNotFoundError(name='pyModbusTCP')")
    start = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import dayahead.cli as c; c.main()"
    launcher = [sys.executable, "-c", start]
    with (
        Listener(broker) as bus,
        Daemon(site_file(tmp_path, keys), broker, tmp_path / "s", launcher=launcher),
    ):
        alarms = bus.json("dayahead/test/status", lambda s: "modbus" in s.get("alarms", ()))[
            "alarms"
        ]
        assert all('pip install ".[modbus]"' in alarms[name] for name in ("modbus", "modbus_input"))
        assert bus.json("dayahead/test/forecast")


def test_beyond_loopback_only_the_clients_named_may_read(tmp_path):
    with pytest.raises(SiteError, match="needs clients"):
        load_site(site_file(tmp_path, '[modbus]\nlisten = "0.0.0.0"'))
    keys = '[modbus]\nlisten = "0.0.0.0"\nclients = ["10.0.0.7", "10.0.1.0/24"]'
    unit = _Unit("test", load_site(site_file(tmp_path, keys)).modbus, None)
    asking = ["10.0.0.7", "10.0.1.200", "127.0.0.1", "10.0.0.8", "fd00::1"]
    assert [*map(unit.admits, asking)] == [True, True, True, False, False]


def test_the_manuals_map_is_made_from_the_code():
    assert (
        runpy.run_path(str(ROOT / "scripts/write-schemas"))["with_register_map"](MANUAL) == MANUAL
    )
    assert [(each.start, len(each.addresses)) for each in BLOCKS] == [
        (0, 15), (200, 120), (400, 120), (1000, 606), (2000, 606), (3000, 606),
    ]  # fmt: skip


def test_every_alarm_has_a_bit_and_the_manuals_advice():
    rows = re.findall(
        r"^\| \[(`.+?)\]\(.+?\) \| .+? \| (.+) \|$", (ROOT / "docs/run/alarms.md").read_text(), re.M
    )
    advice = {name: text for names, text in rows for name in re.findall(r"`(\w+)`", names)}
    assert advice == {name: WHAT_TO_DO[name] for name in advice}
    assert {*advice, *SINKS} == {*WHAT_TO_DO}
    assert len(WHAT_TO_DO) <= 16 * ALARM_WORDS
