"""Each make's traps, on a system clock that the test moves."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.series import SeriesKey
from dayahead.basics.timeline import HOUR, MINUTE
from dayahead.daemon.health.alarms import Watch
from dayahead.daemon.ingest.clocks import SystemClock
from dayahead.decode.equipment import mapper_for
from dayahead.facts import LIMIT, METER
from dayahead.site import Site
from tests.support.ingest import IntakeOf
from tests.support.sites import BERLIN, at, day, make_engine
from tests.support.wire import from_sparkplug, to_sparkplug

TEN, TODAY = at("2026-06-01T08:00Z"), day("2026-06-01")
NODE = {"preset": "sparkplug", "topic": "spBv1.0/farm/+/edge/#", "field": "Power"}


class Wired:
    def __init__(self, monkeypatch, *inputs):
        self.now = TEN
        for name in ("time", "monotonic"):
            monkeypatch.setattr(time, name, lambda: self.now)
        plant = {"id": "test", "capacity_kw": 2.0, **BERLIN}
        self.engine = make_engine(Site.model_validate({"site": plant, "inputs": inputs}))
        self.intake = IntakeOf(self.engine, SystemClock(self.engine))
        self.mapper, self.refused = self.intake.mappers[0], ()
        self.engine.jump(TEN)

    def send(self, topic, payload, old=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.intake.send(topic, payload.encode() if isinstance(payload, str) else payload, old)
        assert not self.intake.rejected, self.intake.last_rejection

    def greet(self):
        """As the retained message does that the will replaces."""
        for will in self.mapper.wills:
            self.send(will.replace("+", "pv"), "online", old=True)

    def wait(self, seconds, each_minute=lambda: None):
        for _ in range(seconds // MINUTE):
            self.now += MINUTE
            each_minute()
            self.intake.repeat_held_values(self.engine, self.refused)

    def means(self, name=METER, start=TEN):
        slots = np.arange(start, self.now, 900).astype(int)
        day = self.engine.timeline.day_of(start)
        means, of_day = (
            self.engine.memory.plant_day(day, self.now).means,
            self.engine.timeline.slots(day),
        )
        return means[name][np.isin(of_day, slots)] if name in means else slots * np.nan

    def values(self):
        streams = self.engine.memory.streams
        return [v for name in streams.metered() for v in streams[name].between(0, np.inf)[1]]

    def spark(self, kind, seq, *metrics, device=""):
        self.now += 10
        self.send(f"spBv1.0/farm/{kind}/edge{device}", to_sparkplug(seq=seq, metrics=metrics))


@pytest.fixture
def wired(monkeypatch):
    return lambda **keys: Wired(monkeypatch, keys)


def metric(value, name=None, alias=None, **more):
    named = {key: v for key, v in (("name", name), ("alias", alias)) if v is not None}
    return {"type": "Double", "value": value, **named, **more}


def tag(name, value):
    return {"values": [{"id": name, "v": value, "q": True}]}


# The input's keys, its message of 800 W, and its will.
STEADY = {
    "shelly": (
        {"preset": "shelly", "topic": "+/status/em1:0"},
        lambda: ("pv/status/em1:0", {"act_power": 800}),
        lambda: ("pv/online", "false"),
    ),
    "shelly, all of its topics": (
        {"preset": "shelly", "topic": "pv/#"},
        lambda: ("pv/status/em1:0", {"act_power": 800}),
        lambda: ("pv/online", "false"),
    ),
    "kepware": (
        {"preset": "kepware", "topic": "kep", "field": "P", "unit": "W", "will_topic": "kep-will"},
        lambda: ("kep", tag("P", 800)),
        lambda: ("kep-will", "Server is shutting down."),
    ),
    "home assistant": (
        {"preset": "home-assistant", "topic": "ha/sensor/pv/state"},
        lambda: ("ha/sensor/pv/state", "800"),
        lambda: ("homeassistant/status", "offline"),
    ),
    "sparkplug": (
        NODE,
        lambda: ("spBv1.0/farm/NBIRTH/edge", to_sparkplug(seq=0, metrics=[metric(0.8, "Power")])),
        lambda: ("spBv1.0/farm/NDEATH/edge", to_sparkplug(metrics=[])),
    ),
    "by hand": (
        {"topic": "plc/kw", "will_topic": "plc/state"},
        lambda: ("plc/kw", "0.8"),
        lambda: ("plc/state", "0"),
    ),
}


@pytest.mark.parametrize("sender", STEADY)
def test_a_steady_value_holds_while_its_sender_lives_and_no_longer(wired, sender):
    keys, message, will = STEADY[sender]
    site = wired(**keys)
    site.greet()
    site.send(*message())
    site.wait(4 * HOUR)
    site.send(*will())
    site.wait(2 * HOUR)
    assert_allclose(site.means(), [0.8] * 16 + [np.nan] * 8)


@pytest.mark.parametrize("sender", STEADY)
@pytest.mark.parametrize("doubt", ["we reconnected", "its will is refused us"])
def test_it_does_not_hold_where_a_will_may_have_gone_unheard(wired, sender, doubt):
    keys, message, _ = STEADY[sender]
    site = wired(**keys)
    site.greet()
    site.send(*message())
    if doubt == "we reconnected":
        site.intake.connected()
    else:
        site.refused = site.mapper.signs_of_life()
    site.wait(4 * HOUR)
    assert np.isnan(site.means()[2:]).all()


def test_one_shellys_will_leaves_the_other_standing(wired):
    site = wired(preset="shelly", topic="+/status/em1:0")
    for name in ("pv", "pv2"):
        site.send(f"{name}/status/em1:0", {"act_power": 400})
    site.send("pv/online", "false")
    site.send("pv2/online", "true")
    site.wait(HOUR)
    streams = site.engine.memory.streams
    assert [streams[SeriesKey(METER, part=f"{n}/em1:0")].newest() for n in ("pv", "pv2")] == [
        TEN,
        TEN + HOUR,
    ]


def test_a_gateway_with_no_will_lives_while_its_other_tags_change(wired):
    site = wired(preset="kepware", topic="kep", field="P")
    site.send("kep", tag("P", 0.8))
    site.wait(2 * HOUR, lambda: site.send("kep", tag("Volts", 230)))
    site.wait(HOUR)
    assert_allclose(site.means(), [0.8] * 8 + [np.nan] * 4)


def test_victron_is_asked_for_its_values_and_seldom_for_all(wired):
    site, sent = wired(preset="victron", topic="N/c0ffee/pvinverter/+/Ac/Power"), []

    def listen(answering):
        site.mapper.prompt()
        sent.extend(site.mapper.outbox)
        site.mapper.outbox.clear()
        if answering:
            site.send("N/c0ffee/pvinverter/20/Ac/Power", {"value": 800})

    site.wait(20 * MINUTE, lambda: listen(answering=True))
    keepalives = [payload for topic, payload in sent if topic == "R/c0ffee/keepalive"]
    assert keepalives[0] == b""
    assert [*map(json.loads, keepalives[1:])] == [
        {"keepalive-options": ["suppress-republish"]}
    ] * 19
    assert sent.count(("R/c0ffee/pvinverter/20/Ac/Power", b"")) == 19
    site.wait(15 * MINUTE, lambda: listen(answering=False))
    assert sent.count(("R/c0ffee/keepalive", b"")) == 2


@pytest.mark.parametrize("missed", ["a gap in seq", "our own reconnection"])
def test_after_a_missed_birth_an_old_alias_is_not_believed(wired, missed):
    site = wired(**NODE)
    site.spark("NBIRTH", 254, metric(1.0, "Power", 1), metric(400, "Volts", 2))
    site.spark("DDATA", 255, device="/other")
    site.spark("NDATA", 0, metric(1.1, alias=1))
    site.mapper.outbox.clear()
    site.now += MINUTE
    if missed == "our own reconnection":
        site.intake.connected()
    site.spark("NDATA", 3 if missed == "a gap in seq" else 1, metric(403, alias=1))
    (topic, request), *_ = site.mapper.outbox
    assert topic == "spBv1.0/farm/NCMD/edge"
    assert from_sparkplug(request)["metrics"]["Node Control/Rebirth"]["value"] is True
    site.spark("NBIRTH", 0, metric(400, "Volts", 1), metric(1.2, "Power", 2))
    site.spark("NDATA", 1, metric(403, alias=1), metric(1.3, alias=2))
    assert [value for value in site.values() if value == value] == [1.0, 1.1, 1.2, 1.3]


def test_a_templates_members_are_read_by_their_path(wired):
    def template(members, definition=False, **named):
        value = {"metrics": members, "isDefinition": definition, "templateRef": "Inverter"}
        return {"type": "Template", "value": value, **named}

    site = wired(**NODE | {"field": "*/AC/Power"})
    watts = {"properties": {"engUnit": {"type": "String", "value": "W"}}}
    members = [template([metric(420, "Power", **watts), metric(403, "Volts")], name="AC")]
    site.spark("NBIRTH", 0, template(members, definition=True, name="Inverter"))
    site.spark("DBIRTH", 1, template(members, name="Inverter1", alias=5), device="/roof")
    changed = template([template([metric(500, "Power")], name="AC")], alias=5)
    site.spark("DDATA", 2, changed, device="/roof")
    assert site.values() == [0.42, 0.5]


@pytest.mark.parametrize("topic", ["solar", "solar/ac/power"])
def test_opendtus_limit_is_in_watts_of_its_inverters(wired, topic):
    site = wired(preset="opendtu", topic=topic)

    def report(percent):
        site.send("solar/116180000001/status/limit_relative", str(percent))
        site.send("solar/116180000001/status/limit_absolute", str(16 * percent))
        site.send("solar/116180000001/0/power", "800")
        site.send("solar/ac/power", "800")

    report(50)
    site.wait(15 * MINUTE, lambda: report(50 if site.now < TEN + 900 else 100))
    site.wait(15 * MINUTE, lambda: report(100))
    assert_allclose(site.means(), 0.8)
    assert site.means(LIMIT)[0] == pytest.approx(0.8)
    held = site.engine.memory.cleaned(TODAY, site.now).held
    assert np.isfinite(held[40:42]).tolist() == [True, False]


def test_opendtus_total_is_missing_while_it_is_not_valid(wired):
    site = wired(preset="opendtu", topic="solar/ac/power")
    for valid, watts in ((1, 700), (0, 300), (1, 900)):
        site.now += 10
        site.send("solar/ac/is_valid", str(valid))
        site.send("solar/ac/power", str(watts))
    assert_allclose(site.values(), [0.7, np.nan, 0.9])


@pytest.mark.parametrize("offset", [1, 2, 0, -7, 5.75])
def test_a_tasmotas_zone_is_read_off_its_live_messages(wired, offset):
    site = wired(preset="tasmota", topic="tele/pv/SENSOR")
    for ago, old in ((20, False), (1000, True)):
        local = datetime.fromtimestamp(TEN - ago + offset * HOUR, UTC)
        site.send("tele/pv/SENSOR", {"Time": f"{local:%FT%T}", "ENERGY": {"Power": 600}}, old)
    times, _ = site.engine.memory.streams[SeriesKey(METER, part="tele/pv/SENSOR")].between(
        0, np.inf
    )
    assert times.tolist() == [TEN - 1000, TEN - 20]


@pytest.mark.parametrize(("keys", "meant"), [({}, "11:00"), ({"timezone": "UTC"}, "12:00")])
def test_with_nothing_to_go_by_a_tasmota_is_at_utc_plus_one(wired, keys, meant):
    site = wired(preset="tasmota", topic="tele/pv/SENSOR", **keys).engine.site
    payload = b'{"Time": "2026-06-01T12:00:00", "ENERGY": {"Power": 600}}'
    (sample,) = mapper_for(site.inputs[0], site).decoded("tele/pv/SENSOR", payload, None)
    assert sample.time == at(f"2026-06-01T{meant}Z")


@pytest.mark.parametrize("key", ["interval_minute", "interval"])
def test_a_weewx_archive_record_is_the_mean_of_the_minutes_before(wired, key):
    site = wired(preset="weewx", topic="weather/loop")
    site.send("weather/loop", {"dateTime": str(TEN), key: "30.0", "radiation_Wpm2": "640.0"})
    site.wait(30 * MINUTE)
    assert_allclose(site.means("ghi", TEN - 2700), [np.nan, 640, 640, np.nan, np.nan])


@pytest.mark.parametrize("sender", ["shelly", "home assistant"])
def test_a_will_that_has_never_been_heard_of_proves_nothing(wired, sender):
    keys, message, _ = STEADY[sender]
    site = wired(**keys)
    site.send(*message())
    site.wait(4 * HOUR)
    assert np.isnan(site.means()[2:]).all()


@pytest.mark.parametrize("how", ["queued", "stamped earlier", "after our clock went back"])
def test_a_change_ends_the_value_before_it_however_it_comes(wired, monkeypatch, how):
    site = wired(topic="plc", will_topic="plc-will")
    site.wait(HOUR)
    stamped = how != "after our clock went back"
    site.send("plc", {"power_kw": 0.8} | ({"time": site.now} if stamped else {}))
    site.now += 10
    if not stamped:
        monkeypatch.setattr(time, "time", lambda: site.now - 90)
        site.intake.tick(settled=False)
    stamp = {"time": site.now - 60 * (how == "stamped earlier")} if stamped else {}
    site.send("plc", {"power_kw": 0.1} | stamp, old=how == "queued")
    site.wait(3 * HOUR)
    assert not (site.means()[8:] > 0.2).any()


def test_a_rebirth_that_answers_our_reconnection_is_held(wired):
    site = wired(**NODE)
    site.intake.connected()
    birth = to_sparkplug(seq=0, timestamp=1000 * int(TEN), metrics=[metric(0.8, "Power")])
    site.send("spBv1.0/farm/NBIRTH/edge", birth, old=True)
    site.wait(3 * HOUR)
    assert_allclose(site.means(), 0.8)


def test_one_of_two_opendtu_tables_does_not_limit_the_whole_plant(monkeypatch):
    serials = ("116180000001", "116180000002")
    site = Wired(monkeypatch, *({"preset": "opendtu", "topic": f"solar/{s}"} for s in serials))
    for leaf, value in (("limit_relative", "50"), ("limit_absolute", "400")):
        site.send(f"solar/{serials[0]}/status/{leaf}", value)
    assert SeriesKey(LIMIT) not in site.engine.memory.streams


@pytest.mark.parametrize("old", [False, True])
def test_a_tasmota_in_the_sites_zone_may_be_some_minutes_off(wired, old):
    site = wired(preset="tasmota", topic="tele/pv/SENSOR")
    site.send("tele/pv/SENSOR", {"Time": "2026-06-01T09:55:00", "ENERGY": {"Power": 600}}, old)
    assert site.engine.memory.streams.newest(site.engine.memory.streams) == TEN - 300


@pytest.mark.parametrize("kettle_w", [0, 2000])
def test_a_kettle_that_a_wildcard_caught_is_named(wired, kettle_w):
    site = wired(preset="tasmota", topic="tele/+/SENSOR")
    site.now += 13 * HOUR

    def report():
        for name, watts in (("pv", 0), ("kettle", kettle_w * (site.now % HOUR < 200))):
            site.send(f"tele/{name}/SENSOR", {"ENERGY": {"Power": watts}})

    site.wait(2 * HOUR, report)
    site.engine.jump(site.now)
    alarms = Watch().alarms(site.engine, None, site.intake.meter_log)
    assert ("tele/kettle/SENSOR shows power" in alarms.get("setup", "")) == bool(kettle_w)
