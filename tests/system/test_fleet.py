"""`dayahead train` on a folder, locally and on a real Dask cluster."""

import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from dayahead.bundle import read_bundle
from dayahead_trainer.demo.array import write_site
from dayahead_trainer.demo.broker import HOST, free_port
from tests.support.processes import dayahead, eventually


@pytest.fixture
def sites(tmp_path):
    for name in "abc":
        path = write_site(tmp_path / "sites" / name, "2013-03-01", "2013-04-05", name)
        path.write_text(path.read_text().replace("[history]", 'members = ["qr"]\n[history]'))
    return tmp_path / "sites"


def outcomes(printed):
    return {line.split()[0]: line.split()[1] for line in printed.splitlines() if line[1:3] == "  "}


def test_one_failure_stops_no_other_and_a_rerun_skips_what_is_current(sites, tmp_path):
    shutil.move(sites / "b/meter.csv", tmp_path)
    (sites / "b/meter.csv").write_text("time,power_kw\n2013-03-01T18:00Z,1\n2013-03-01T19:00Z,2\n")
    (sites / "broken.toml").write_text("[site")
    command = ("train", sites, "--out", tmp_path / "out")
    result = dayahead(*command, check=False)
    assert (result.returncode, outcomes(result.stdout)) == (
        1,
        {"a": "trained", "b": "failed", "c": "trained"},
    )
    assert "training needs 14" in result.stdout
    assert "not valid TOML" in result.stdout

    shutil.move(tmp_path / "meter.csv", sites / "b/meter.csv")
    (sites / "broken.toml").unlink()
    (tmp_path / "out/c.bundle").write_bytes(b"damaged")
    assert outcomes(dayahead(*command).stdout) == {"a": "current", "b": "trained", "c": "trained"}
    dayahead("train", sites / "c/site.toml", "--out", tmp_path / "alone")
    assert read_bundle(tmp_path / "alone").id == read_bundle(tmp_path / "out/c.bundle").id


@pytest.mark.thorough
def test_a_cluster_finishes_though_a_worker_is_killed(sites, tmp_path):
    address, dask = f"tcp://{HOST}:{(port := free_port())}", [sys.executable, "-m", "dask"]
    with ExitStack() as stack:

        def started(*command):
            process = subprocess.Popen(
                [*map(str, command)],
                cwd=tmp_path,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        local = ("--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0")
        started(*dask, "scheduler", "--port", port, *local)
        victim, _ = (
            started(*dask, "worker", address, "--no-nanny", "--nthreads", 1, *local)
            for _ in range(2)
        )
        client = started(
            sys.executable,
            "-m",
            "dayahead",
            "train",
            sites,
            "--out",
            "out",
            "--scheduler",
            address,
            "--jobs",
            3,
        )
        eventually(
            lambda: any(p.read_text() for p in Path(f"/proc/{victim.pid}/task").glob("*/children")),
            90,
        )
        victim.kill()
        printed = client.communicate(timeout=200)[0]
    assert (client.returncode, outcomes(printed)) == (0, dict.fromkeys("abc", "trained"))
