"""Run the daemon against Debian's RabbitMQ, in real time. It needs: apt install rabbitmq-server."""

import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from common import ROOT, table  # isort: skip

sys.path.insert(0, str(ROOT))

from dayahead.basics.timeline import iso_time
from dayahead_trainer.demo.broker import HOST, free_port
from tests.support.processes import Daemon, dayahead, eventually, online
from tests.support.sites import site_file
from tests.support.wire import Listener

PROGRAMS = Path("/usr/lib/rabbitmq/bin")
# Long enough for the daemon to have used up its burst of commits.
METER_SECONDS, QUEUED = 420, 5000
METER, STATUS = "dayahead/test/meter", "dayahead/test/status"


class RabbitMq:
    """A node of its own with the MQTT plugin's defaults, on loopback alone."""

    def __init__(self, folder):
        self.host, self.port = HOST, free_port()
        self.address = f"{HOST}:{self.port}"
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = {self.address}\n"
            f"distribution.listener.interface = {HOST}\n"
        )
        self._env = os.environ | {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": HOST,
            "ERL_EPMD_PORT": str(free_port()),
            "RABBITMQ_NODENAME": "benchmark@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder / "log"),
        }

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def __enter__(self):
        quiet = {"env": self._env, "stdout": subprocess.DEVNULL}
        self._names = subprocess.Popen(["epmd"], **quiet)
        self._process = subprocess.Popen([PROGRAMS / "rabbitmq-server"], **quiet)
        eventually(self._listening, 180)
        return self

    def __exit__(self, *_):
        for process in (self._process, self._names):
            process.terminate()
            process.wait(60)


def saved(state):
    with closing(sqlite3.connect(f"file:{state}/state.sqlite?mode=ro", uri=True)) as db:
        return [value for (value,) in db.execute("SELECT value FROM readings ORDER BY time")]


def keeping_up(bus, state):
    behind, start = [], int(time.time()) + 1
    for second in range(METER_SECONDS):
        time.sleep(max(start + second - time.time(), 0))
        behind.append(second - len(saved(state)))
        bus.publish(METER, {"time": iso_time(start + second), "power_kw": 5})
    eventually(lambda: len(saved(state)) == METER_SECONDS, 60)
    return [
        ["readings sent at 1 Hz, all of them saved", METER_SECONDS],
        ["most readings unsaved at once", max(behind)],
        ["most unsaved at once, in the last two minutes", max(behind[-120:])],
    ]


def coming_back(bus, daemon, state):
    daemon.kill()
    bus.json(STATUS, lambda status: not online(status))
    start = int(time.time()) - 2 * QUEUED
    for second in range(QUEUED):
        bus.publish(METER, {"time": iso_time(start + second), "power_kw": 6})
        bus.publish(METER, "77")
    daemon.start()
    eventually(lambda: saved(state).count(6) == QUEUED, 600)
    bus.json(STATUS, lambda status: online(status) and "backlog" not in status["alarms"])
    return [
        [f"stamped readings saved, of {QUEUED:,} queued", f"{saved(state).count(6):,}"],
        [f"unstamped readings mistaken for live, of {QUEUED:,}", saved(state).count(77)],
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path, state = site_file(folder), folder / "state"
        with (
            RabbitMq(folder) as broker,
            Listener(broker) as bus,
            Daemon(path, broker, state) as daemon,
        ):
            bus.json(STATUS, online)
            rows = [["MQTT version", daemon.log.partition("with MQTT ")[2].split()[0]]]
            rows += keeping_up(bus, state) + coming_back(bus, daemon, state)
            status = dayahead("status", path, "--broker", broker.address, check=False)
            rows.append(["exit code of `status --broker`", status.returncode])
    table("With RabbitMQ", ["with RabbitMQ", "result"], rows)
