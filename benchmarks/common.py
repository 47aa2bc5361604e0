"""What the benchmarks share."""

import argparse
import os
import time
from pathlib import Path

# Before numpy loads: the jobs run side by side, a core each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Before the product loads, so that the cache can tell if a file was edited since.
STARTED = time.time()
ROOT = Path(__file__).resolve().parents[1]
DATA = os.environ.get("BENCHMARK_DATA", ROOT.parent / "shared" / "data")


def parse(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--data", type=Path, default=DATA)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part named {unknown.pop()}")
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not there. --data names the folder of data sets.")
    return arguments.data.resolve(), arguments.parts or list(parts)


def table(title, header, rows):
    """Print a Markdown table, ready for the docs."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n")
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)
