"""Four series in one daemon, with a neighbour and two weather sources, through mosquitto."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from dayahead.basics.timeline import iso_time
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from tests.support.kinds import make_history_of
from tests.support.processes import Daemon, dayahead, online
from tests.support.sites import day, make_engine, make_history, run_days
from tests.support.wire import Listener, assert_valid

FIRST = day("2024-05-01")
KEYS = {
    "pv": 'latitude = 52.5\nlongitude = 13.4\ncapacity_kw = 9000\n[[neighbours]]\nid = "barn"',
    "wind": "capacity_kw = 100",
    "price": 'unit = "EUR/MWh"',
    "load": '[net]\ngeneration = ["pv", "wind"]\nprice = "price"\n[outputs]\nemhass = true',
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sites").mkdir()
    for kind, keys in KEYS.items():
        text = (
            f"[forecast]\nstep_minutes = 60\ndays_ahead = {3 if kind == 'wind' else 4}\n"
            f'[site]\nid = "{kind}"\nkind = "{kind}"\ntimezone = '
            f'"Europe/Berlin"\n{keys}'
        )
        (tmp_path / f"sites/{kind}.toml").write_text(text)
    return tmp_path / "sites"


def test_each_gives_the_backtests_forecast_and_the_net_stays_frozen(folder, broker, tmp_path):
    sites = {kind: load_site(folder / f"{kind}.toml") for kind in KEYS}
    timeline, expected = sites["load"].timeline, {}
    with (
        Listener(broker) as bus,
        Daemon(folder, broker, tmp_path / "state", "--clock", "data") as daemon,
    ):
        for kind, site in sites.items():
            history = (make_history if kind == "pv" else make_history_of)(site, "2024-05-01", 5)
            history = replace(history, runs=history.runs[kind == "pv" :])
            # A price's clock reaches the issue time when the next day's first price comes.
            end = (
                timeline.day_start(FIRST + 4) + 1
                if kind == "price"
                else timeline.issue_moment(FIRST + 3) + 1
            )
            with closing(ReplayedPlant(site, broker.host, broker.port)) as plant:
                plant.wait_for("status", online)
                plant.replay(history, timeline.day_start(FIRST), end)
            expected[kind] = json.loads(
                run_days(make_engine(site), history, FIRST, 4)[-1].day_ahead_payload()
            )
            received = bus.json(
                f"dayahead/{kind}/forecast/day-ahead",
                lambda m, k=kind: m["issued"] == expected[k]["issued"],
            )
            assert received["value"] == pytest.approx(
                expected[kind]["value"], rel=0.02 if kind == "price" else 1e-9
            )

        net = bus.json(
            "dayahead/load/net/day-ahead", lambda m: m["time"] == expected["load"]["time"]
        )
        assert_valid(net, "net")
        rolling = bus.json("dayahead/load/net", lambda m: "2024-05-03" not in m["days"])
        assert_valid(rolling, "net")
        assert list(rolling["days"]) == [f"2024-05-0{n}" for n in (4, 5, 6, 7)]
        assert len(rolling["time"]) == len(rolling["quantiles"]["q90"]) >= 3 * 24
        assert "since wind has days_ahead = 3" in daemon.log
        medians = (
            np.subtract(expected["load"]["value"], expected["pv"]["value"])
            - expected["wind"]["value"]
        )
        assert np.abs(net["value"] - medians).max() < 0.1 * np.max(expected["load"]["value"])
        summed = sum(
            np.subtract(*(expected[k]["quantiles"][q] for q in ("q90", "q10")))
            for k in ("load", "pv", "wind")
        )
        assert (np.subtract(net["quantiles"]["q90"], net["quantiles"]["q10"]) < 0.9 * summed)[12]
        assert net["days"]["2024-05-05"]["cost"] != 0

        body = bus.json("dayahead/load/net/emhass")
        assert {key.split("_")[0] for key in body} == {"load", "pv", "prod"}

        now = iso_time(timeline.issue_moment(FIRST + 3))
        bus.publish("dayahead/barn/meter", {"time": now, "power_kw": 3})
        for source in "ab":
            bus.publish(
                f"dayahead/pv/weather/forecast/{source}",
                {"issued": now, "time": expected["pv"]["time"], "temp_air": [9] * 24},
            )
        status = bus.json("dayahead/pv/status", lambda s: s["inputs"]["neighbours"]["accepted"])
        assert (status["inputs"]["neighbours"]["age_seconds"], status["rejected"]) == (0, 0)

        count = len(bus.received["dayahead/load/net/day-ahead"])
        daemon.kill()
        daemon.start()
        assert json.loads(bus.payload("dayahead/load/net/day-ahead", count)) == net


def test_a_net_without_its_parts_is_refused(folder, broker):
    result = dayahead("run", folder / "load.toml", "--broker", broker.address, check=False)
    assert "names pv" in result.stderr
