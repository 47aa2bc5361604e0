"""Print the tables of training, reading and fleets. The first needs OPENSTEF_PYTHON."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from common import parse, table  # isort: skip

import numpy as np
import pandas as pd
from rig import Rival, scratch

from dayahead_trainer.demo.array import write_site
from dayahead_trainer.demo.broker import HOST, free_port

DAYAHEAD = [sys.executable, "-m", "dayahead"]
READ = """
import sys
from dayahead.site import load_site
from dayahead_trainer.history import load_history
assert len(load_history(load_site(sys.argv[1])).meter.times) == int(sys.argv[2])
print([line for line in open("/proc/self/status") if line.startswith("VmHWM")][0].split()[1])
"""


def timed(*command):
    began = time.perf_counter()
    result = subprocess.run([*map(str, command)], check=True, capture_output=True, text=True)
    return time.perf_counter() - began, result.stdout


def training(data):
    site, out = data / "pvod-01/site.toml", scratch()
    command = [*DAYAHEAD, "train", site, "--until", "2019-03-01", "--out", out / "bundle"]
    backtest = [*DAYAHEAD, "backtest", site, "--from", "2019-03-01", "--to", "2019-06-09"]
    rival, ours, theirs, backtests = Rival(data), [], [], []
    for _ in range(2):
        backtests.append(timed(*backtest, "--out", out)[0])
        ours.append(timed(*command)[0])
        began = time.perf_counter()
        rival.fit()
        theirs.append(time.perf_counter() - began)
    train, fit, both = map(np.mean, (ours, theirs, backtests))
    table(
        "Training against OpenSTEF",
        ["`train`, s", "one OpenSTEF fit, s", "times as long"],
        [[f"{train:.1f}", f"{fit:.1f}", f"**{train / fit:.2f}**"]],
    )
    compare, _ = timed(*DAYAHEAD, "compare", site, "--out", out)
    header = ["`backtest` of 100 days, s", "times as long as `train`", "`compare`, s"]
    table(
        "The other commands", header, [[f"{both:.0f}", f"**{both / train:.2f}**", f"{compare:.0f}"]]
    )


def reading(data):
    folder, rows = scratch(), []
    site = write_site(folder, "2012-01-01", "2012-01-02")
    site.write_text(site.read_text().replace('observed = "observed.csv"', ""))
    forms = {
        "ISO 8601 in UTC": ("UTC", "%Y-%m-%dT%H:%M:%SZ", ",", "."),
        "local `31.12.2019 23:59;1,234`": ("America/Denver", "%d.%m.%Y %H:%M", ";", ","),
    }
    for label, (zone, spelling, separator, mark) in forms.items():
        times = pd.date_range("2010-01-01", periods=10 * 525_600, freq="min", tz=zone)
        power = np.random.default_rng(0).uniform(0, 3, len(times)).round(3)
        lines = pd.DataFrame(
            {"time": times.tz_localize(None).strftime(spelling), "power_kw": power}
        )
        cells = []
        for years in (1, 5, 10):
            lines[: years * 525_600].to_csv(
                folder / "meter.csv", index=False, sep=separator, decimal=mark
            )
            seconds, peak = timed(sys.executable, "-c", READ, site, years * 525_600)
            cells.append(f"{seconds:.1f} s, {int(peak) * 1024 / 1e9:.2f} GB")
        rows.append([label, *cells])
    table(
        "Reading a CSV file with a row a minute", ["stamps", "1 year", "5 years", "10 years"], rows
    )


def fleet(data):
    """Copies of the demo's array with 3 months each, on a scheduler and two workers."""
    address, rows = f"tcp://{HOST}:{(port := free_port())}", []
    local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    with ExitStack() as stack:

        def dask(*words):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *local],
                stderr=subprocess.DEVNULL,
                cwd=scratch(),
            )
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--no-nanny", "--nthreads", "1") for _ in range(2)]
        for count in (3, 30):
            folder = scratch()
            for number in range(count):
                write_site(folder / f"s{number}", "2013-03-01", "2013-06-01", f"s{number}")
            seconds, _ = timed(
                *DAYAHEAD, "train", folder, "--out", folder / "out", "--scheduler", address
            )
            again, _ = timed(
                *DAYAHEAD, "train", folder, "--out", folder / "out", "--scheduler", address
            )
            pages = max(int(Path(f"/proc/{w.pid}/statm").read_text().split()[1]) for w in workers)
            rows.append(
                [
                    count,
                    f"{seconds:.0f}",
                    f"{seconds / count:.1f}",
                    f"{again:.0f}",
                    f"{pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f}",
                ]
            )
    table(
        "A fleet on Dask",
        ["sites", "seconds", "for each", "a rerun", "a worker's memory after, MB"],
        rows,
    )


PARTS = {"training": training, "reading": reading, "fleet": fleet}

if __name__ == "__main__":
    folder, chosen = parse(__doc__, PARTS)
    for part in chosen:
        PARTS[part](folder)
