"""Programs written against release 0.1.0 keep working."""

import ast
import json
import shutil
import subprocess
import sys
import warnings
from collections import Counter
from dataclasses import replace
from importlib import import_module
from pkgutil import resolve_name

import numpy as np
import pytest

from dayahead import facts, kinds, members, outputs
from dayahead.decode.equipment import mapper_for
from dayahead.released import tables
from dayahead.site.wiring import InputSection
from scripts.record import python
from tests.support.kinds import make_site_of
from tests.support.sites import at, make_engine, make_site
from tests.support.wire import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:dayahead.* is deprecated:DeprecationWarning")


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


@pytest.mark.parametrize("key", [*tables.NAMES, *tables.KIND_CLASSES])
def test_each_old_name_warns_and_names_one_that_exists(key):
    module, _, name = key.rpartition(".")
    holder = import_module(module)
    with pytest.warns(DeprecationWarning, match=f"^{key} is deprecated") as given:
        getattr(holder, name)
    with warnings.catch_warnings(action="error"):
        resolve_name(str(given[-1].message).split()[-1])


def test_each_old_attribute_and_keyword_leads_to_a_new_one():
    for key, new in tables.ATTRIBUTES.items():
        cls = resolve_name(key.rpartition(".")[0])
        assert new.partition(".")[0] in python.described(cls).parts, key
    for key, new in tables.KEYWORDS.items():
        parameters = python.described(resolve_name(key.partition("(")[0])).parameters
        assert new in [word.rstrip("=") for word in parameters], key


def test_an_engine_answers_to_its_old_names():
    engine = make_engine(make_site())
    learning = engine.learning
    assert (engine.knowledge, learning.level) == (engine.memory, 1)
    assert (learning.season, learning.sharpener) == (learning.next_day.season, learning.nowcast)
    engine.doubted = [("power_kw", 1.0, 2.0)]
    assert engine.drain()[-1].unconfirmed == (("power_kw", 1.0, 2.0),)


def test_announcements_need_only_the_site():
    site = make_site().replacing("outputs", home_assistant=True, plc=True)
    messages = dict(outputs.announcements(site))
    assert len(messages) == 9
    assert json.loads(messages["homeassistant/sensor/dayahead_test_power_now_kw/config"])


def test_a_mapper_has_its_keepalive():
    site = make_site()
    victron = mapper_for(InputSection(topic="N/abc/system/0/Dc/Pv/Power", preset="victron"), site)
    with pytest.warns(DeprecationWarning, match="Mapper.prompt"):
        assert victron.keepalive == "R/abc/keepalive"
    assert mapper_for(InputSection(topic="roof/power"), site).keepalive is None
    victron.keepalive = "R/other/keepalive"
    victron.prompt()
    assert victron.outbox == [("R/other/keepalive", b"")]


def test_a_situation_takes_sources_apart():
    from dayahead.features.situation import Situation, Target

    usual = make_engine(make_site()).memory.situation(at("2024-06-01T10:00Z"))
    weather = dict.fromkeys(("ghi", "ghi.icon", "ghi.gfs"), np.ones(48))
    given = usual.kind, usual.now, usual.today, usual.measured, weather, usual.table
    situation = Situation(*given, apart=frozenset({"ghi.icon"}))
    assert ([*situation.inputs], situation.apart) == (["ghi", "ghi.icon"], {"ghi.icon"})
    assert [*replace(situation, apart=frozenset({"ghi.gfs"})).inputs] == ["ghi", "ghi.gfs"]
    assert isinstance(situation.targets[0], Target)
    assert len(situation.weather_of(Target(usual.today, slice(0, 5), usual.clear))["ghi"]) == 5


def test_a_record_of_ones_own_packs_its_arrays():
    class Own(facts.Record):
        packed: facts.Packed
        small: facts.Small
        exact: facts.Exact

    own = Own.model_validate_json(Own(packed=[0.1], small=[0.1], exact=[0.1]).model_dump_json())
    assert (own.packed.dtype, own.small.dtype) == (np.float64, np.float32)
    assert (own.packed[0], own.exact[0]) == (float(np.float32(0.1)), 0.1)


def test_the_layer_loads_no_old_kind_and_works_from_a_zip(tmp_path):
    archive = shutil.make_archive(tmp_path / "packed", "zip", ROOT / "edge", "dayahead")
    program = (
        f"import sys; sys.path.insert(0, {archive!r}); import dayahead\n"
        "assert '.zip' in dayahead.__file__ and not {'numpy', 'inspect'} & {*sys.modules}\n"
        "import dayahead.engine; assert 'dayahead.released.kinds' not in sys.modules\n"
        "from dayahead.kinds.pv import Pv\n"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    warning = "DeprecationWarning: dayahead.kinds.pv.Pv is deprecated: use dayahead.kinds.pv_kind"
    assert (result.returncode, result.stderr.splitlines()[0]) == (0, f"<string>:4: {warning}")


def test_no_two_classes_share_a_name():
    files = [path for top in ("edge", "trainer") for path in (ROOT / top).rglob("*.py")]
    files = [path for path in files if path.parent.name != "released"]
    bodies = (ast.parse(path.read_text(encoding="utf-8")).body for path in files)
    names = Counter(node.name for body in bodies for node in body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
