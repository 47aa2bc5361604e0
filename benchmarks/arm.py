"""Run the daemon under aarch64 emulation, and compare its forecasts with this machine's.

Needs Debian 12, with qemu-user-static.
"""

import subprocess

from common import ROOT, parse, table  # isort: skip

import numpy as np
from rig import START, pvod, running, scratch

from dayahead.basics.timeline import DAY, HOUR
from dayahead.site import load_site

DAYS = 60


def forecasts(data, **how):
    path, history, bundle = pvod(data)
    start, found = load_site(path).timeline.day_start(START.toordinal()), []
    with running([path], "--model", bundle, "--clock", "data", **how) as rig:
        for day in range(DAYS):
            rig.rush(
                history,
                max(start + (day - 1) * DAY + 12 * HOUR, start),
                start + day * DAY + 12 * HOUR,
            )
            for message in (rig.plants[0].received[key][-1] for key in ("forecast", "day_ahead")):
                found += [message["value"], *message["quantiles"].values()]
    return np.concatenate(found) / load_site(path).site.capacity_kw


def arm(data):
    subprocess.run([ROOT / "benchmarks/arm-root", root := scratch()], check=True)
    launcher = [
        "qemu-aarch64-static",
        "-L",
        root,
        root / "usr/bin/python3.11",
        "-P",
        "-m",
        "dayahead",
    ]
    emulated = forecasts(data, launcher=launcher, env={"PYTHONPATH": str(root / "site")})
    gap = np.abs(emulated - forecasts(data)).max()
    table(
        f"aarch64 against x86-64, {DAYS} days of pvod-01",
        ["numbers compared", "largest gap, % of capacity"],
        [[len(emulated), f"{100 * gap:.6f}"]],
    )


if __name__ == "__main__":
    arm(parse(__doc__, ["arm"])[0])
