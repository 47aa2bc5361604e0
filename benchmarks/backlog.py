"""Start the daemon after the issue time, behind a long queue, while other work takes the cores."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from common import ROOT, table  # isort: skip

sys.path.insert(0, str(ROOT))

from dayahead.basics.timeline import HOUR, iso_time
from dayahead.store.opening import open_store
from tests.support.simulated import SimulatedSite, weather_run
from tests.support.sites import at

QUEUED, STAMPED_KW, UNSTAMPED_KW = 150_000, 6, 77
CUT = at("2024-06-01T06:00Z")
BACK = CUT + 27 * HOUR


def drained(site):
    """The simulated clock runs at the real one's pace. Returns the seconds to the day-ahead."""
    started = time.monotonic()
    site.start()
    while not site.day_aheads:
        time.sleep(0.1)
        site.set_time(BACK + time.monotonic() - started)
    return time.monotonic() - started


def measured(site):
    site.start()
    site.until(lambda: site.alarms() == {})
    site.kill()
    for second in range(QUEUED // 2):
        site.read(STAMPED_KW, CUT + 1 + second)
        site.publish("meter", str(UNSTAMPED_KW))
    site.set_time(BACK)
    site.publish("weather_forecast", weather_run(BACK))
    with ExitStack() as busy:
        for _ in range(2 * os.cpu_count()):
            busy.callback(subprocess.Popen([sys.executable, "-c", "while True: pass"]).kill)
        seconds = drained(site)
    site.stop()
    with open_store(site.state, site.site, write=False) as store:
        kept = [value for each in store.readings() for value in each.values.tolist()]
    has_last_run = site.day_aheads[0].get("weather_issued") == iso_time(BACK)
    return [
        ["seconds to the first day-ahead", f"{seconds:.0f}"],
        ["that day-ahead used the last queued weather run", "yes" if has_last_run else "no"],
        [f"stamped readings saved, of {QUEUED // 2:,}", f"{kept.count(STAMPED_KW):,}"],
        [f"unstamped readings mistaken for live, of {QUEUED // 2:,}", kept.count(UNSTAMPED_KW)],
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, SimulatedSite(Path(folder), CUT) as plant:
        table("Behind a queue", ["behind a long queue", "result"], measured(plant))
