"""Play weeks of mixed faults on the real daemon and mosquitto, once for each of many seeds."""

import argparse
import multiprocessing
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import ROOT, table  # isort: skip

sys.path.insert(0, str(ROOT))

from tests.support.faults import Ordeal

# The table's rows: each count's name, and its label.
LABELS = {
    "seeds that failed": "seeds that failed",
    "power cut": "power cuts",
    "kills": "kills of the daemon",
    "broker loss": "losses of the broker",
    "full disk": "full disks",
    "silent meter": "silences of the meter",
    "silent weather": "silences of the weather feed",
    "clock step": "jumps of the clock",
    "boots behind": "boots at an old date",
    "readings": "readings sent",
    "days checked": "days with the day-ahead checked",
    "revisions": "revisions of a day-ahead",
    "hours sound": "hours with nothing wrong",
    "hours wrong": "hours with something wrong",
    "hours in doubt": "hours in doubt, not judged",
}


def played(seed):
    with tempfile.TemporaryDirectory() as folder:
        try:
            return Ordeal(Path(folder), seed).play()
        except Exception:
            print(f"Seed {seed} FAILED.\n{traceback.format_exc()}", flush=True)
            return Counter(["seeds that failed"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=4)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        counts = sum(pool.map(played, range(given.first, given.first + given.seeds)), Counter())
    rows = [[LABELS.get(name, name), f"{counts[name]:,}"] for name in LABELS | counts]
    table("Weeks of mixed faults", ["over all seeds", "count"], [["seeds", given.seeds], *rows])
    sys.exit(bool(counts["seeds that failed"]))
