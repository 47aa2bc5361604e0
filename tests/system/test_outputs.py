"""Every output, through mosquitto."""

import json
import re
from datetime import datetime

import numpy as np
import pytest

from dayahead.cli.terminal_plot import plot_forecast
from dayahead.outputs import home_assistant
from tests.support.kinds import make_site_of
from tests.support.processes import Daemon, Mosquitto, eventually, offline, online
from tests.support.sites import at, make_engine, make_site, site_file
from tests.support.wire import Listener, assert_valid, from_sparkplug, to_sparkplug

OUTPUTS = (
    'issue_time = "00:00"\ndays_ahead = 7\n[outputs]\nevcc = true\nemhass = true\nplc = "plc"\n'
    "home_assistant = true\nsolcast = true"
)
OWN = "dayahead/test"


@pytest.fixture(scope="module")
def retained(tmp_path_factory):
    """What a consumer finds that connects after a morning's reading."""
    folder = tmp_path_factory.mktemp("outputs")
    path, reading = site_file(folder, OUTPUTS, 10), {"time": "2024-06-01T09:10:00Z", "power_kw": 40}
    assert_valid(reading, "meter")
    with Mosquitto(folder) as broker:
        with Listener(broker) as bus, Daemon(path, broker, folder / "state", "--clock", "data"):
            bus.json(f"{OWN}/status", online)
            bus.publish(f"{OWN}/meter", reading)
            assert_valid(bus.json(f"{OWN}/status", lambda status: status["mode"]), "status")
        with Listener(broker) as late:
            late.json(f"{OWN}/status", offline)
            yield late


def test_our_own_payloads_keep_to_their_schemas(retained):
    for topic, schema in (
        ("forecast", "forecast"),
        ("forecast/day-ahead", "forecast"),
        ("status", "status"),
    ):
        assert_valid(retained.json(f"{OWN}/{topic}"), schema)


def test_evcc(retained):
    slots, forecast = retained.json(f"{OWN}/evcc"), retained.json(f"{OWN}/forecast")
    assert {at(slot["end"]) - at(slot["start"]) for slot in slots} == {900}
    assert (slots[0]["start"], slots[-1]["end"]) == (
        "2024-06-01T09:00:00Z",
        forecast["valid_until"],
    )
    last_day = sum(slot["value"] for slot in slots[-96:]) / 4000
    assert last_day == pytest.approx(forecast["energy_kwh"]["2024-06-08"], rel=1e-4)


def test_emhass(retained):
    message, forecast = retained.json(f"{OWN}/emhass"), retained.json(f"{OWN}/forecast")
    for key, kw in (
        ("pv_power_forecast", forecast["value"]),
        ("pv_power_forecast_p10", forecast["quantiles"]["q10"]),
    ):
        assert next(iter(message[key])) == "2024-06-01T11:10:00+02:00"
        assert [*message[key].values()] == pytest.approx([*np.multiply(kw, 1000), 0], abs=0.2)


def test_solcasts_shape_holds_each_days_energy(retained):
    state = retained.json(f"{OWN}/home-assistant/state")
    rows = retained.json(f"{OWN}/solcast")["forecasts"]
    assert (rows[0]["period_end"], len(rows)) == ("2024-05-31T22:30:00Z", 8 * 48)
    for place, name in ((0, "today"), (1, "tomorrow"), (7, "day_7")):
        sensor = retained.json(f"homeassistant/sensor/dayahead_test_energy_{name}_kwh/config")
        key = re.search(r"value_json\.(\w+)", sensor["json_attributes_template"])[1]
        detailed = retained.json(sensor["json_attributes_topic"])[key]["detailedForecast"]
        assert detailed[0]["period_start"] == f"2024-06-0{place + 1}T00:00:00+02:00"
        for half_hours in (detailed, rows[48 * place :][:48]):
            assert sum(row["pv_estimate"] for row in half_hours) / 2 == pytest.approx(
                state[f"energy_{name}_kwh"], abs=0.01
            )


def test_plc(retained):
    forecast = retained.json(f"{OWN}/forecast")
    tomorrow = np.array(forecast["value"][-7 * 144 : -6 * 144])

    def number(name):
        return float(retained.payload(f"plc/{name}"))

    assert [number(f"next/{n}") for n in range(8)] == pytest.approx(forecast["value"][:8], abs=1e-3)
    assert number("energy_tomorrow_kwh") == pytest.approx(tomorrow.sum() / 6, abs=0.01)
    assert number("energy_today_kwh") > 1.2 * number("energy_remaining_kwh") > 0
    assert number("peak_tomorrow_kw") == pytest.approx(tomorrow.max(), abs=1e-3)
    assert number("peak_tomorrow_minute") == 10 * tomorrow.argmax()
    assert number("peak_tomorrow_time") == at(forecast["time"][tomorrow.argmax() - 7 * 144])
    assert number("energy_day_7_kwh") == pytest.approx(
        forecast["energy_kwh"]["2024-06-08"], abs=0.01
    )
    # The reading is of 09:10, so the next hour starts five slots on.
    assert number("energy_next_hour_kwh") == pytest.approx(
        np.mean(forecast["value"][5:11]), abs=0.01
    )


def test_home_assistant(retained):
    def configs():
        found = [
            t
            for t in [*retained.received]
            if re.fullmatch(r"homeassistant/sensor/[\w-]+/config", t)
        ]
        return len(found) == 15 and [retained.json(topic) for topic in found]

    sensors = eventually(configs)
    assert len({sensor["unique_id"] for sensor in sensors}) == 15
    for sensor in sensors:
        state = retained.json(sensor["state_topic"])[
            re.search(r"value_json\.(\w+)", sensor["value_template"])[1]
        ]
        if sensor["device_class"] == "timestamp":
            assert datetime.fromisoformat(state).tzinfo
        else:
            assert (sensor["unit_of_measurement"], state > 0) == (
                {"power": "kW", "energy": "kWh"}[sensor["device_class"]],
                True,
            )
        assert retained.json(sensor["availability_topic"])["state"] == "offline"
    attributes = retained.payload(f"{OWN}/home-assistant/attributes")
    assert len(attributes) < 16384
    assert json.loads(attributes)["forecast"][-1]["time"] == "2024-06-08T21:00:00Z"


@pytest.mark.parametrize(("capacity_kw", "whole"), [(5.0, True), (2e4, True), (1e12, False)])
def test_a_weeks_attributes_fit_the_recorder(capacity_kw, whole):
    site = make_site_of("wind", forecast={"days_ahead": 7}).replacing(
        "site", capacity_kw=capacity_kw / 0.77
    )
    engine = make_engine(site)
    engine.jump(at("2024-10-24T00:00+02:00"))
    text = dict(home_assistant.states(engine.forecast()))["dayahead/wind/home-assistant/attributes"]
    assert 10_000 < len(text) < 16_200
    assert (len(json.loads(text)["forecast"]) == 8 * 24 + 1) == whole


def test_a_shorter_horizon_clears_the_plcs_numbers_for_the_dropped_days(broker, tmp_path):
    for days_ahead, minute in ((4, 10), (2, 20)):
        path = site_file(tmp_path, f'days_ahead = {days_ahead}\n[outputs]\nplc = "plc"', 10)
        with (
            Listener(broker) as bus,
            Daemon(path, broker, tmp_path / "state", "--clock", "data") as daemon,
        ):
            bus.json(f"{OWN}/status", online)
            bus.publish(
                f"{OWN}/meter", {"time": (now := f"2024-06-01T09:{minute}:00Z"), "power_kw": 4}
            )
            bus.json(f"{OWN}/status", lambda status, now=now: status.get("time") == now)
            daemon.stop()
    with Listener(broker) as late:
        late.publish("end", 1)
        late.payload("end")
        assert {topic for topic in late.received if "energy_day" in topic} == {
            "plc/energy_day_2_kwh",
            "plc/export/energy_day_2_kwh",
        }


def test_watch_draws_the_week(retained):
    site = make_site()
    drawn = plot_forecast(retained.json(f"{OWN}/forecast"), site.timeline.zone)
    assert re.search(r"Sun 02 +Mon 03 .*Sat 08", drawn)


def test_sparkplug_edge_node(broker, tmp_path):
    path = site_file(
        tmp_path, 'issue_time = "00:00"\ndays_ahead = 3\n[outputs]\nsparkplug = "farm/pv"'
    )
    rebirth = to_sparkplug(
        metrics=[{"name": "Node Control/Rebirth", "type": "Boolean", "value": True}]
    )
    with (
        Listener(broker) as bus,
        Daemon(path, broker, tmp_path / "state", "--clock", "data") as daemon,
    ):

        def received(kind, place):
            return from_sparkplug(bus.payload(f"spBv1.0/farm/{kind}/pv", place))

        birth = received("NBIRTH", 0)
        assert (birth["seq"], birth["metrics"]["bdSeq"]["value"]) == (0, 0)
        assert birth["metrics"]["Node Control/Rebirth"]["value"] is False
        bus.json(f"{OWN}/status", online)
        bus.publish(f"{OWN}/meter", {"time": "2024-06-01T09:00:00Z", "power_kw": 40})
        data, forecast = received("NDATA", 0), bus.json(f"{OWN}/forecast")
        assert data["seq"] == 1
        assert data["metrics"].keys() == birth["metrics"].keys() - {"bdSeq", "Node Control/Rebirth"}
        assert data["metrics"]["Forecast/Energy Day 3"]["value"] == pytest.approx(
            forecast["energy_kwh"]["2024-06-04"], abs=0.01
        )
        assert len(data["metrics"]["Day Ahead/Curve"]["value"]["rows"]) == 24
        curve = data["metrics"]["Forecast/Curve"]["value"]
        assert curve["columns"] == ["time", "value", "q10", "q50", "q90"]
        assert [row[:2] for row in curve["rows"]] == [
            [1000 * at(t), v] for t, v in zip(forecast["time"], forecast["value"], strict=True)
        ]

        bus.publish("spBv1.0/farm/NCMD/pv", rebirth)
        again = received("NBIRTH", 1)
        assert (again["seq"], again["metrics"]["bdSeq"]["value"]) == (0, 0)
        assert again["metrics"]["Forecast/Curve"]["value"] == curve
        daemon.kill()
        daemon.start()
        assert received("NBIRTH", 2)["metrics"]["bdSeq"]["value"] == 1
        daemon.stop()
        deaths = [received("NDEATH", place) for place in (0, 1)]
        assert [(d.get("seq"), d["metrics"]["bdSeq"]["value"]) for d in deaths] == [
            (None, 0),
            (None, 1),
        ]
    with Listener(broker) as late:
        assert json.loads(late.payload(f"{OWN}/status"))["state"] == "offline"
        assert not [topic for topic in late.received if topic.startswith("spBv1.0")]
