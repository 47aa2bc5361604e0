"""Programs written against release 0.1.0 keep working."""

import ast
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from dayahead import facts, kinds, members
from dayahead.engine import Engine, Model
from dayahead.kinds import kind_of
from dayahead.members import UNTRAINED
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, day, make_engine, make_site, run_days
from tests.support.wire import ROOT


def test_the_released_program_runs_unchanged(shared):
    program, site = shared / "tools/released_program.py", shared / "data/pvod-01/site.toml"
    result = subprocess.run([sys.executable, program, site], capture_output=True, text=True)
    assert result.stdout == "It runs.\n", result.stderr


def test_old_paths_lead_to_the_same_things():
    from dayahead.errors import SiteError
    from dayahead.features.situation import Situation
    from dayahead.names import METHODS

    from dayahead.basics import errors
    from dayahead.memory import situation

    assert (SiteError, Situation) == (errors.SiteError, situation.Situation)
    assert "gbm" in METHODS
    assert kinds.Load(make_site_of("load")).role == "load"
    assert members.Neighbours is members.NearestDays
    assert facts.Progress(doubted=[("power_kw", 1, 2)]).doubted == (("power_kw", 1, 2),)
    assert (facts.Slots, facts.Progress) == (facts.SlotMeans, facts.Checkpoint)
    with pytest.raises(ModuleNotFoundError):
        __import__("dayahead.features.nothing")


def test_a_kind_answers_to_its_old_names():
    from dayahead.features.kind import Kind

    kind, today = kind_of(make_site()), day("2024-06-01")
    assert isinstance(kind, Kind)
    assert not isinstance("pv", Kind)
    assert kind.clear(today) is kind.physics.clear(today)
    assert kind.course("ghi", kind.timeline.slots(today)).max() > 700
    assert kind.pattern_name(np.ones(20), np.ones((1, 20))) == "clear"
    assert "gbm" in kind.default_members
    engine = make_engine(make_site())
    assert (engine.knowledge, engine.learning.level) == (engine.memory, 1)


def test_a_subclass_of_the_old_kind_still_forecasts():
    from dayahead.features.kind import Cleaned, Kind

    class Tide(Kind):
        methods = default_members = ("physical",)
        common_features = ()

        def __init__(self, site):
            self.least_spread = 0.01
            super().__init__(site)

        def clean(self, day, measured):
            return Cleaned(measured.share, {}, snow=False)

        def features(self, situation):
            ones = np.ones(len(situation.times))
            return {"scale": ones, "physical": 0.4 * situation.clear, "bare": 0.5 * ones}

        def clear(self, day):
            return 0.5 * super().clear(day)

        def pattern_name(self, shape, shapes):
            return "spring tide"

    site = make_site_of("wind", forecast={"days_ahead": 2})
    engine = Engine(site, Model("tide", Tide(site), {"physical": UNTRAINED["physical"]}, "steady"))
    forecast = run_days(engine, make_history_of(site, "2024-06-01", 5), day("2024-06-01"), 4)[-1]
    assert_sound(forecast)
    assert forecast.members_kw["physical"] == pytest.approx(20)
    assert forecast.value_kw[forecast.tomorrow] == pytest.approx(10)
    assert {label.name for label in engine.learning.labels.values()} == {"spring tide"}


def test_no_two_classes_share_a_name():
    files = [path for top in ("edge", "trainer") for path in (ROOT / top).rglob("*.py")]
    bodies = (ast.parse(path.read_text(encoding="utf-8")).body for path in files)
    names = Counter(node.name for body in bodies for node in body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
