"""Each sort of entry in the tables of old names, tried on a made-up package."""

import dataclasses
import pickle
import runpy
import sys
import warnings
from importlib import import_module

import pytest

from dayahead.released import adapters, tables
from dayahead.released.hook import OldNamesFinder
from scripts.record import outline, python
from scripts.record.losses import losses

SOURCE = """
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel, Field

from dayahead.facts import Record

def area(width, height=1):
    return width * height

@dataclass(frozen=True)
class Box:
    width: int
    label: str = "box"

    @property
    def double(self):
        return 2 * self.width

    def scaled(self, factor=1):
        return factor * self.width

    @classmethod
    def square(cls, side):
        return cls(side)

class Shelf:
    def __init__(self, box):
        self.box, self.count = box, 1

    def describe(self):
        return "shelf"

class Point(NamedTuple):
    east: int

class Fact(Record):
    days_ahead: int = Field(1, alias="lead")

class Setting(BaseModel):
    level: int = 0
"""
ENTRIES = {
    "MODULES": {"toy.before": "toy.things"},
    "NAMES": {"toy.things.Crate": "Box", "toy.surface": "toy.things.area"},
    "ATTRIBUTES": {
        "toy.things.Box.size": "width",
        "toy.things.Box.name": "label",
        "toy.things.Box.twice": "double",
        "toy.things.Box.times": "scaled",
        "toy.things.Box.cube": "square",
        "toy.things.Shelf.number": "count",
        "toy.things.Shelf.width": "box.width",
        "toy.things.Shelf.tell": "describe",
        "toy.things.Point.x": "east",
        "toy.things.Fact.lead": "days_ahead",
        "toy.things.Setting.height": "level",
    },
    "KEYWORDS": {
        "toy.things.area(w)": "width",
        "toy.things.Box.scaled(by)": "factor",
        "toy.things.Box.square(edge)": "side",
        "toy.things.Shelf(crate)": "box",
    },
    "ADAPTERS": {"toy.things.Shelf.is_empty": "is_empty"},
}


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    (package := tmp_path_factory.mktemp("toy") / "toy").mkdir()
    (package / "__init__.py").write_text("")
    (package / "things.py").write_text(SOURCE)
    with pytest.MonkeyPatch.context() as patch:
        for name, entries in ENTRIES.items():
            patch.setattr(tables, name, getattr(tables, name) | entries)
        is_empty = property(lambda shelf: not shelf.count)
        patch.setattr(adapters, "is_empty", lambda _: is_empty, raising=False)
        patch.setattr(sys, "meta_path", [OldNamesFinder(), *sys.meta_path])
        patch.syspath_prepend(package.parent)
        yield import_module("toy.things")
    for name in ("toy", "toy.things", "toy.before"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("import_module('toy.before').Box", "Box", "toy.things.Box"),
        ("toy.things.Crate", "Box", "toy.things.Box"),
        ("toy.surface", "area", "toy.things.area"),
        ("Box(3).size", "3", "Box.width"),
        ("Box(3).twice", "6", "Box.double"),
        ("Box(3).times(4)", "12", "Box.scaled"),
        ("Box.cube(3)", "Box(3)", "Box.square"),
        ("Box(size=3)", "Box(3)", "width=..."),
        ("Box(3, name='tin')", "Box(3, 'tin')", "label=..."),
        ("replace(Box(3), size=4)", "Box(4)", "width=..."),
        ("Shelf(Box(3)).width", "3", "Shelf.box.width"),
        ("Point(5).x", "5", "Point.east"),
        ("Point(x=5)", "Point(5)", "east=..."),
        ("Point(5)._replace(x=6)", "Point(6)", "east=..."),
        ("Fact(days_ahead=2).lead", "2", "Fact.days_ahead"),
        ("Fact(lead=2)", "Fact(days_ahead=2)", "days_ahead=..."),
        ("Fact().replacing(lead=2)", "Fact(days_ahead=2)", "days_ahead=..."),
        ("Fact().model_copy(update={'lead': 2}).days_ahead", "2", "days_ahead=..."),
        ("Setting(height=2).level", "2", "level=..."),
        ("area(w=2, height=3)", "6", "width=..."),
        ("Box(3).scaled(by=2)", "6", "factor=..."),
        ("Box.square(edge=2)", "Box(2)", "side=..."),
        ("Shelf(crate=7).box", "7", "box=..."),
    ],
)
def test_an_old_spelling_works_and_warns_at_its_line(things, old, new, advice):
    names = vars(things) | {"toy": sys.modules["toy"], "replace": dataclasses.replace}
    names |= {"import_module": import_module, "__name__": "program"}
    with warnings.catch_warnings(action="error"):
        expected = eval(new, names)
    with pytest.warns(DeprecationWarning, match="^toy") as given:
        assert eval(compile(f"\n\n{old}", "program.py", "eval"), names) == expected
    assert str(given[-1].message).endswith(f"is deprecated: use {advice}")
    assert {(each.filename, each.lineno) for each in given} == {("program.py", 3)}


def test_import_statements_warn_at_their_lines(things, tmp_path):
    sys.modules.pop("toy.before", None)
    (program := tmp_path / "program.py").write_text(
        "import toy.before\nfrom toy.before import Point\nfrom toy.things import *\n"
    )
    with pytest.warns(DeprecationWarning, match="^toy") as given:
        names = runpy.run_path(str(program))
    assert (names["Point"], names["Crate"]) == (things.Point, things.Box)
    assert {(each.filename, each.lineno, str(each.message).split()[0]) for each in given} == {
        (str(program), 1, "toy.before"),
        (str(program), 2, "toy.before.Point"),
        (str(program), 3, "toy.things.Crate"),
    }
    with pytest.raises(ImportError):
        exec("from toy.before import nothing")


def test_setting_an_old_attribute_sets_the_new_one(things):
    shelf, setting = things.Shelf(things.Box(3)), things.Setting()
    with pytest.warns(DeprecationWarning, match="^toy") as given:
        shelf.number, shelf.width, setting.height = 0, 4, 5
    assert (shelf.count, shelf.box, setting.level, len(given)) == (0, things.Box(4), 5, 3)
    assert shelf.is_empty


def test_an_override_of_an_old_method_is_what_the_new_name_calls(things):
    with pytest.warns(DeprecationWarning, match="use Shelf.describe"):

        class Tall(things.Shelf):
            def tell(self):
                return f"tall {super().tell()}"

    with pytest.warns(DeprecationWarning, match="use Shelf.describe"):
        assert Tall(None).describe() == "tall shelf"


@pytest.mark.filterwarnings("error")
def test_stored_spellings_and_pickles_give_no_warning(things):
    assert things.Fact.model_validate_json('{"lead": 2}').model_dump_json() == '{"lead":2}'
    for value in (things.area, things.Box(3), things.Point(1), things.Fact(days_ahead=2)):
        assert pickle.loads(pickle.dumps(value)) == value


@pytest.mark.filterwarnings("ignore:toy")
def test_the_record_counts_an_entry_as_kept(things, monkeypatch):
    monkeypatch.setattr(python, "_PACKAGES", ("toy",))
    then = outline.parsed(
        "Box(size, name=)\n  size\n  twice\n  times(by=)\n  cube(edge)\n  lid\n"
        "Point(x)\n  x\nFact(*, lead=)\n  lead\nShelf(crate)\n  width\narea(w, h=)"
    )
    now = outline.Item(parts={name: python.described(vars(things)[name]) for name in then.parts})
    assert dict(losses(then, now)) == {"Box > lid": "is gone", "area": "h is gone"}
