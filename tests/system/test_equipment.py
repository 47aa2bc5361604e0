"""Every preset, through mosquitto. One daemon serves a plant for each."""

import json
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from dayahead.site import load_site
from dayahead.store.opening import open_store
from tests.support.processes import Daemon, Mosquitto, dayahead, eventually, online
from tests.support.sites import site_file
from tests.support.wire import Listener, from_sparkplug, to_sparkplug

THEN = int(time.time()) // 10 * 10 - 600
LOCAL = datetime.fromtimestamp(THEN, ZoneInfo("Europe/Berlin"))
LIFTED = ("limit_kw", None, 200)
METRIC = {"name": "pv", "tags": {"unit": "1"}, "fields": {"p": 7500}, "timestamp": THEN}
RPC = {"method": "NotifyStatus", "params": {"ts": THEN + 0.25, "em:0": {"total_act_power": -7500}}}
# The input's keys, its messages, and the readings that they give: series, stamp, value.
CASES = {
    "shelly": (
        'preset = "shelly"\ntopic = "em/#"\nsign = "negative"',
        [
            ("em/events/rpc", {"params": {"ts": THEN, "wifi": {"rssi": -50}}}),
            ("em/events/rpc", RPC),
            ("em/status/em:0", {"id": 0, "total_act_power": -8000}),
        ],
        [("power_kw", THEN, 7.5), ("power_kw", None, 8)],
    ),
    "shelly-counter": (
        'preset = "shelly"\ntopic = "pro/status/emdata:0"\nseries = "energy"\nsign = "negative"',
        [("pro/status/emdata:0", {"total_act": 1, "total_act_ret": 123456})],
        [("energy_kwh", None, 123.456)],
    ),
    "tasmota": (
        'preset = "tasmota"\ntopic = "tele/+/SENSOR"\ntimezone = "Europe/Berlin"',
        [
            (f"tele/{n}/SENSOR", {"Time": f"{LOCAL:%FT%T}", "ENERGY": {"Power": w}})
            for n, w in (("a", 700), ("b", [100, 200]))
        ],
        [("power_kw", THEN, 0.7), ("power_kw", THEN, 0.3)],
    ),
    "opendtu": (
        'preset = "opendtu"\ntopic = "solar"',
        [
            ("solar/11/0/power", "350.5"),
            ("solar/22/status/reachable", "0"),
            ("solar/22/0/power", "99"),
            ("solar/11/status/limit_relative", "60"),
            ("solar/11/status/limit_absolute", "480"),
            ("solar/22/status/limit_absolute", "800"),
        ],
        [("limit_kw", None, 1.28), ("power_kw", None, 0.3505), ("power_kw", None, None)],
    ),
    "victron": (
        'preset = "victron"\ntopic = "N/c0ffee/pvinverter/+/Ac/Power"',
        [
            (f"N/c0ffee/pvinverter/{n}/Ac/Power", p)
            for n, p in enumerate([{"value": 1200}, {"value": None}, ""])
        ],
        [("power_kw", None, 1.2), ("power_kw", None, None), ("power_kw", None, None)],
    ),
    "telegraf": (
        'preset = "telegraf"\ntopic = "tg"\nfield = "pv.p"\nunit = "W"',
        [
            ("tg", METRIC),
            ("tg", {"metrics": [METRIC | {"timestamp": THEN + 10}, METRIC | {"name": "load"}]}),
            ("tg", f"pv,host=x,unit=1 q=1,p=7000i {THEN + 20}000000000"),
        ],
        [("power_kw", THEN, 7.5), ("power_kw", THEN + 10, 7.5), ("power_kw", THEN + 20, 7)],
    ),
    "kepware": (
        'preset = "kepware"\ntopic = "kep"\nfield = "PV.Inv*.P"',
        [
            (
                "kep",
                {
                    "timestamp": 0,
                    "values": [
                        {"id": f"PV.{n}.P", "v": 9, "q": q, "t": THEN * 1000}
                        for n, q in (("Inv1", True), ("Inv2", False), ("Aux", True))
                    ],
                },
            )
        ],
        [("power_kw", THEN, 9), ("power_kw", THEN, None)],
    ),
    "weewx": (
        'preset = "weewx"\ntopic = "weather/loop"',
        [
            (
                "weather/loop",
                {
                    "dateTime": f"{THEN}.0",
                    "outTemp_F": "50.0",
                    "radiation_Wpm2": "640",
                    "windSpeed_mph": "10",
                },
            )
        ],
        [("ghi", THEN, 640), ("temp_air", THEN, 10), ("wind_speed", THEN, 4.4704)],
    ),
    "home-assistant": (
        'preset = "home-assistant"\ntopic = "ha/sensor/+/state"',
        [("ha/sensor/a/state", "2500"), ("ha/sensor/b/state", "unavailable")],
        [("power_kw", None, 2.5), ("power_kw", None, None)],
    ),
    "by-hand": (
        'topic = "scada"\nfield = "u[*].mw"\nunit = "MW"\ntime_field = "at"\ntime_format = '
        '"%d.%m.%Y %H:%M:%S"\nquality_field = "u[*].q"\nquality_good = 0',
        [
            (
                "scada",
                {"at": f"{LOCAL:%d.%m.%Y %T}", "u": [{"mw": 0.02, "q": 0}, {"mw": 0.03, "q": 4}]},
            )
        ],
        [("power_kw", THEN, 20), ("power_kw", THEN, None)],
    ),
    "sparkplug": (
        ('preset = "sparkplug"\ntopic = "spBv1.0/farm/+/edge/#"\nfield = "AC/Power"'),
        [],
        [],
    ),
}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, (keys, _, _) in CASES.items():
        (folder / name).mkdir()
        path = site_file(folder / name, f"[[inputs]]\n{keys}")
        path.write_text(path.read_text().replace('"test"', f'"{name}"'))
    with (
        Mosquitto(folder) as broker,
        Listener(broker) as bus,
        Daemon(folder, broker, folder / "state"),
    ):
        for name in CASES:
            bus.json(f"dayahead/{name}/status", online)
        yield folder, broker, bus


def readings(folder, name):
    with open_store(
        folder / "state" / name, load_site(folder / name / "site.toml"), write=False
    ) as store:
        rows = store.db.execute(
            "SELECT name, time, value FROM readings ORDER BY name, time"
        ).fetchall()
    return [
        (n.partition("@")[0], t if t < THEN + 300 else None, v and round(v, 6)) for n, t, v in rows
    ]


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[1]])
def test_preset(fleet, name):
    folder, _, bus = fleet
    _, messages, expected = CASES[name]
    for message in messages:
        bus.publish(*message)
    # Two limits may fall in different seconds, and then the first is overtaken.
    eventually(lambda: [r for r in readings(folder, name) if r != LIFTED] == expected)


def test_victron_is_kept_alive(fleet):
    assert fleet[2].payload("R/c0ffee/keepalive", 0) == b""


def test_sparkplug_asks_for_a_birth_then_follows_aliases_quality_and_death(fleet):
    folder, _, bus = fleet

    def send(kind, second, **metric):
        metrics = [{"alias": 7, "type": "Int16", "timestamp": 1000 * (THEN + second), **metric}]
        bus.publish(
            f"spBv1.0/farm/{kind}/edge/inverter", to_sparkplug(seq=second // 10, metrics=metrics)
        )

    send("DDATA", 0, value=1)
    request = from_sparkplug(bus.payload("spBv1.0/farm/NCMD/edge"))
    assert request["metrics"]["Node Control/Rebirth"]["value"] is True
    send(
        "DBIRTH",
        10,
        name="AC/Power",
        value=-20,
        properties={"engUnit": {"type": "String", "value": "W"}},
    )
    send("DDATA", 20, value=3000)
    send("DDATA", 30, value=9, properties={"Quality": {"type": "Int32", "value": 500}})
    bus.publish("spBv1.0/farm/NDEATH/edge", to_sparkplug(metrics=[]))
    eventually(lambda: len(readings(folder, "sparkplug")) >= 4)
    found = [reading[1:] for reading in readings(folder, "sparkplug")]
    assert found == [(THEN + 10, -0.02), (THEN + 20, 3), (THEN + 30, None), (None, None)]


def test_check_shows_what_each_topic_decodes_to(broker, tmp_path):
    path = site_file(tmp_path, f"[[inputs]]\n{CASES['tasmota'][0]}")
    with Listener(broker) as bus:
        for message in CASES["tasmota"][1]:
            bus.publish(*message, retain=True)
        bus.publish("dayahead/test/limit", json.dumps(-5), retain=True)
    result = dayahead("check", path, "--broker", broker.address, "--listen", 1.5, check=False)
    assert "power_kw@tele/a/SENSOR = 0.7 at" in result.stdout
    assert "each is a part of it: tele/a/SENSOR, tele/b/SENSOR" in result.stdout
    assert "DROPPED: limit_kw must be 0 or more" in result.stdout
    assert result.returncode == 1
