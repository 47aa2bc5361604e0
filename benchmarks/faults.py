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

from tests.support.faults import DAYS, Ordeal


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
    failed = counts.pop("seeds that failed", 0)
    rows = [["seeds that failed", failed], *([n, f"{c:,}"] for n, c in sorted(counts.items()))]
    table(f"{given.seeds} seeds of {DAYS} days", ["", "count"], rows)
    sys.exit(bool(failed))
