"""The real daemon on a real mosquitto, and what Linux says that it costs."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

from common import ROOT  # isort: skip

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from dayahead.basics.timeline import iso_time
from dayahead.bundle import write_bundle
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.history import load_history
from dayahead_trainer.history.messages import messages_between
from dayahead_trainer.training import train

sys.path.append(str(ROOT))
from tests.support.processes import Daemon, Mosquitto, online

START = date(2019, 3, 1)
BROKER = "allow_anonymous true\nmax_queued_messages 0\nmax_inflight_messages 1000"
_SCRATCH = tempfile.TemporaryDirectory(prefix="dayahead-benchmark-")
# An installed daemon starts from bytecode, and a checkout may have none.
compileall.compile_dir(ROOT / "edge", quiet=1)


def scratch():
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


@cache
def pvod(data):
    """pvod-01's site file, history, and a bundle trained on the days before `START`."""
    path = data / "pvod-01/site.toml"
    history, bundle = load_history(site := load_site(path)), scratch() / "model.bundle"
    write_bundle(train(site, history, START), bundle)
    return path, history, bundle


def fitted_rival(data):
    """Fit OpenSTEF to pvod-01. Returns what makes the command for each action of rival.py."""
    if not (python := os.environ.get("OPENSTEF_PYTHON")):
        sys.exit(
            "Set OPENSTEF_PYTHON to a Python 3.12 with openstef-models[lgbm]==4.7.* and xgboost."
        )
    saved = scratch() / "workflow"

    def command(action):
        return [python, "-I", ROOT / "benchmarks/rival.py", action, data / "pvod-01", saved]

    subprocess.run(command("fit"), check=True, capture_output=True)
    return command


@dataclass
class Rig:
    broker: Mosquitto
    daemon: Daemon
    plants: list[ReplayedPlant]
    state: Path

    def proc(self, file, key):
        lines = Path(f"/proc/{self.daemon.process.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key))

    @property
    def peak_mb(self):
        return self.proc("status", "VmHWM") * 1024 / 1e6

    @property
    def cpu_seconds(self):
        return int(Path(f"/proc/{self.daemon.process.pid}/schedstat").read_text().split()[0]) / 1e9

    def send(self, messages, qos=0):
        client = Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(0)
        client.connect(self.broker.host, self.broker.port)
        client.loop_start()
        for topic, payload in messages:
            client.publish(topic, payload, qos)
        client.publish("benchmark/end", "", 1).wait_for_publish(300)
        client.disconnect()
        client.loop_stop()

    def rush(self, history, start, end, plant=0, seconds=300):
        """Send a stretch of history at once, and wait for the daemon to reach its end."""
        plant = self.plants[plant]
        self.send(messages_between(plant.site, history, start, end))
        last = kind_of(plant.site).known_at(history.meter.times[history.meter.times < end][-1])
        reached = iso_time(plant.site.timeline.slot_of(last))
        plant.wait_for("status", lambda status: (status.get("time") or "") >= reached, seconds)
        for received in plant.received.values():
            del received[:-1]

    def latency(self, history, start, slots):
        """The median seconds from a reading that starts a slot to that slot's forecast."""
        plant, step, taken = self.plants[0], self.plants[0].site.timeline.step, []
        for moment in range(start, start + slots * step, step):
            *others, meter = messages_between(plant.site, history, moment, moment + 1)
            for message in others:
                plant.publish(*message)
            began = time.perf_counter()
            plant.publish(*meter)
            plant.wait_for("forecast", lambda f, m=moment: f["issued"] == iso_time(m))
            taken.append(time.perf_counter() - began)
        return sorted(taken)[len(taken) // 2]


@contextmanager
def running(paths, *flags, launcher=None, env=None):
    folder = scratch()
    with Mosquitto(folder, BROKER) as broker, ExitStack() as stack:
        plants = [
            stack.enter_context(closing(ReplayedPlant(load_site(p), broker.host, broker.port)))
            for p in paths
        ]
        daemon = Daemon(list(paths), broker, folder / "state", *flags, launcher=launcher, env=env)
        daemon.start()
        stack.callback(daemon.kill)
        for plant in plants:
            plant.wait_for("status", online, 300)
        yield Rig(broker, daemon, plants, folder / "state")


def reading(moment, power_kw):
    return json.dumps({"time": iso_time(moment), "power_kw": power_kw})
