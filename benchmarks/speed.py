"""Print the tables of speed. The rival part needs OPENSTEF_PYTHON, and a quiet machine."""

import signal
import subprocess
import sys
import time
from contextlib import closing
from itertools import pairwise
from statistics import mean

from common import parse, table  # isort: skip

from rig import START, ReplayedPlant, Rival, online, pvod, pvod_week, reading, running

from dayahead.basics.timeline import DAY, HOUR
from dayahead.bundle import read_bundle
from dayahead.engine import Engine, Model
from dayahead.facts import Period, Schedule
from dayahead.net import Part, net_payload
from dayahead.site import Site, load_site
from dayahead_trainer.history import load_history
from dayahead_trainer.history.feed import Feed
from tests.support.processes import eventually

MESSAGES = 60_000
EARLIER_SECONDS, STEADY_SECONDS = 40_000, 600
TIMED_DAYS = 7
BARE_SUBSCRIBER = """
import sys, time
from paho.mqtt.client import CallbackAPIVersion, Client
client, received = Client(CallbackAPIVersion.VERSION2), []
client.on_connect = lambda *_: client.subscribe("bare", int(sys.argv[2]))
client.on_subscribe = lambda *_: print(flush=True)
def hear(*_):
    received.append(time.perf_counter())
    if len(received) == int(sys.argv[3]):
        print(received[-1], flush=True)
        client.disconnect()
client.on_message = hear
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def forecast_seconds(path, history, bundle, rival):
    """Our mean over every slot of whole days, from a new start; over the full hours; and theirs."""
    site, bundle, ours, theirs = load_site(path), read_bundle(bundle), [], []
    engine = Engine(site, Model.from_bundle(site, bundle), [bundle.learned()])
    moments = site.timeline.slots(START.toordinal(), TIMED_DAYS).tolist()
    feed = Feed(history, engine.model.kind, moments[0])
    with rival.started() as forecast:
        forecast(1)  # their first is slow, and they make too few here to spread it over
        for moment in moments:
            feed.deliver(engine, moment)
            began = time.perf_counter()
            # As the daemon does it. Closing a day has a table of its own.
            issued = engine.advance(moment)
            began = began if issued else time.perf_counter()
            for forecast_made in (*issued, engine.forecast(lean=True)):
                forecast_made.rolling_payload()
            ours.append(time.perf_counter() - began)
            # Turn by turn, so that a slow spell of the machine's falls on both.
            if moment % (4 * HOUR) == 0:
                theirs.append(forecast(1)["seconds"])
    return mean(ours), mean(ours[:: HOUR // site.timeline.step]), mean(theirs)


def start_seconds(path, history, bundle, rival):
    """Ours and theirs, from launch to a forecast: for us on the bus, as a restart at some hour."""
    site, ours, theirs = load_site(path), [], []
    start = site.timeline.day_start(START.toordinal())
    stops = [start + 3 * DAY + hour * HOUR for hour in range(3, 24, 4)]
    with running([path], "--model", bundle, "--clock", "data") as rig:
        for span in pairwise([start, *stops]):
            rig.rush(history, *span)
            rig.daemon.stop()
            rig.plants[0].publish(site.topics["forecast"], b"", retain=True)
            began = time.perf_counter()
            with rival.started() as forecast:
                forecast(1)
                theirs.append(time.perf_counter() - began)
            with closing(ReplayedPlant(site, rig.broker.host, rig.broker.port)) as plant:
                began = time.perf_counter()
                rig.daemon.start()
                plant.wait_for("forecast", bool)
                ours.append(time.perf_counter() - began)
                plant.wait_for("status", online)
    return mean(ours), mean(theirs)


def rival(data):
    next_day, week = Rival(data), Rival(data, days_ahead=7)
    every, hourly, theirs = forecast_seconds(*pvod(data), next_day)
    pairs = {
        "a forecast": (every, theirs),
        "a forecast at the full hour": (hourly, theirs),
        "a forecast with `days_ahead = 7`": forecast_seconds(*pvod_week(data), week)[::2],
        "start to first forecast": start_seconds(*pvod(data), next_day),
    }
    rows = [
        [name, f"{1000 * a:.1f}", f"{1000 * b:.0f}", f"**{b / a:.1f}**"]
        for name, (a, b) in pairs.items()
    ]
    table("Against OpenSTEF", ["ms for", "dayahead", "OpenSTEF", "times faster"], rows)


def ingest(data):
    """Both read a queue that the broker has ready, so the publisher's speed plays no part."""
    path, _, bundle = pvod(data)
    site, rows = load_site(path), []
    start = site.timeline.day_start(START.toordinal()) + 2 * HOUR
    payloads = [reading(start + second, 100.0 + second % 50) for second in range(MESSAGES + 1)]
    payloads[-1] = reading(start + MESSAGES + 900, 0.0)
    for qos in (0, 1):
        with running([path], "--model", bundle, "--clock", "data") as rig:

            def timed(process, topic, finished, qos=qos):
                process.send_signal(signal.SIGSTOP)
                rig.send(((topic, payload) for payload in payloads), qos)
                began = time.perf_counter()
                process.send_signal(signal.SIGCONT)
                finished()
                return len(payloads) / (time.perf_counter() - began)

            command = [
                sys.executable,
                "-c",
                BARE_SUBSCRIBER,
                *map(str, (rig.broker.port, qos, len(payloads))),
            ]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as bare:
                bare.stdout.readline()
                theirs = timed(bare, "bare", bare.stdout.readline)

            def all_in():
                rig.plants[0].wait_for(
                    "status", lambda s: s["inputs"]["meter"]["accepted"] == len(payloads)
                )

            ours = timed(rig.daemon.process, site.topics["meter"], all_in)
        rows.append([qos, f"{ours:,.0f}", f"{theirs:,.0f}", f"**{ours / theirs:.2f}**"])
    table("Messages a second, with none lost", ["QoS", "dayahead", "bare paho", "ratio"], rows)


def steady(data):
    """On the system clock, once the allowance for saving each message at once is used up."""
    path, _, bundle = pvod(data)
    with running([path], "--model", bundle) as rig:
        plant, earlier = rig.plants[0], time.time() - EARLIER_SECONDS
        # SQLite's log grows for a daemon's first hours, and is written over from then on.
        readings = (reading(earlier + second, 50.0) for second in range(EARLIER_SECONDS))
        rig.send(((plant.site.topics["meter"], each) for each in readings), qos=1)
        eventually(lambda: (rig.state / "state.sqlite-wal").stat().st_size > 1e6, 120)
        time.sleep(15)
        for _ in range(260):
            plant.publish(plant.site.topics["meter"], reading(time.time(), 50.0))
            time.sleep(0.02)
        cpu, written, began = rig.cpu_seconds, rig.proc("io", "write_bytes"), time.monotonic()
        for second in range(STEADY_SECONDS):
            plant.publish(plant.site.topics["meter"], reading(time.time(), 50.0 + second))
            time.sleep(max(began + second + 1 - time.monotonic(), 0))
        share, daily = (
            (rig.cpu_seconds - cpu) / STEADY_SECONDS,
            (rig.proc("io", "write_bytes") - written) * DAY / STEADY_SECONDS,
        )
    table(
        f"A 1 Hz meter at QoS 1, over {STEADY_SECONDS} s",
        ["share of a core", "MB written a day"],
        [[f"{share:.2%}", f"{daily / 1e6:.0f}"]],
    )


def net_seconds(data, periods):
    """For each slot of a day: the plant's forecast for a week, and a load's net of it."""
    site = load_site(data / "pvod-01/site.toml").replacing("forecast", days_ahead=7)
    history, timeline, seconds = load_history(site), site.timeline, 0.0
    tables = {"site": {"id": "load", "kind": "load", "timezone": site.site.timezone}}
    tables |= {"forecast": {"days_ahead": 7}, "net": {"generation": site.site.id}}
    engines = [Engine(each, Model.untrained(each)) for each in (Site.model_validate(tables), site)]
    week = timeline.slots(START.toordinal(), 7).tolist()
    limits = (Period(start=t, end=t + timeline.step, limit_kw=9000 + t % 7001) for t in week)
    engines[1].set_schedule(Schedule(periods=[*limits][:periods]))
    feeds = [Feed(history, engine.kind, week[0] - 3 * DAY) for engine in engines]
    for moment in week[: DAY // timeline.step]:
        for engine, feed in zip(engines, feeds, strict=True):
            feed.deliver(engine, moment)
            engine.advance(moment)
        began = time.process_time()
        ready = [engine.forecast(lean=True) for engine in engines]
        for forecast in ready:
            forecast.rolling_payload()
        net_payload([Part(f.site, f.as_issue(), f.mode, {}, f.schedule) for f in ready], 0)
        seconds += time.process_time() - began
    return seconds * timeline.step / DAY


def calendar(data):
    none, full = net_seconds(data, 0), net_seconds(data, 672)
    row = [f"{none:.2f}", f"{full:.2f}", f"**{full / none:.2f}**"]
    table(
        "CPU seconds a slot for a week's net load", ["no calendar", "672 periods", "ratio"], [row]
    )


PARTS = {"rival": rival, "ingest": ingest, "steady": steady, "calendar": calendar}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
