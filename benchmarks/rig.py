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

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.bundle import write_bundle
from dayahead.facts import WeatherRun
from dayahead.kinds import kind_of
from dayahead.site import load_site
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.history import History, Series, load_history
from dayahead_trainer.history.messages import messages_between
from dayahead_trainer.history.simulation import with_later_days
from dayahead_trainer.training import train

sys.path.append(str(ROOT))
from tests.support.processes import Daemon, Mosquitto, online

START = date(2019, 3, 1)
YEAR, REPLAYED_DAYS = 365 * DAY, 60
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


@cache
def pvod_week(data):
    """The same with `days_ahead = 7`, and the later days' weather simulated."""
    path, history, _ = pvod(data)
    week = scratch() / "site.toml"
    week.write_text(path.read_text().replace("[forecast]", "[forecast]\ndays_ahead = 7"))
    longer = with_later_days(history, load_site(week).timeline)
    write_bundle(train(load_site(week), longer, START), week.with_suffix(".bundle"))
    return week, longer, week.with_suffix(".bundle")


def moved(history, seconds):
    series = {
        name: Series(each.times + seconds, each.values) for name, each in history.series.items()
    }
    runs = [
        WeatherRun(issued=r.issued + seconds, times=r.times + seconds, values=r.values)
        for r in history.runs
    ]
    return History(series, runs)


class Rival:
    """OpenSTEF, fitted to pvod-01."""

    def __init__(self, data, days_ahead=1):
        if not (python := os.environ.get("OPENSTEF_PYTHON")):
            sys.exit(
                "Set OPENSTEF_PYTHON to a Python 3.12 with openstef-models[lgbm]==4.7.*, xgboost."
            )
        self._script = [python, "-I", ROOT / "benchmarks/rival.py"]
        self._arguments = [data / "pvod-01", scratch() / "workflow", str(days_ahead)]
        self.fit()

    def fit(self):
        subprocess.run([*self._script, "fit", *self._arguments], check=True, capture_output=True)

    @contextmanager
    def started(self):
        """Gives a function that has it forecast so many times: their mean seconds, and its MB."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(
            [*self._script, "forecast", *self._arguments], text=True, **pipes
        ) as process:

            def forecast(count):
                print(count, file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            yield forecast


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
    def private_mb(self):
        return self.proc("status", "RssAnon") * 1024 / 1e6

    @property
    def cpu_seconds(self):
        return int(Path(f"/proc/{self.daemon.process.pid}/schedstat").read_text().split()[0]) / 1e9

    @property
    def cpu_ticks(self):
        """Of all its threads, in hundredths of a second."""
        fields = Path(f"/proc/{self.daemon.process.pid}/stat").read_text().split()
        return int(fields[13]) + int(fields[14])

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


def replayed(data, *flags, **how):
    """Each noon's forecast and day-ahead in a replay of pvod-01, and the private MB after it."""
    path, history, _ = pvod(data)
    start, found = load_site(path).timeline.day_start(START.toordinal()), []
    with running([path], *flags, "--clock", "data", **how) as rig:
        for noon in range(start + 12 * HOUR, start + REPLAYED_DAYS * DAY, DAY):
            rig.rush(history, max(noon - DAY, start), noon)
            found += [rig.plants[0].received[key][-1] for key in ("forecast", "day_ahead")]
        time.sleep(3)  # as between two slots: it has saved, and tidied up
        return found, rig.private_mb


def reading(moment, power_kw):
    return json.dumps({"time": iso_time(moment), "power_kw": power_kw})
