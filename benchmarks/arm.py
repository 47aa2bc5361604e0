"""Run the daemon under aarch64 emulation, and compare its forecasts with this machine's.

Needs Debian 12, with qemu-user-static.
"""

import subprocess

from common import ROOT, parse, table  # isort: skip

import numpy as np
from rig import REPLAYED_DAYS, pvod, replayed, scratch

from dayahead.site import load_site


def forecasts(data, **how):
    path, _, bundle = pvod(data)
    messages = replayed(data, "--model", bundle, **how)[0]
    curves = [curve for each in messages for curve in (each["value"], *each["quantiles"].values())]
    return np.concatenate(curves) / load_site(path).site.capacity_kw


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
        f"aarch64 against x86-64, {REPLAYED_DAYS} days of pvod-01",
        ["numbers compared", "largest gap, % of capacity"],
        [[len(emulated), f"{100 * gap:.6f}"]],
    )


if __name__ == "__main__":
    arm(parse(__doc__, ["arm"])[0])
