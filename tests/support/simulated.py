"""The real daemon and a real mosquitto, on a system clock that the test sets."""

import json
import multiprocessing
import os
import resource
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.cli import main, monitoring
from dayahead.daemon import loop
from dayahead.site import load_site
from dayahead.store.export import export_history
from tests.support.processes import Mosquitto
from tests.support.sites import site_file
from tests.support.wire import Listener

# A daemon that is forked from a process which has done the imports starts in a moment.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload([__name__, "dayahead.daemon.runner"])
_TRUE_TIME, _CLOCK_ERROR, _TURNS, _STARTS = range(4)
KEEPING = "allow_anonymous true\nmax_queued_messages 200000\npersistence true\n"


def _run_daemon(clock, arguments, log, disk_full, prepare):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), sys.stderr.fileno())
    time.time = lambda: clock[_TRUE_TIME] + clock[_CLOCK_ERROR]
    time.monotonic = lambda: clock[_TRUE_TIME]
    wait = loop.wait_for_traffic

    def wait_briefly(buses, _):
        clock[_TURNS] += 1
        wait(buses, 0.004)

    loop.wait_for_traffic = wait_briefly
    if prepare:
        prepare()
    _limit_files(0, disk_full)
    clock[_STARTS] += 1
    sys.exit(main(arguments))


def _limit_files(pid, disk_full):
    most = resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if disk_full else most, most))


def weather_run(issued, hours=72):
    times = [iso_time(issued // HOUR * HOUR + n * HOUR) for n in range(hours)]
    return {"issued": iso_time(issued), "time": times, "cloud_cover": [40] * hours}


@contextmanager
def in_the_background(action, every_seconds):
    def repeat():
        while not done.wait(every_seconds):
            action()

    done, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class SimulatedSite:
    """Time stands still, except that `until` lets seconds pass while it waits.

    What is published while the broker is down goes out when it is back, as from a gateway.
    """

    def __init__(self, folder, now, keys="", broker_settings="", path=None):
        self.broker = Mosquitto(
            folder, f"{KEEPING}persistence_location {folder}/\n{broker_settings}"
        )
        self.path, self.state = path or site_file(folder, keys), folder / "state"
        self.site = load_site(self.path).replacing("mqtt", host="127.0.0.1", port=self.broker.port)
        self.topics, self._log = self.site.topics, folder / "daemon.log"
        self._clock = _PROCESSES.RawArray("d", [now, 0, 0, 0])
        self.daemon = self.bus = None
        self.disk_full, self._unsent, self._heard = False, [], []

    @property
    def now(self):
        return self._clock[_TRUE_TIME]

    @property
    def clock_error(self):
        return self._clock[_CLOCK_ERROR]

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    @property
    def day_aheads(self):
        """Each different one that went out, in order."""
        heard = [*self._heard, *(self.bus.received[self.topics["day_ahead"]] if self.bus else ())]
        return [json.loads(payload) for payload in dict.fromkeys(each.payload for each in heard)]

    def set_time(self, now):
        self._clock[_TRUE_TIME] = max(now, self.now)

    def set_clock_error(self, seconds):
        self._clock[_CLOCK_ERROR] = seconds

    def start(self, *paths, prepare=None):
        """`prepare` is called in the daemon's process, before it runs."""
        arguments = ["run", *(paths or [self.path]), "--broker", self.broker.address]
        arguments = [*map(str, arguments), "--state", str(self.state)]
        self.daemon = _PROCESSES.Process(
            target=_run_daemon, args=(self._clock, arguments, self._log, self.disk_full, prepare)
        )
        starts = self._clock[_STARTS]
        self.daemon.start()
        # Until it has set its own limit on files, it would undo ours.
        while self._clock[_STARTS] == starts and self.daemon.is_alive():
            time.sleep(0.001)

    def kill(self):
        if self.daemon:
            self.daemon.kill()
            self.daemon.join()
        self.daemon = None

    def stop(self):
        self.daemon.terminate()
        self.daemon.join(30)
        assert self.daemon.exitcode == 0
        self.daemon = None

    def fill_disk(self, full=True):
        self.disk_full = full
        if self.daemon:
            _limit_files(self.daemon.pid, full)

    def start_broker(self):
        self.broker.start()
        self._listening = ExitStack()
        self.bus = self._listening.enter_context(Listener(self.broker))
        unsent, self._unsent = self._unsent, []
        for message in unsent:
            self.publish(*message)

    def stop_broker(self):
        self._listening.close()
        self._heard += self.bus.received[self.topics["day_ahead"]]
        self.bus = None
        self.broker.stop()

    def publish(self, topic, payload, retain=False):
        if self.bus:
            self.bus.publish(self.topics.get(topic, topic), payload, retain)
        else:
            self._unsent.append((topic, payload, retain))

    def read(self, kw, at=None):
        self.publish("meter", {"time": iso_time(at or self.now), "power_kw": kw})

    def status(self):
        """As `dayahead status` finds it."""
        with patch.object(monitoring, "WAIT_SECONDS", 0):
            return monitoring.status_in(self.site, self.state)

    def alarms(self):
        return self.status().get("alarms", {"down": ""})

    def until(self, condition, most_seconds=1800):
        """Lets a second pass for each look that fails, after the first few."""
        started, latest = time.monotonic(), self.now + most_seconds
        while not (result := condition()):
            waited = time.monotonic() - started
            assert waited < 30, self._described()
            time.sleep(0.004)
            if waited > 0.03:
                self.set_time(min(self.now + 1, latest))
        return result

    def _described(self):
        sent = self.bus.latest(self.topics["status"]).get("alarms") if self.bus else None
        keys = ("issued", "late", "revision", "weather_issued")
        issued = [[each.get(key) for key in keys] for each in self.day_aheads[-3:]]
        return (
            f"at {iso_time(self.now)}: {self.alarms()}, sent {sent}, {issued}\n{self.log[-2500:]}"
        )

    def rest(self):
        """Wait until the daemon's loop has gone round, twice."""
        turns = self._clock[_TURNS]
        while self._clock[_TURNS] < turns + 2 and self.daemon.is_alive():
            time.sleep(0.001)

    def caught_up(self):
        """Wait until the daemon has reported on this moment."""
        moment = iso_time(self.now + self.clock_error)
        return self.until(lambda: (status := self.status()).get("sent", "") >= moment and status)

    def live_until(self, moment, every=3600):
        while self.now < moment:
            self.set_time(min((self.now // every + 1) * every, moment))
            self.caught_up()

    def exported(self):
        """The meter's slots."""
        export_history(self.site, self.state, self.state.parent / "exported")
        rows = (self.state.parent / "exported/meter.csv").read_text().split()[1:]
        cells = (row.split(",") for row in rows)
        return {stamp: float(kw) for stamp, kw, *_ in cells if kw}

    def __enter__(self):
        self.start_broker()
        return self

    def __exit__(self, *_):
        self.kill()
        if self.bus:
            self.stop_broker()
