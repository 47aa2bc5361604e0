"""What an operator does over SSH."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import onnx
import psutil
import pytest

from dayahead.basics.errors import BundleError
from dayahead.bundle import Bundle, write_bundle
from dayahead.cli.running import advised_limit_mb, limit_mb
from dayahead.engine.vetting import vet_bundle
from dayahead_trainer.demo.plant import ReplayedPlant
from dayahead_trainer.training import train
from tests.support.processes import Daemon, dayahead, eventually, online

SYSTEMD = Path(__file__).parents[2] / "systemd"


def test_install_rollback_reset_and_status_on_a_running_daemon(
    plant, bundle, bundle_path, broker, tmp_path
):
    state, first = tmp_path / "state", plant.until.toordinal()
    other = train(plant.site.replacing("forecast", members=("qr",)), plant.history, plant.until)
    write_bundle(other, tmp_path / "other")
    (tmp_path / "bad").write_bytes(bundle_path.read_bytes()[:-999])

    def command(*words, **options):
        at = 2 if words[0] == "model" else 1
        return dayahead(*words[:at], plant.path, *words[at:], "--state", state, **options)

    def runs(model):
        return bus.wait_for("status", lambda status: status.get("model") == model.id)

    with (
        closing(ReplayedPlant(plant.site, broker.host, broker.port)) as bus,
        Daemon(plant.path, broker, state, "--model", bundle_path, "--clock", "data") as daemon,
    ):
        runs(bundle)
        bus.replay(plant.history, *map(plant.site.timeline.day_start, (first, first + 4)))
        before, frozen = runs(bundle), bus.received["day_ahead"][-1]
        assert not [
            c for c in psutil.Process(daemon.process.pid).net_connections() if c.status == "LISTEN"
        ]
        assert "damaged" in command("model", "install", tmp_path / "bad", check=False).stderr
        command("model", "install", tmp_path / "other")
        assert runs(other)["library_days"] == before["library_days"]
        assert bus.received["day_ahead"][-1] == frozen
        daemon.stop()
        daemon.start()
        eventually(lambda: daemon.log.count(f"model {other.id}") == 2)
        command("model", "rollback")
        assert runs(bundle)["weights"] == before["weights"]
        assert re.findall("current|rolled back", command("model", "list").stdout) == [
            "rolled back",
            "current",
        ]
        assert "no earlier model" in command("model", "rollback", check=False).stderr

        command("reset", "--since", plant.until + timedelta(1))
        bus.wait_for("status", lambda status: len(status["labels"]) == 1)
        eventually(lambda: len(json.loads(command("status", "--json").stdout)["labels"]) == 1)
        assert "demo is online" in dayahead("status", plant.path, "--broker", broker.address).stdout
        assert (
            "q10 to q90"
            in dayahead("watch", plant.path, "--broker", broker.address, "--once").stdout
        )
        metrics = (state / "dayahead.prom").read_text()
        assert 'dayahead_alarm{site="demo",alarm="disk"} 0.0' in metrics
        assert all(
            re.fullmatch(r"# (HELP|TYPE) .+|\w+\{.+\} [-\d.e+]+", x) for x in metrics.splitlines()
        )

        broker.stop()
        assert "ALARM      broker" in eventually(
            lambda: (r := command("status", check=False)).returncode == 1 and r.stdout
        )
        broker.start()
        daemon.kill()
        assert command("status", check=False).returncode == 2


@pytest.mark.parametrize("unreadable", ["the running bundle", "a newer bundle", "the index"])
def test_reset_forgets_though_the_newest_bundle_is_unreadable(
    plant, bundle, bundle_path, broker, tmp_path, unreadable
):
    state, first = tmp_path / "state", plant.until.toordinal()
    with (
        closing(ReplayedPlant(plant.site, broker.host, broker.port)) as bus,
        Daemon(plant.path, broker, state, "--model", bundle_path, "--clock", "data"),
    ):
        bus.wait_for("status", online)
        bus.replay(plant.history, *map(plant.site.timeline.day_start, (first, first + 4)))
        before = bus.wait_for("status", lambda status: len(status["labels"]) == 3)
        index = json.loads((path := state / "models/history.json").read_text())
        if unreadable == "the running bundle":
            (state / f"models/{bundle.id}.bundle").write_bytes(b"junk")
        else:
            index["models"].append({"id": "abc", "installed": "2013-03-08T00:00:00Z"})
            path.write_text(json.dumps(index) if unreadable == "a newer bundle" else "junk")
        dayahead("reset", plant.path, "--since", plant.until + timedelta(1), "--state", state)
        after = bus.wait_for("status", lambda status: len(status["labels"]) == 1)
    assert (after["model"], after["library_days"]) == (bundle.id, before["library_days"] - 2)
    assert after["error"]["days"] == before["error"]["days"]
    assert "The running model stays" in after["alarms"]["model"]


def with_graph(bundle, change):
    graph = onnx.load_from_string(bundle.files["qr.onnx"])
    change(graph.graph)
    return Bundle.of(
        bundle.manifest, bundle.files | {"qr.onnx": graph.SerializeToString()}, bundle.learned()
    )


def point_outside(graph):
    graph.initializer[0].data_location = onnx.TensorProto.EXTERNAL
    graph.initializer[0].external_data.add(key="location", value="beside.bin")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (point_outside, "names a file outside"),
        (lambda graph: setattr(graph.node[0], "op_type", "Loop"), "uses the operator b'Loop'"),
        (lambda graph: setattr(graph.node[0], "domain", "custom"), "operators from"),
        (
            lambda graph: graph.node[0].attribute.add(name="body").g.node.add(),
            "nests a graph",
        ),
        (
            lambda graph: (
                graph.node[0].attribute.add(name="t", ints=range(300)).t.external_data.add()
            ),
            "names a file outside",
        ),
        (lambda graph: setattr(graph.output[0], "name", "c0"), "trial forecast|can't load"),
    ],
)
def test_a_bundle_with_sound_checksums_can_still_be_refused(plant, bundle, change, said):
    with pytest.raises(BundleError, match=said):
        vet_bundle(plant.site, with_graph(bundle, change))


def test_a_bundles_inputs_are_held_against_the_weather_topic(plant, bundle):
    assert vet_bundle(plant.site, bundle, ["ghi", "temp_air"]) == []
    assert "temp_air, which the weather topic lacks" in vet_bundle(plant.site, bundle, ["ghi"])[0]
    with pytest.raises(BundleError, match="It carries pressure"):
        vet_bundle(plant.site, bundle, ["pressure"])


def test_a_bundle_cannot_name_a_path(bundle, tmp_path, plant):
    write_bundle(Bundle.of(bundle.manifest, {"../up.onnx": b""}, bundle.learned()), tmp_path / "b")
    refusal = dayahead(
        "model", "install", plant.path, tmp_path / "b", "--state", tmp_path, check=False
    )
    assert "not a file inside it" in refusal.stderr


def test_units_are_valid_and_locked_down(tmp_path):
    units = [unit for sort in ("service", "timer", "path") for unit in SYSTEMD.glob(f"*.{sort}")]
    for unit in units:
        (tmp_path / unit.name).write_text(
            re.sub(r"/opt/\S+", shutil.which("true"), unit.read_text())
        )
    verify = [
        "systemd-analyze",
        "verify",
        "--recursive-errors=no",
        *(tmp_path / u.name for u in units),
    ]
    assert subprocess.run(verify, capture_output=True, check=True).stderr == b""
    security = ["systemd-analyze", "security", "--offline=true", tmp_path / "dayahead.service"]
    report = subprocess.run(security, capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"exposure level.*: (\d\.\d)", report)[1]) <= 2.0


def test_the_installer_tells_32_bit_arm_why_not(tmp_path):
    (tmp_path / "uname").write_text("#!/bin/sh\necho armv7l\n")
    (tmp_path / "uname").chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    result = subprocess.run(
        [SYSTEMD / "install.sh", "--root", tmp_path / "root"],
        capture_output=True,
        text=True,
        env=env,
    )
    assert (result.returncode, "32-bit" in result.stderr, "onnxruntime" in result.stderr) == (
        1,
        True,
        True,
    )
    assert not (tmp_path / "root").exists()


@pytest.mark.parametrize("others", [0, 3, 99])
def test_the_memory_limit_follows_the_number_of_sites(tmp_path, others):
    command = [SYSTEMD / "install.sh", "--resize", "--root", tmp_path]
    assert b"not installed" in subprocess.run(command, capture_output=True).stderr
    unit, files = tmp_path / "etc/systemd/system/dayahead.service", tmp_path / "etc/dayahead"
    names = [f"sites/{n}.toml" if n % 2 else f"sites/plant {n}/site.toml" for n in range(others)]
    for path in (unit, files / "site.toml", *(files / name for name in names)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text((SYSTEMD / unit.name).read_text())
    subprocess.run(command, capture_output=True, check=True)
    (limit,) = re.findall(r"^MemoryMax=(\d+)M$", unit.read_text(), re.MULTILINE)
    assert int(limit) == advised_limit_mb(1 + others)


@pytest.mark.parametrize(("written", "found"), [("314572800\n", 300), ("max\n", None)])
def test_the_daemon_reads_its_memory_limit(tmp_path, written, found):
    (tmp_path / "cgroup").write_text("0::/our.service\n")
    (tmp_path / "our.service").mkdir()
    (tmp_path / "our.service/memory.max").write_text(written)
    assert limit_mb(tmp_path / "cgroup", tmp_path) == found


def test_a_rollback_restores_the_environment_and_its_units(tmp_path):
    home, unit = tmp_path / "opt/dayahead", tmp_path / "etc/systemd/system/dayahead.service"
    unit.parent.mkdir(parents=True)
    for name in ("env-old", "env-new"):
        (home / name / "units").mkdir(parents=True)
    (home / "env-old/units/dayahead.service").write_text("old")
    unit.write_text("new")
    (home / "current").symlink_to("env-new")
    command = [SYSTEMD / "install.sh", "--rollback", "--root", tmp_path]
    assert b"no earlier install" in subprocess.run(command, capture_output=True).stderr
    (home / "previous").symlink_to("env-old")
    for expected in ("old", "new"):
        subprocess.run(command, capture_output=True, check=True)
        assert ((home / "current").readlink().name, unit.read_text()) == (
            f"env-{expected}",
            expected,
        )
