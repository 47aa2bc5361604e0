import os
import re
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dayahead.basics.timeline import HOUR, iso_time
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.history.messages import messages_between
from tests.support.processes import Daemon, dayahead, offline, online
from tests.support.web import Reader

DAYS = 9


def test_daemon_publishes_what_the_backtest_gives(plant, bundle_path, broker, tmp_path):
    """Across a clock change, a clean restart, and a SIGKILL with messages sent meanwhile."""
    bundle, state, first = bundle_path, tmp_path / "state", plant.until
    dayahead(
        "backtest", plant.path, "--from", first, "--to", first + timedelta(DAYS), "--out", tmp_path
    )
    starts = [plant.site.timeline.day_start(first.toordinal() + day) for day in range(DAYS + 1)]
    with (
        closing(ReplayedPlant(plant.site, broker.host, broker.port)) as bus,
        Daemon(plant.path, broker, state, "--model", bundle, "--clock", "data") as daemon,
    ):
        bus.wait_for("status", online)
        for day, start in enumerate(starts[:-1]):
            bus.replay(plant.history, start, start + 9 * HOUR)
            if day in (2, 5):
                assert daemon.stop() == 0 if day == 2 else daemon.kill() is None
                bus.wait_for("status", offline)
            for message in messages_between(
                plant.site, plant.history, start + 9 * HOUR, start + 12 * HOUR
            ):
                bus.publish(*message)
            if day in (2, 5):
                daemon.start()
            bus.replay(plant.history, start + 12 * HOUR, starts[day + 1])
        status = bus.received["status"][-1]
        dayahead("export", plant.path, "--state", state, "--out", tmp_path / "export")

    expected = pd.read_csv(tmp_path / "forecasts.csv").set_index(["issued", "time"])
    published = {}
    for message in bus.received["day_ahead"]:
        assert published.setdefault(message["issued"], message) == message
    assert list(published) == list(expected.index.unique("issued"))
    for issued, message in published.items():
        rows = expected.loc[issued].loc[message["time"]]
        assert (message["mode"], message["late"]) == ("full", False)
        for column, values in {"value": message["value"], **message["quantiles"]}.items():
            assert_allclose(values, rows[column], atol=2e-6, rtol=0)

    assert sum(status["weights"].values()) == pytest.approx(1, abs=1e-4)
    assert [label["date"] for label in status["labels"]] == [
        str(first + timedelta(d)) for d in range(DAYS - 1)
    ]
    assert 0 < status["error"]["mae_kw"] < 0.4
    assert status["inputs"]["meter"]["age_seconds"] == 0
    assert status["rejected"] == 0
    exported = pd.read_csv(tmp_path / "export" / "meter.csv", index_col="time").power_kw
    slots = plant.site.timeline.slots(first.toordinal(), DAYS)[:-1]
    sent = pd.Series(plant.history.meter.measured(slots, 1800), map(iso_time, slots)).dropna()
    assert list(exported.index) == list(sent.index)
    assert_allclose(exported, sent, atol=1e-6)


@pytest.mark.thorough
def test_the_demo_ends_by_itself_where_there_is_no_terminal():
    assert "page was at http://127.0.0.1:" in dayahead("demo").stdout


def test_the_demo_serves_its_page_until_a_key_is_pressed():
    keyboard, terminal = os.openpty()
    command, shown = [sys.executable, "-m", "dayahead", "demo"], b""
    with subprocess.Popen(command, stdin=terminal, stdout=terminal) as demo:
        os.close(terminal)
        while b"any key" not in shown:
            shown += os.read(keyboard, 4096)
        assert b"SIMULATED" in shown
        assert b"Tomorrow, 2013-06-22" in shown
        assert shown.count(b"x") > 50
        page = Reader(int(re.search(rb"http://127.0.0.1:(\d+)/", shown)[1]))
        assert page.json("/api/sites/demo/now")["issued"] == "2013-06-21T20:00:00Z"
        os.write(keyboard, b" ")
        assert demo.wait(30) == 0
    os.close(keyboard)
    assert page.get("/").status is None
