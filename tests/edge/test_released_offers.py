"""All that a release's record lists is still there, and the packages export little else."""

import tomllib
import warnings
from importlib import import_module

import pytest

from dayahead import engine
from dayahead.cli import parser
from scripts.record import outline, outside, python, survey
from scripts.record.losses import call_problem, losses
from tests.support.wire import ROOT

OFFERS = ROOT / "models/offers"
RECORDS = {path.stem: outline.parsed(path.read_text()) for path in sorted(OFFERS.glob("*.txt"))}
EXCEPTIONS = tomllib.loads((OFFERS / "exceptions.toml").read_text())
# What packages export on purpose since the last release, such as "dayahead.engine.Engine". Each is
# a promise for good. The next release's record takes them over.
ADDED = set()


def lost_since(release):
    return dict(losses(RECORDS[release], survey.as_it_is_now(ROOT, RECORDS[release])))


def unplanned_exports():
    recorded = [record.parts["python"].parts for record in RECORDS.values()]
    return {
        f"{package}.{name}"
        for package in python.packages()
        for name in python.exports(import_module(package))
        if not any(name in each.get(package, outline.Item()).parts for each in recorded)
    }


@pytest.mark.parametrize("release", RECORDS)
def test_nothing_is_lost(release):
    lost, excepted = lost_since(release), EXCEPTIONS.get(release, {})
    lines = [f"{path}: {what}" for path, what in lost.items() if path not in excepted]
    if lines:
        advice = "For a Python name, add a line to edge/dayahead/released/tables.py."
        pytest.fail("\n".join([f"Lost since {release}:", *lines, advice]), pytrace=False)
    assert {*excepted} <= {*lost}, "an exception is no longer needed"


def test_packages_export_only_what_was_released_or_is_added_on_purpose():
    assert unplanned_exports() == ADDED


def test_losses_are_found_and_named(monkeypatch):
    def with_fewer_flags():
        made = parser.build_parser()
        run = made._subparsers._group_actions[0].choices["run"]
        run._actions = [each for each in run._actions if each.dest != "model"]
        return made

    monkeypatch.delattr("dayahead.bundle.write_bundle")
    monkeypatch.delattr(engine.Engine, "drain")
    monkeypatch.setattr(engine.Engine, "add_reading", lambda self, series, time, value: True)
    monkeypatch.setattr(engine.Forecast, "rolling_payload", lambda self: '{"value": []}')
    monkeypatch.setattr(outside, "build_parser", with_fewer_flags)
    monkeypatch.setattr(engine, "Extra", object, raising=False)
    monkeypatch.setitem(vars(engine), "__all__", [*vars(engine)["__all__"], "Extra"])
    assert lost_since("0.1.0").items() >= {
        ("dayahead.bundle.write_bundle", "is gone"),
        ("dayahead.engine.Engine.drain", "is gone"),
        ("dayahead.engine.Engine.add_reading", "name is gone, series must now be given"),
        ("commands > run > --model", "is gone"),
        ("messages > dayahead/roof/forecast > quantiles", "is gone"),
    }
    assert unplanned_exports() - ADDED == {"dayahead.engine.Extra"}


@pytest.mark.parametrize(
    ("then", "now", "problem"),
    [
        ("f(a, b=)", "f(a, b=, c=, *, d=)", None),
        ("f(a, *, b)", "f(a, b=)", None),
        ("f(*, a, b)", "f(*, b, a)", None),
        ("f(*, a)", "f(**parts)", None),
        ("run(arg1)", "run(*args)", None),
        ("f(a, b)", "f(b, a)", "a is no longer argument 1, b is no longer argument 2"),
        ("f(a, b)", "f(a, *, b)", "b is no longer argument 2"),
        ("f(a, b=)", "f(a)", "b is gone"),
        ("f(a=)", "f(a)", "a must now be given"),
        ("f(a)", "f(a, b)", "b must now be given"),
        ("f(a, **more)", "f(a)", "**args is gone"),
        ("f()", "f", "can no longer be called"),
        ("f", "f()", "must now be called"),
    ],
)
def test_a_call_must_still_bind(then, now, problem):
    assert (
        call_problem(*(next(iter(outline.parsed(t).parts.values())) for t in (then, now)))
        == problem
    )


def test_keys_and_choices_are_held_too():
    then = outline.parsed("site file\n  kind: pv wind\n  tilt\n  id!\n  meter\n  unit")
    now = outline.parsed("site file\n  kind: pv\n  tilt!\n  id\n  meter\n    file!\n  name!")
    assert dict(losses(then, now)) == {
        "site file > kind": "can no longer be wind",
        "site file > tilt": "must now be given",
        "site file > unit": "is gone",
        "site file > name": "is new, and must be given",
    }


def test_an_old_name_is_an_error_in_every_other_test():
    with pytest.raises(DeprecationWarning):
        _ = import_module("dayahead.facts").Slots
    with warnings.catch_warnings(record=True) as others:
        warnings.warn("numpy.row_stack is deprecated", DeprecationWarning, stacklevel=1)
    assert len(others) == 1
