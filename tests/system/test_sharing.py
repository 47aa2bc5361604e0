"""Files, folders and topics that two sites name."""

import re
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import pytest

from dayahead.cli import main
from dayahead.daemon.sinks.metrics import MetricsFile
from dayahead.daemon.snapshot import Snapshot, offline_status
from dayahead.outputs.places import shared_topics
from tests.support.processes import dayahead
from tests.support.simulated import SimulatedSite
from tests.support.sites import at, make_site, site_file

NOW = at("2024-06-01T06:00Z")


def write_site(folder, name, keys):
    folder.mkdir(exist_ok=True)
    path = site_file(folder, keys).rename(folder / f"{name}.toml")
    path.write_text(path.read_text().replace('"test"', f'"{name}"'))
    return path


def samples_in(path):
    """By series. Prometheus wants each once, and each family in one piece, after its TYPE."""
    lines = [line for line in path.read_text().split("\n") if line]
    named = groupby(lines, lambda line: re.search(r"dayahead_\w+", line)[0])
    families = [(name, [*group]) for name, group in named]
    assert len(families) == len(dict(families))
    assert all([x[:6] for x in group[:2]] == ["# HELP", "# TYPE"] for _, group in families)
    samples = [line.rsplit(" ", 1) for _, group in families for line in group[2:]]
    assert len(samples) == len(dict(samples))
    return {series: float(value) for series, value in samples}


def test_sites_that_share_files_and_topics_hide_no_alarm(tmp_path, capsys, monkeypatch):
    metrics, folder = tmp_path / "all.prom", tmp_path / "sites"
    shared = f'[daemon]\nmetrics_file = "{metrics}"\n'
    keys = {
        "a": '[outputs]\nevcc = "garage"',
        "b": '[outputs]\nevcc = "garage/"',
        "c": "",
        "same-prefix": '[mqtt]\nprefix = "dayahead/c"',
    }
    paths = {name: write_site(folder, name, shared + each) for name, each in keys.items()}
    with SimulatedSite(tmp_path, NOW) as site:
        site.start(folder)
        site.until(lambda: metrics.exists() and metrics.read_text().count("dayahead_info{") == 3)
        found = samples_in(metrics)
        assert [found[f'dayahead_up{{site="{name}"}}'] for name in keys] == [1, 1, 1, 0]
        alarms = [found[f'dayahead_alarm{{site="{name}",alarm="shared_topic"}}'] for name in "abc"]
        assert alarms == [1, 1, 0]
        said = site.bus.json("dayahead/a/status")["alarms"]["shared_topic"]
        assert "b uses garage too" in said

        monkeypatch.setattr("time.time", lambda: site.now)
        for place in (["--state", site.state / "c"], ["--broker", site.broker.address]):
            assert main(["status", *map(str, [paths["same-prefix"], *place])]) == 2
            assert "is that of c" in capsys.readouterr().out
        status = site.state / "c/status.json"
        stranger = write_site(tmp_path / "others", "stranger", shared)
        refused = dayahead(
            "run", stranger, "--state", status.parent, "--broker", site.broker.address, check=False
        )
        assert "holds the state of the site c" in refused.stderr
        assert "stranger" not in status.read_text()
        site.stop()
    assert [v for series, v in samples_in(metrics).items() if "_up" in series] == [0] * 5


def test_writers_at_one_moment_lose_no_sample_and_keep_no_junk(tmp_path):
    (path := tmp_path / "all.prom").write_bytes(b'\xff\0junk\ndayahead_up{site="cut')

    def write(name):
        site = make_site(id=name).replacing("daemon", metrics_file=path)
        for _ in range(20):
            down = Snapshot(site, status=offline_status(site))
            MetricsFile(site, tmp_path).deliver(down, Snapshot(site))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, ["a", "ab", 'a"} 1', "a\\", "ä", "a,b"]))
    assert len(samples_in(path)) == 6 * 2
    assert path.stat().st_mode & 0o777 == 0o644


@pytest.mark.parametrize(
    ("section", "keys", "other", "said"),
    [
        ("outputs", {"sparkplug": "group/node"}, {}, "outputs.sparkplug"),
        ("outputs", {"plc": "plc"}, {}, "outputs.plc"),
        ("outputs", {"emhass": "ems"}, {}, "outputs.emhass"),
        ("outputs", {"home_assistant": "ha", "sparkplug": True, "plc": True}, {}, None),
        ("mqtt", {"topics": {"status": "status"}}, {}, "mqtt.topics.status"),
        ("mqtt", {"topics": {"day_ahead": "bid"}}, {}, "mqtt.topics.day_ahead"),
        ("mqtt", {"topics": {"meter": "meter"}}, {}, None),
        ("mqtt", {"topics": {"weather_forecast": "sky"}}, {"longitude": 13.9}, None),
        ("mqtt", {"topics": {"weather_forecast": "sky"}}, {"latitude": 48.0}, "500 km away"),
    ],
)
def test_which_topics_two_sites_cannot_share(section, keys, other, said):
    a, b = (s.replacing(section, **keys) for s in (make_site(id="a"), make_site(id="b", **other)))
    found = shared_topics([a, b.replacing("mqtt", host="127.0.0.1")])
    assert [said in text for text in found.values()] == [True] * 2 * bool(said)
    assert not shared_topics([a, b.replacing("mqtt", host="elsewhere")])
