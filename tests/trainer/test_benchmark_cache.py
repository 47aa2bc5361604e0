"""The benchmarks' cache serves a result only while all that it depends on is the same."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from datetime import date
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock, patch

import pytest
from numpy.testing import assert_array_equal

import dayahead_trainer.backtest as product
from dayahead.engine import Engine
from dayahead.facts import METER
from dayahead.kinds.pv.starter import shipped_starter
from dayahead_trainer.backtest import Plan
from dayahead_trainer.history import Series
from dayahead_trainer.parallel import in_parallel
from tests.support.sites import make_history, make_site

ROOT = Path(__file__).parents[2]
SITE = make_site(forecast={"members": ["qr"]})
HISTORY = make_history(SITE, "2024-05-01", 30)
COLD = Plan(date(2024, 5, 2), date(2024, 5, 4), untrained=True)
CONSTANT, STARTER = (
    "dayahead.engine.standing.STANDS_FOR",
    "dayahead.kinds.pv.starter.shipped_starter",
)


@pytest.fixture(scope="module")
def benchmarks():
    """Importing `backtests` puts the cache under the product, so that is undone afterwards."""
    with pytest.MonkeyPatch.context() as patches:
        patches.syspath_prepend(ROOT / "benchmarks")
        patches.setattr(product, "train", product.train)
        patches.setattr(product.Backtest, "run", product.Backtest.run)
        names = ("backtests", "cache", "imports", "runs", "tables")
        yield SimpleNamespace(**{name: import_module(name) for name in names})
        del sys.modules["backtests"]


@pytest.fixture(autouse=True)
def folder(benchmarks, tmp_path, monkeypatch):
    monkeypatch.delenv("BENCHMARK_CACHE", raising=False)
    monkeypatch.setattr(benchmarks.cache, "FOLDER", tmp_path / "cache")
    monkeypatch.setattr(benchmarks.cache, "STARTED", float("inf"))
    return tmp_path / "cache"


def entries(folder):
    """An entry that is written again is another file."""
    return {(file, file.stat().st_ino) for file in folder.glob("*/*")}


def watched(call):
    """The call's result, and whether it made an engine. A patch to tell would change the key."""
    made = []

    def watch(frame, *_):
        if frame.f_code is Engine.__init__.__code__:
            made.append(True)
            sys.settrace(tracer)

    tracer = sys.gettrace()
    sys.settrace(watch)
    try:
        return call(), bool(made)
    finally:
        sys.settrace(tracer)


def is_computed(site=SITE, history=HISTORY, plan=COLD):
    return watched(lambda: product.backtest(site, history, plan))[1]


def test_a_hit_equals_the_miss_and_serves_a_script_that_takes_the_steps_itself(benchmarks):
    plan = Plan(date(2024, 5, 26), date(2024, 5, 29))
    miss = product.backtest(SITE, HISTORY, plan)

    def step_by_step():
        history = make_history(SITE, "2024-05-01", 30)
        result = product.Backtest(SITE, history)
        bundle = benchmarks.backtests.train(SITE, history, until=plan.start)
        result.run(bundle, range(plan.start.toordinal(), plan.end.toordinal()), plan)
        return result

    hit, computed = watched(step_by_step)
    assert not computed
    assert hit.bundle.files == miss.bundle.files
    assert [f.model_dump_json() for f in hit.facts] == [f.model_dump_json() for f in miss.facts]
    assert len(hit.forecasts) == 3
    for ours, theirs in zip(hit.forecasts, miss.forecasts, strict=True):
        assert_array_equal(ours.percentiles_kw, theirs.percentiles_kw)
        assert ours.day_ahead_payload() == theirs.day_ahead_payload()
    assert hit.comparison("next-day").scores() == miss.comparison("next-day").scores()


def one_reading_changed():
    values = HISTORY.meter.values.copy()
    values[300] += 1e-9
    return replace(HISTORY, series=HISTORY.series | {METER: Series(HISTORY.meter.times, values)})


def one_run_changed():
    *others, last = HISTORY.runs
    return replace(HISTORY, runs=[*others, last.replacing(values={"ghi": last.values["ghi"]})])


def test_any_other_input_is_a_miss():
    assert [is_computed(), is_computed()] == [True, False]
    assert is_computed(site=SITE.replacing("site", capacity_kw=101.0))
    assert is_computed(history=one_reading_changed())
    assert is_computed(history=one_run_changed())
    assert is_computed(plan=replace(COLD, feedback=False))


def giving(value):
    return lambda: value


@pytest.mark.parametrize(
    "patched",
    [
        pytest.param(lambda n: patch(CONSTANT, 7200 * n), id="a constant"),
        pytest.param(
            lambda n: patch(
                STARTER, giving(shipped_starter().model_copy(update={"output_bias": n}))
            ),
            id="the starter",
        ),
        pytest.param(
            lambda n: patch.object(Engine, "reissue", lambda *_: [n]), id="a class's method"
        ),
        pytest.param(
            lambda n: patch.dict("dayahead_trainer.methods.FITTERS", qr=n), id="a table's entry"
        ),
    ],
)
def test_each_value_of_a_patch_has_its_own_entry(patched):
    computed = []
    for number in (1, 2, 1):
        with patched(number):
            computed.append(is_computed())
    assert [*computed, is_computed()] == [True, True, False, True]


@pytest.mark.parametrize(
    "stand_in",
    [Mock(return_value=shipped_starter()), lambda: shipped_starter()],
    ids=["a mock", "a function that reads a global"],
)
def test_nothing_is_served_or_kept_under_a_patch_that_has_no_fingerprint(folder, stand_in):
    assert is_computed()
    before = entries(folder)
    with patch(STARTER, stand_in):
        assert is_computed()
    assert entries(folder) == before


def test_workers_share_their_entries(folder, monkeypatch):
    monkeypatch.setenv("DAYAHEAD_JOBS", "2")
    assert any(in_parallel(lambda _: is_computed(), [1, 2]))
    assert len(entries(folder)) == 1
    assert not is_computed()


def test_the_cache_can_be_turned_off(folder, monkeypatch):
    assert is_computed()
    before = entries(folder)
    monkeypatch.setenv("BENCHMARK_CACHE", "off")
    assert is_computed()
    assert entries(folder) == before


@pytest.mark.parametrize(
    "damaged",
    [lambda content: content[:-9], lambda content: content.replace(b"first", b"fifth")],
    ids=["cut short", "altered"],
)
def test_a_damaged_entry_is_a_miss_and_is_replaced(benchmarks, folder, damaged):
    cache = benchmarks.cache.Cache("kind", {})
    # Bytes that don't compress are stored as they are, so the word can be found.
    cache.result("key", lambda: b"first" + os.urandom(5000))
    (entry,) = folder.glob("kind/*")
    entry.write_bytes(damaged(entry.read_bytes()))
    assert [cache.result("key", giving(word)) for word in ("second", "third")] == ["second"] * 2


def test_what_was_used_longest_ago_makes_room(benchmarks, folder, monkeypatch):
    monkeypatch.setattr(benchmarks.cache, "MOST_BYTES", 2500)
    cache, kept = benchmarks.cache.Cache("kind", {}), {}
    for key in "abac":
        kept[key] = cache.result(key, lambda: os.urandom(1000))
        for file in folder.glob("kind/*"):
            os.utime(file, (file.stat().st_mtime - 10,) * 2)
    assert [cache.result(key, bytes) == kept[key] for key in "acb"] == [True, True, False]


def test_a_result_that_cannot_be_written_is_still_returned(benchmarks, folder, capsys):
    folder.touch()
    assert benchmarks.cache.Cache("kind", {}).result("key", giving(7)) == 7
    assert "could not be kept" in capsys.readouterr().err


def test_another_version_of_a_library_is_a_miss(benchmarks, monkeypatch):
    found = []
    for number, version in enumerate(("2.0", "2.1", "2.0")):
        installed = [SimpleNamespace(name="numpy", version=version)]
        monkeypatch.setattr(benchmarks.cache, "distributions", giving(installed))
        found.append(benchmarks.cache.Cache("kind", {}).result("key", giving(number)))
    assert found == [0, 1, 0]


def test_nothing_is_kept_if_the_source_was_edited_meanwhile(benchmarks, folder, monkeypatch):
    monkeypatch.setattr(benchmarks.cache, "STARTED", time.time() - 60)
    (source := folder.with_name("engine.py")).touch()
    assert benchmarks.cache.Cache("kind", {"engine": source}).result("key", giving(7)) == 7
    assert not entries(folder)


@pytest.fixture
def checkout(benchmarks, tmp_path, monkeypatch):
    """A copy of the source, with a script that prints something else whenever it really runs."""
    folders = [tmp_path / name for name in ("benchmarks", "edge", "trainer")]
    for copy in folders:
        shutil.copytree(ROOT / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "data").mkdir()
    (tmp_path / "data/meter.csv").touch()
    (tmp_path / "benchmarks/draw.py").write_text(
        "import os, sys\nprint(os.urandom(8))\nsys.exit('fail' in sys.argv)\nimport backtests\n"
    )
    monkeypatch.setattr(benchmarks.imports, "FOLDERS", folders)
    monkeypatch.setattr(benchmarks.runs, "DATA", tmp_path / "data")
    return tmp_path


def test_a_table_is_computed_again_only_after_a_change_to_what_it_depends_on(benchmarks, checkout):
    printed = [benchmarks.runs.outcome_of("draw.py").stdout]

    def reruns_after_editing(*patterns):
        for pattern in patterns:
            files = list(checkout.glob(pattern))
            assert files, pattern
            for file in files:
                file.write_text(file.read_text() + "\n")
        printed.append(benchmarks.runs.outcome_of("draw.py").stdout)
        return printed[-1] != printed[-2]

    unrelated = (f"edge/dayahead/{part}/**/*.py" for part in ("daemon", "cli", "fetch", "outputs"))
    assert not reruns_after_editing(*unrelated)
    assert reruns_after_editing("edge/dayahead/engine/stages.py")
    assert reruns_after_editing("edge/dayahead/kinds/pv/*.json")
    assert reruns_after_editing("benchmarks/draw.py")
    assert reruns_after_editing("data/meter.csv")
    assert benchmarks.runs.outcome_of("draw.py", "part").stdout not in printed


def test_a_run_that_fails_is_not_kept(benchmarks, checkout, folder):
    assert benchmarks.runs.outcome_of("draw.py", "fail").returncode == 1
    assert not entries(folder)


def test_no_table_of_speed_memory_or_outages_is_kept(benchmarks):
    def scripts(*pages):
        runs = benchmarks.tables.titles_by_run([ROOT / "docs/evidence" / page for page in pages])
        return {run.split()[0] for run in runs}

    timed = scripts("performance.md", "outages.md")
    others = scripts(*(page.name for page in ROOT.glob("docs/evidence/*.md"))) - timed
    assert "speed.py" in timed
    assert {script for script in timed | others if benchmarks.runs.may_be_kept(script)} == others


@pytest.mark.thorough
def test_a_new_process_finds_the_entry_until_the_engine_changes(benchmarks, checkout):
    """It also loads no module that the imports don't show, which the key would overlook."""
    (script := checkout / "benchmarks/cold.py").write_text(
        "import sys, backtests\n"
        "from datetime import date\n"
        "from dayahead_trainer.backtest import Plan\n"
        "from tests.support.sites import make_history, make_site\n"
        "plan = Plan(date(2024, 5, 2), date(2024, 5, 4), untrained=True)\n"
        "backtests.backtest(site := make_site(), make_history(site, '2024-05-01', 5), plan)\n"
        "print(*(name for name in sys.modules if name.startswith('dayahead')))\n"
    )
    path = os.pathsep.join(map(str, (checkout / "edge", checkout / "trainer", ROOT)))

    def entries_after_editing(pattern):
        (file := next(checkout.glob(pattern))).write_text(file.read_text() + "\n")
        command, env = [sys.executable, script], os.environ | {"PYTHONPATH": path}
        loaded = subprocess.check_output(command, env=env, text=True).split()
        assert {*loaded} <= benchmarks.imports.imported_by("backtests").keys()
        return entries(checkout / ".benchmark_cache")

    first = entries_after_editing("benchmarks/cold.py")
    assert len(first) == 1
    assert entries_after_editing("edge/dayahead/daemon/*.py") == first
    assert len(entries_after_editing("edge/dayahead/engine/stages.py")) == 2
