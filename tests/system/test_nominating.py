"""Gates, files, scenarios and portfolios, through the daemon and mosquitto."""

import csv
import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from tests.support.nominations import GATES, RULE
from tests.support.portfolios import history_of, write_portfolio
from tests.support.processes import Daemon, dayahead, eventually, online
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, day
from tests.support.wire import Listener, assert_valid

SYSTEMD = Path(__file__).resolve().parents[2] / "systemd"
FILES = 'folder = "out"\nunit = "MW"\n'


def test_gates_issue_on_the_system_clock_through_a_bad_folder_and_a_kill(tmp_path):
    keys = RULE + FILES + GATES + "[scenarios]\nramp_kw = 10"
    with SimulatedSite(tmp_path, at("2024-06-03T05:50+02:00"), keys) as plant:
        out = tmp_path / "out"

        def names():
            return sorted(path.name.removeprefix("test_2024-06-") for path in out.glob("*.csv"))

        plant.start()
        plant.until(lambda: names() == ["03_001_revision_late.csv"], 300)
        plant.live_until(at("2024-06-03T06:01+02:00"), every=60)
        plant.until(lambda: len(names()) == 3)
        assert names()[1:] == ["03_002_revision.csv", "04_001_early.csv"]
        assert_valid(told := plant.bus.json("dayahead/test/nomination/early"), "nomination")
        with (out / "test_2024-06-04_001_early.csv").open() as file:
            megawatts = [float(row["nomination_mw"]) for row in csv.DictReader(file)]
        assert_allclose(np.multiply(megawatts, 1000), told["nomination"], atol=1e-3)
        assert_valid(plant.bus.json("dayahead/test/scenarios"), "scenarios")

        out.rename(tmp_path / "sent")
        out.write_text("in the way")
        plant.set_time(at("2024-06-03T07:29:30+02:00"))
        plant.caught_up()
        assert "can't write" in plant.until(lambda: plant.alarms().get("nomination"))
        assert_valid(plant.status(), "status")
        plant.kill()
        out.unlink()
        plant.start()
        plant.until(lambda: "nomination" not in plant.alarms() and names())
        assert names() == ["03_003_revision.csv"]
        printed = dayahead("nomination", plant.path, "--state", plant.state, "--date", "2024-06-03")
        assert printed.stdout == (out / "test_2024-06-03_003_revision.csv").read_text()


def test_the_status_has_the_score_and_a_new_bundle_changes_neither(
    plant, bundle_path, broker, tmp_path
):
    state, start = tmp_path / "state", plant.site.timeline.day_start(plant.until.toordinal())

    def score():
        flags = "--from", error["from"], "--to", error["to"], "--json"
        return json.loads(dayahead("score", plant.path, "--state", state, *flags).stdout)

    with (
        Daemon(plant.path, broker, state, "--clock", "data"),
        closing(ReplayedPlant(plant.site, broker.host, broker.port)) as replayed,
    ):
        replayed.wait_for("status", online)
        replayed.replay(plant.history, start, start + 4 * DAY + 2 * HOUR)
        error = replayed.wait_for("status", lambda status: status["error"]["days"] == 3)["error"]
        before = score()
        assert (error["mae_kw"], error["skill"]) == (before["mae_kw"], before["skill"])
        dayahead("model", "install", plant.path, bundle_path, "--state", state)
        status = replayed.wait_for("status", lambda s: s["model"] != "cold-start")
        assert status["error"] == error
        assert status["learned"].startswith(f"trained on history up to {status['model'][:4]}-")
        assert score() == before
        assert (
            "of the last 3 day-aheads"
            in dayahead("status", plant.path, "--state", state, check=False).stdout
        )
    dayahead("report", plant.path, "--state", state, "--from", "2013-03-06", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "day-aheads for 2013-03-06 to 2013-03-07" in page
    assert "<h2>Members</h2>" in page
    assert f"<td>{before['days'][-1]['export_mae_kw']:.3f}</td>" in page


@pytest.mark.parametrize(
    "plants",
    [
        'sites = ["east/site.toml", "west/site.toml"]',
        'sites = "east/site.toml"\nremote = "west/site.toml"',
    ],
    ids=["in one process", "with a remote plant"],
)
def test_a_portfolio_publishes_what_its_backtest_does_and_has_its_own_score(
    tmp_path, broker, plants
):
    path = write_portfolio(tmp_path, RULE + FILES, plants, days=7)
    site, state, flags = load_site(path), tmp_path / "state", ("--clock", "data")
    with ExitStack() as stack:
        bus = stack.enter_context(Listener(broker))
        stack.enter_context(Daemon(path, broker, state, *flags))
        if site.portfolio.remote:
            stack.enter_context(Daemon(site.portfolio.remote[0], broker, tmp_path / "far", *flags))
        feeds = [
            (
                stack.enter_context(closing(ReplayedPlant(each, broker.host, broker.port))),
                history_of(each, 7),
            )
            for each in site.plants
        ]
        for feed, _ in feeds:
            feed.wait_for("status", online)
        for today in range(day("2024-06-01"), day("2024-06-06")):
            for feed, history in feeds:
                feed.replay(
                    history, site.timeline.day_start(today), site.timeline.day_start(today + 1)
                )
        last = bus.json(
            "dayahead/sum/forecast/day-ahead", lambda m: "2024-06-06" in m["energy_kwh"]
        )
        status = bus.json("dayahead/sum/status", lambda m: m.get("error", {}).get("days") == 3)
        assert_valid(status, "status")
        assert (status["alarms"], last["late"]) == ({}, False)
        eventually(lambda: len([*(tmp_path / "out").glob("sum_*.csv")]) == 5)
    issued = [json.loads(each.payload) for each in bus.received["dayahead/sum/forecast/day-ahead"]][
        :3
    ]
    times = np.array([at(time) for each in issued for time in each["time"]], np.int64)
    metered = sum(history.meter.measured(times, HOUR) for _, history in feeds)
    score = json.loads(dayahead("score", path, "--state", state, "--json").stdout)
    error = np.hstack([each["value"] for each in issued]) - metered
    assert score["mae_kw"] == pytest.approx(np.abs(error).mean(), rel=1e-4)

    dates = "--from", "2024-06-01", "--to", "2024-06-06"
    dayahead("backtest", path, "--untrained", *dates, "--out", tmp_path / "test")
    with (tmp_path / "test/forecasts.csv").open() as file:
        rows = list(csv.DictReader(file))[-24:]
    for name in ("value", "nomination"):
        assert_allclose([float(row[name]) for row in rows], last[name], atol=0.1)
    dayahead("report", path, "--state", state, "--out", tmp_path)


def test_a_remote_plant_that_dies_is_stood_in_for_on_the_system_clock(tmp_path):
    path = write_portfolio(tmp_path, RULE, 'sites = "east/site.toml"\nremote = "west/site.toml"')
    with SimulatedSite(tmp_path, at("2024-06-03T09:58+02:00"), path=path) as portfolio:
        portfolio.start(tmp_path / "west/site.toml", tmp_path / "east/site.toml")
        portfolio.until(lambda: portfolio.bus.received["dayahead/west/portfolio/forecast"], 30)
        portfolio.stop()
        portfolio.start()

        def latest(name, topic="status"):
            return portfolio.bus.latest(f"dayahead/{name}/{topic}")

        portfolio.until(lambda: latest("sum").get("plants"), 30)
        assert latest("sum")["plants"] == {"east": "cold-start", "west": "cold-start"}
        issued = portfolio.until(lambda: latest("sum", "forecast/day-ahead"), 180)
        assert (issued["issued"], issued["late"]) == ("2024-06-03T08:00:00Z", False)
        portfolio.set_time(at("2024-06-04T11:00+02:00"))
        portfolio.until(lambda: "2024-06-05" in latest("sum", "forecast/day-ahead")["energy_kwh"])
        alarms = portfolio.until(
            lambda: "day_ahead" in (found := latest("sum")["alarms"]) and found
        )
        assert "west has not reported since 2024-06-03T07:5" in alarms["portfolio"]
        assert "was made with a stand-in for west" in alarms["day_ahead"]
        total, east = (sum(latest(name, "forecast/day-ahead")["value"]) for name in ("sum", "east"))
        assert total == pytest.approx(4 * east, rel=0.1)
        assert latest("sum")["time"] >= iso_time(at("2024-06-04T11:00+02:00"))


def test_the_example_unit_sends_each_file_once_and_keeps_one_that_fails(tmp_path):
    line = re.search(r"^ExecStart=(.*)$", (SYSTEMD / "dayahead-send.service").read_text(), re.M)[1]
    (curl := tmp_path / "curl").write_text('#!/bin/sh\necho "$7" >> log\n[ "$7" != "$REFUSED" ]\n')
    curl.chmod(0o755)
    for name in ("a_2.csv", "a_1.csv", ".a_3.csv.draft"):
        (tmp_path / name).touch()

    def send(refused):
        env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "REFUSED": refused}
        return subprocess.run(
            shlex.split(line.replace("$$", "$")), cwd=tmp_path, env=env
        ).returncode

    assert [send("a_2.csv"), send(""), send("")] == [1, 0, 0]
    assert (tmp_path / "log").read_text().split() == ["a_1.csv", "a_2.csv", "a_2.csv"]
    assert sorted(path.name for path in (tmp_path / "sent").iterdir()) == ["a_1.csv", "a_2.csv"]
