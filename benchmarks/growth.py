"""Print how time and memory grow with sites, history and age. `closing` needs OPENSTEF_PYTHON."""

import json
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import mean

from common import parse, table  # isort: skip

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client
from rig import BROKER, START, YEAR, Rig, Rival, moved, pvod, scratch

from dayahead.basics.timeline import DAY, HOUR, iso_time
from dayahead.bundle import read_bundle, write_bundle
from dayahead.engine import Engine, Model
from dayahead.site import load_site
from dayahead_trainer.history import History, Series
from dayahead_trainer.history.feed import Feed
from dayahead_trainer.history.messages import messages_between
from tests.support.processes import Daemon, Mosquitto, eventually

TRAIN = """
import pickle, sys, time
from dayahead.site import load_site
from dayahead_trainer.training import train
history, began = pickle.load(open(sys.argv[2], "rb")), time.perf_counter()
train(load_site(sys.argv[1]), history)
print(time.perf_counter() - began)
"""


def copies(path, bundle, count):
    """Site files, each with a bundle of its own. The daemon shares nothing between them."""
    folder, bundle = scratch(), read_bundle(bundle)
    for name in (f"s{number}" for number in range(count)):
        trained_for = bundle.manifest.site.model_copy(update={"id": name})
        manifest = bundle.manifest.model_copy(update={"site": trained_for})
        write_bundle(replace(bundle, manifest=manifest), folder / f"{name}.bundle")
        text = path.read_text().replace('"pvod-01"', f'"{name}"')
        (folder / f"{name}.toml").write_text(f'{text}\n[daemon]\nmodel = "{name}.bundle"\n')
    return sorted(folder.glob("*.toml"))


def many_sites(paths, history):
    """CPU seconds for the first start, two days and a restart; and MB after the two days."""
    folder, sites, latest = scratch(), [*map(load_site, paths)], {}
    start = sites[0].timeline.day_start(START.toordinal())
    end = start + DAY + 14 * HOUR

    def await_all(topic, condition=bool):
        topics = [site.topics[topic] for site in sites]
        eventually(lambda: all(t in latest and condition(latest[t]) for t in topics), 300)

    with Mosquitto(folder, BROKER) as broker:
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _c, _d, m: latest.update({m.topic: json.loads(m.payload)})
        client.connect(broker.host, broker.port)
        client.subscribe([("dayahead/+/status", 0), ("dayahead/+/forecast", 0)])
        client.loop_start()
        with Daemon(paths, broker, folder / "state", "--clock", "data") as daemon:
            rig = Rig(broker, daemon, [], folder / "state")
            await_all("status")
            first = rig.cpu_seconds
            for site in sites:
                rig.send(messages_between(site, history, start, end))
            await_all("forecast", lambda f: f["issued"] == iso_time(end - sites[0].timeline.step))
            time.sleep(3)
            days, memory = rig.cpu_seconds - first, (rig.private_mb, rig.peak_mb)
            daemon.process.terminate()
            daemon.process.wait(300)
            latest.clear()
            daemon.start()
            await_all("forecast")
            again = rig.cpu_seconds
        client.loop_stop()
    return first, again, days, *memory


def sites(data):
    path, history, bundle = pvod(data)
    paths = copies(path, bundle, 100)
    # One site is soon measured, and so is at the mercy of a slow moment.
    one = np.mean([many_sites(paths[:1], history) for _ in range(3)], axis=0)
    found = {1: one} | {count: many_sites(paths[:count], history) for count in (10, 100)}
    rows = [
        [count, *(f"{s:.1f} ({s / alone:.0f}x)" for s, alone in zip(each[:3], one, strict=False))]
        for count, each in found.items()
    ]
    table("CPU seconds by sites", ["sites", "first start", "restart", "38 hours of data"], rows)
    rows = [
        [
            count,
            f"{peak:.0f}",
            f"{own:.0f}",
            f"{(own - one[3]) / (count - 1):.1f}" if count > 1 else "",
        ]
        for count, (*_, own, peak) in found.items()
    ]
    header = ["sites", "peak resident, MB", "private, MB", "for each further site"]
    table("Memory by sites", header, rows)


def repeated(history, years):
    """Its one year again and again, so the sun keeps its seasons."""
    parts = [moved(history.before(history.meter.times[0] + YEAR), n * YEAR) for n in range(years)]
    series = {
        name: Series(
            *(
                np.concatenate([getattr(p.series[name], key) for p in parts])
                for key in ("times", "values")
            )
        )
        for name in history.series
    }
    return History(series, sorted((run for p in parts for run in p.runs), key=lambda r: r.issued))


def long_history(data):
    path, history, _ = pvod(data)
    rows, file = [], scratch() / "history"
    for years in (1, 10):
        file.write_bytes(pickle.dumps(repeated(history, years)))
        command, peak = [sys.executable, "-c", TRAIN, path, file], 0
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None:
                peak = max(peak, family_gb(process.pid))
                time.sleep(0.5)
            rows.append([years, f"{float(process.stdout.read()):.0f}", f"{peak:.2f}"])
    table("Training by years of history", ["years", "seconds", "peak memory, GB"], rows)


def family_gb(pid):
    """Of a process and its workers. A page that they share counts once."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        kb = int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
    except (OSError, IndexError):
        return 0
    return kb * 1024 / 1e9 + sum(map(family_gb, children))


def closing(data):
    """Nothing that closing reads grows once the library is full, which it is in the second year."""
    path, history, bundle = pvod(data)
    site, bundle, rows = load_site(path), read_bundle(bundle), []
    engine = Engine(site, Model.from_bundle(site, bundle), [bundle.learned()])
    timeline, first = site.timeline, START.toordinal()
    feed = Feed(repeated(history, 4), engine.model.kind, timeline.day_start(first))
    engine.advance(timeline.day_start(first))
    with Rival(data).started() as forecast:
        for year in range(3):
            ours, theirs = [], []
            for day in range(first + 365 * year, first + 365 * (year + 1)):
                for moment in (timeline.issue_moment(day), timeline.day_start(day + 1)):
                    feed.deliver(engine, moment)
                    began = time.process_time()
                    engine.advance(moment)
                ours.append(time.process_time() - began)
                engine.drain()
                engine.memory.library.cool(day)
                theirs += [forecast(1)["seconds"]] if day % 5 == 0 else []
            figures = mean(ours), np.quantile(ours, 0.95), max(ours)
            rows.append([year + 1, *(f"{1000 * s:.0f} ({s / mean(theirs):.1f})" for s in figures)])
    table(
        "Closing a day, in ms and in OpenSTEF forecasts",
        ["year", "mean", "95th percentile", "worst"],
        rows,
    )


PARTS = {"sites": sites, "history": long_history, "closing": closing}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
