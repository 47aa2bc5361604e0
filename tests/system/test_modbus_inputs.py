"""Meters and inverters read over Modbus, from another library's server."""

import math
import time
from contextlib import closing, contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dayahead.basics.errors import SiteError
from dayahead.daemon.ingest.clocks import SystemClock
from dayahead.daemon.ingest.devices import Devices
from dayahead.daemon.ingest.intake import Intake
from dayahead.daemon.modbus.points import register_value
from dayahead.daemon.modbus.words import from_words, to_words
from dayahead.facts import Readings
from dayahead.site import load_site
from dayahead.site.ports import ModbusSource
from tests.support.devices import Device, model, sunspec, words
from tests.support.processes import dayahead, eventually
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, make_engine, site_file

NOON, NONE = at("2024-06-01T10:00Z"), -32768


def keys_of(device, source="", more=""):
    keys = f'device = "{device.address}", every_seconds = 0.2{", " * bool(source)}{source}'
    return f"[[inputs]]\nmodbus = {{ {keys} }}\n{more}\n"


@contextmanager
def polling(path):
    """The devices, and a function that gives the next reading to reach the engine."""
    engine = make_engine(site := load_site(path))

    def next_reading():
        eventually(lambda: devices.receive(engine))
        read = [fact.values[-1] for fact in engine.drain() if isinstance(fact, Readings)]
        return read[0] if read else math.nan

    with closing(Devices(Intake(site, SystemClock(engine)))) as devices:
        yield devices, next_reading


ENERGY, IN_WATTS = 'series = "energy"', 'unit = "W"'
HYBRID = sunspec(model(203, W=-1234, W_SF=1), model(103, W=500, W_SF=2))
CASES = {
    "an inverter": (sunspec(model(103, W=12345, W_SF=-1)), "", "", 1.2345),
    "its counter": (sunspec(model(103, WH=4_000_000_000, WH_SF=1)), "", ENERGY, 4e7),
    "floats": (sunspec(model(113, W=51200.5), base=50000), "", "", 51.2005),
    "their counter": (sunspec(model(113, WH=1e6), base=0, end=()), "", ENERGY, 1000),
    "the inverter before its meter": (HYBRID, "", "", 50),
    "the meter by its model": (HYBRID, "model = 203", 'sign = "negative"', 12.34),
    "the grid, from the meter": (HYBRID, "", 'series = "grid_kw"', -12.34),
    "a meter's export": (sunspec(model(203, TotWhExp=7000, TotWhImp=9)), "", ENERGY, 7),
    "a meter of floats": (sunspec(model(213, W=800, TotWhExp=5)), "", "", 0.8),
    "its export": (sunspec(model(213, W=800, TotWhExp=5000)), "", ENERGY, 5),
    "model 701": (sunspec([701, 153, *[0] * 8, 420, *[0] * 105, 2, *[0] * 38]), "", "", 42),
    "no power": (sunspec(model(103, W=NONE, St=4)), "", "", math.nan),
    "no scale factor": (sunspec(model(103, W=5, W_SF=NONE)), "", "", math.nan),
    "no float": (sunspec(model(113, W=math.nan)), "", "", math.nan),
    "no counter": (sunspec(model(103, WH=0)), "", ENERGY, math.nan),
    "asleep": (sunspec(model(103, W=NONE, W_SF=NONE, St=2)), "", "", 0),
    "a register": ({775: words("i", 70001)}, 'register = 775, type = "int32"', IN_WATTS, 70.001),
    "its low word first": (
        {0: words("f", 12.5)[::-1]},
        'register = 0, type = "float32", word_order = "low-first", table = "input"',
        'unit = "kW"\nscale = 2',
        25,
    ),
    "its scale beside it": (
        {7: [300, 2]}, 'register = 7, type = "uint16", scale_register = 8', IN_WATTS, 30,
    ),
    "its scale before it": (
        {7: [2, 0, 300]}, 'register = 8, type = "uint32", scale_register = 7', IN_WATTS, 30,
    ),
    "its scale far off": (
        {7: [300], 500: words("h", -1)},
        'register = 7, type = "int16", scale_register = 500',
        'unit = "kW"',
        30,
    ),
    "not implemented": ({7: [0x8000, 0]}, 'register = 7, type = "int32"', IN_WATTS, math.nan),
    "a maker's own blank": (
        {7: [9999]}, 'register = 7, type = "int16", missing = 9999', IN_WATTS, math.nan,
    ),
    "a thermometer": (
        {7: [68]}, 'register = 7, type = "int16"', 'series = "temp_air"\nunit = "°F"', 20,
    ),
}  # fmt: skip


@pytest.mark.parametrize(("registers", "source", "more", "expected"), CASES.values(), ids=CASES)
def test_what_is_read(tmp_path, registers, source, more, expected):
    with Device({1: registers}) as device:
        path = site_file(tmp_path, keys_of(device, source, more))
        with polling(path) as (devices, next_reading):
            assert next_reading() == pytest.approx(expected, nan_ok=True)
            eventually(lambda: bool(devices.problems()) == math.isnan(expected))


@pytest.mark.parametrize(
    ("registers", "source", "said"),
    [
        ({7: [1]}, "", "no SunSpec map"),
        (sunspec(), "", "no SunSpec model of an inverter or a meter, only 1"),
        (sunspec(model(103)), "model = 203", "no SunSpec model 203, only 1, 103"),
        (
            {7: [1]},
            'register = 7, type = "int32"',
            "unit 1 refuses register 7: illegal data address",
        ),
    ],
)
def test_a_device_that_lacks_it_is_named_at_once(tmp_path, registers, source, said):
    with Device({1: registers}) as device:
        keys = keys_of(device, source, IN_WATTS * ("register" in source))
        with polling(site_file(tmp_path, keys)) as (devices, _):
            assert said in eventually(lambda: devices.problems(math.inf))[0]


def test_timeouts_a_restart_and_models_that_move(tmp_path):
    with Device({1: sunspec(model(103, W=1000))}) as device:
        path = site_file(tmp_path, keys_of(device, "timeout_seconds = 1"))
        with polling(path) as (devices, next_reading):
            assert next_reading() == 1
            device.delay_seconds = 2
            eventually(lambda: math.isnan(next_reading()))
            assert "gives no answer in 1 s" in devices.problems()[0]
            device.delay_seconds = 0
            assert next_reading() == 1
            device.stop()
            eventually(lambda: "can't connect" in str(devices.problems()))
            device.start()
            eventually(lambda: next_reading() == 1)
            device.stop()
            device.units = {1: sunspec(model(203, W=9000), model(113, W=2000))}
            device.start()
            seen = []
            eventually(lambda: seen.append(next_reading()) or seen[-1] == 2)
            assert all(kw in (1, 2) or math.isnan(kw) for kw in seen)


def test_inverters_behind_one_gateway_are_summed_and_a_lost_one_is_an_alarm(tmp_path, broker):
    units = {1: sunspec(model(103, W=20000)), 2: sunspec(model(113, W=30000))}
    with Device(units) as device:
        keys = "".join(keys_of(device, f'unit_id = {n}, name = "inverter {n}"') for n in units)
        with SimulatedSite(tmp_path, NOON, keys, path=site_file(tmp_path, keys, 5)) as site:
            site.start()
            for _ in range(12):
                taken = site.caught_up()["inputs"]["meter"]["accepted"]
                site.set_time(site.now + 60)
                site.until(lambda: site.status()["inputs"]["meter"]["accepted"] > taken)  # noqa: B023
            site.stop()
            assert {*site.exported().values()} == {50}
            assert device.connections == 1
            shown = dayahead("check", site.path, "--broker", broker.address, "--listen", 1).stdout
            assert "modbus/inverter 2 = 30" in shown
            device.stop()
            site.start()
            alarm = site.until(lambda: site.alarms().get("modbus_input"), 7200)
            assert f"modbus/inverter 1: can't connect to {device.address}" in alarm
            # At night, that is what inverters do.
            site.live_until(NOON + 11 * 3600)
            site.until(lambda: "modbus_input" not in site.alarms())
            device.start()


def test_a_load_is_read_from_the_meter_and_its_import(tmp_path):
    with Device(
        {1: sunspec(model(103, WH=100_000), model(203, TotWhExp=9, TotWhImp=7000))}
    ) as device:
        site = '[site]\nid = "house"\nkind = "load"\ntimezone = "UTC"\n'
        (tmp_path / "load.toml").write_text(site + keys_of(device, more=ENERGY))
        with polling(tmp_path / "load.toml") as (_, next_reading):
            assert next_reading() == 7


@pytest.mark.parametrize("series", ["limit", "availability"])
def test_a_lost_device_lifts_no_limit_and_is_an_alarm_at_night_too(tmp_path, series):
    with Device({1: {7: [50]}}) as device:
        keys = keys_of(device, 'register = 7, type = "uint16"', f'series = "{series}"\nunit = "%"')
        with SimulatedSite(tmp_path, NOON + 12 * 3600, keys) as site:
            site.start()
            site.until(lambda: site.status().get("inputs", {}).get(series, {}).get("accepted"))
            site.live_until(site.now + 60)
            told = site.status()["plant"]
            assert (told["limit_kw"], told["available"]) == (
                (50, 1) if series == "limit" else (None, 0.5)
            )
            device.stop()
            site.until(lambda: "modbus_input" in site.alarms(), 3000)
            time.sleep(1)  # some more failures
            site.live_until(site.now + 60)
            assert site.status()["plant"] == told
            device.start()


def test_a_scale_factor_that_changes_between_two_reads_gives_no_value():
    source = ModbusSource.model_validate(
        {"device": "inverter", "register": 7, "type": "int16", "scale_register": 500}
    )
    answers = iter([[0], [300], [1]])
    assert math.isnan(register_value(lambda *_: next(answers), source))


@given(st.integers(-(2**63), 2**63 - 1), st.sampled_from(["high-first", "low-first"]))
def test_words_give_their_number_back(number, order):
    assert from_words([*to_words(number, "int64", order), 7], "int64", order) == number


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('series = "power"', "needs either topic or modbus"),
        ('topic = "a"\nmodbus = { device = "a" }', "needs either topic or modbus"),
        ('modbus = { device = "a" }\nfield = "b"', "field is for a topic"),
        ('modbus = { device = "a" }\nunit = "kW"', "SunSpec has its own units"),
        ('modbus = { device = "a" }\nseries = "ghi"', "give a register"),
        ('modbus = { device = "a", register = 1 }', "needs a type"),
        ('modbus = { device = "a", register = 1, type = "int16" }', "needs a unit: kW, W, MW"),
        ('modbus = { device = "a", type = "int16" }', "type needs register"),
        ('modbus = { device = "tcp://a" }', "must be HOST:PORT"),
        ('modbus = { device = "a" }\n[[inputs]]\nmodbus = { device = "a:502" }', "two inputs read"),
        ('modbus = { device = "a" }\n[daemon]\nclock = "data"', "has no stamp"),
    ],
)
def test_mistakes_in_the_site_file(tmp_path, keys, said):
    with pytest.raises(SiteError, match=said):
        load_site(site_file(tmp_path, f"[[inputs]]\n{keys}"))
