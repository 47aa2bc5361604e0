"""The commands that take a folder of sites, and the comparison of two bundles."""

import csv
import json
import re
import shutil
from dataclasses import replace

import pytest

from dayahead.bundle import write_bundle
from dayahead.cli import main
from dayahead.store.models import ModelRegistry
from dayahead_trainer.history import Series
from dayahead_trainer.training import train
from tests.support.stores import live
from tests.support.web import MARKUP


@pytest.fixture
def run(capsys):
    def printed(*arguments, code=0):
        capsys.readouterr()
        assert main([*map(str, arguments)]) == code
        return capsys.readouterr()

    return printed


def test_status(served, run, tmp_path):
    flags = served.folder / "sites", "--state", served.folder / "state"
    said = run("status", *flags, code=1).out
    assert said.startswith("solar is online")
    assert said.count(" is online") == 5
    for more in ((), ("--broker", served.broker.address)):
        statuses = json.loads(run("status", *flags, *more, "--json", code=1).out)
        assert [each["site"] for each in statuses] == [*served.sites]
    shutil.copytree(flags[0], sites := tmp_path / "sites")
    (sites / "0.toml").unlink()
    run("status", sites, *flags[1:])
    (sites / "0.toml").write_text("[site")
    printed = run("status", sites, *flags[1:], code=2)
    assert (printed.out.count(" is online"), "0.toml: not valid TOML" in printed.err) == (4, True)


def test_score(served, run):
    flags = "--state", served.folder / "state", "--to", "2024-10-29"
    printed = run("score", served.folder / "sites", *flags, "--json", code=1)
    assert "4.toml: No issue for those days has been metered" in printed.err
    alone = run("score", served.folder / "sites/1.toml", *flags, "--json").out
    assert json.loads(printed.out)[1] == json.loads(alone)
    table = run("score", served.folder / "sites", *flags, "--csv", code=1).out.splitlines()
    totals = [row["site"] for row in csv.DictReader(table) if row["date"] == "all"]
    assert totals == ["solar", "wind", "load", "price"]
    assert run("score", served.folder / "sites", *flags, code=1).out.count("day-ahead issues") == 4


def test_export(served, run, tmp_path):
    run("export", served.folder / "sites", "--state", served.folder / "state", "--out", tmp_path)
    assert {each.parent.name for each in tmp_path.glob("*/meter.csv")} == {*served.sites}
    assert (tmp_path / MARKUP / "meter.csv").read_text().endswith("12:00:00Z,0.3\n")


@pytest.mark.parametrize("command", [["explain"], ["backup"], ["model", "rollback"]])
def test_other_commands_say_that_they_take_one_site(run, tmp_path, command):
    assert "this command is for one site" in run(*command, tmp_path, code=1).err


@pytest.fixture(scope="module")
def bundles(plant, tmp_path_factory):
    """Two from before the controller's days. One had a meter whose clock was three hours off."""
    folder, site = (
        tmp_path_factory.mktemp("bundles"),
        plant.site.replacing("forecast", method="knn"),
    )
    meter = plant.history.meter
    wrong = replace(
        plant.history, series={"power_kw": Series(meter.times + 3 * 3600, meter.values)}
    )
    for name, history in (("good", plant.history), ("bad", wrong)):
        write_bundle(train(site, history, plant.until), folder / f"{name}.bundle")
    return folder / "good.bundle", folder / "bad.bundle"


def test_a_worse_bundle_is_found_out_on_the_controllers_days(plant, bundles, run, tmp_path):
    good, bad = bundles
    start = plant.site.timeline.day_start(plant.until.toordinal())
    live(tmp_path, plant.site, plant.history, [range(start, start + 9 * 86400, 6 * 3600)])

    path, gate = tmp_path / "site.toml", '[[nomination.gates]]\nat = "09:00"\ncovers = 2\n'
    path.write_text(plant.path.read_text().replace("[history]", f"days_ahead = 2\n{gate}[history]"))

    def install(bundle, *flags, code=0):
        return run("model", "install", path, bundle, "--state", tmp_path, *flags, code=code)

    assert "MAE" not in install(good, "--only-if-better").out
    refused = install(bad, "--only-if-better", code=1)
    new, old = map(
        float, re.search(r"7 recent days.* of (\S+) kW.* of (\S+)\. ", refused.out).groups()
    )
    assert new > 1.3 * old > 0
    assert "was not installed" in refused.err
    assert len(ModelRegistry(tmp_path).record().usable) == 1
    assert "clearly worse" in install(bad).out
    back = install(good, "--only-if-better").out
    assert f"an MAE of {old:g} kW" in back
    assert "Warning" not in back
    assert "flatters" not in back


def test_a_folder_of_bundles_and_a_controller_with_no_days(plant, bundles, run, tmp_path):
    sites, out, state = tmp_path / "sites", tmp_path / "bundles", tmp_path / "state"
    for folder in (sites, out):
        folder.mkdir()
    shutil.copy(plant.path, sites / "a.toml")
    (sites / "b.toml").write_text(plant.path.read_text().replace('"demo"', '"other"'))
    flags = "--state", state
    assert "no bundle for any site" in run("model", "install", sites, out, *flags, code=1).err
    shutil.copy(bundles[0], out / "demo.bundle")
    said = run("model", "install", sites, out, *flags).out
    assert re.fullmatch(r"demo:\nInstalled .*\nother: skipped, since .*\n", said)
    said = run("model", "install", sites, bundles[1], *flags).out
    assert "on its own validation days" in said
    assert "clearly worse" in said
    assert len(ModelRegistry(state / "demo").record().usable) == 2
    assert "other:\nNo model" in run("model", "list", sites, *flags).out
