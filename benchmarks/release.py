"""Replay pvod-01 to this tree's daemon and to the last release's, and compare what they publish."""

import compileall
import os
import subprocess
import sys

from common import ROOT, parse, table  # isort: skip

from rig import REPLAYED_DAYS, pvod, replayed, scratch

LAST_RELEASE = os.environ.get("BENCHMARK_AGAINST", "79c0635")


def release(data):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", LAST_RELEASE, "edge"])
    subprocess.run(["tar", "-x", "-C", tree := scratch()], input=archive, check=True)
    compileall.compile_dir(tree, quiet=1)
    rows = []
    for label, flags in {"a bundle": ("--model", pvod(data)[2]), "no bundle": ()}.items():
        (then, mb_then), (now, mb_now) = (
            replayed(data, *flags, env={"PYTHONPATH": str(each / "edge")}) for each in (tree, ROOT)
        )
        differing = sum(old != new for old, new in zip(then, now, strict=True))
        rows.append([label, len(now), differing, f"{mb_then:.1f}", f"{mb_now:.1f}"])
    header = ["with", "payloads", "that differ", "private MB then", "private MB now"]
    table(f"Against {LAST_RELEASE}, {REPLAYED_DAYS} days of pvod-01", header, rows)
    return any(differing for _, _, differing, *_ in rows)


if __name__ == "__main__":
    sys.exit(release(parse(__doc__, ["release"])[0]))
