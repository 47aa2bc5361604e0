"""Every method keeps the same promises."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.names import COMBINES, GENERAL_METHODS, METHODS, SHORT_TERM
from dayahead.bundle import read_bundle, write_bundle
from dayahead.engine import Engine, Model
from dayahead.facts import METER
from dayahead.kinds import kind_of
from dayahead.numerics.quantiles import median_of
from dayahead_trainer.examples import collect_examples
from dayahead_trainer.history import History
from dayahead_trainer.methods import FITTERS
from dayahead_trainer.progress import SILENT
from dayahead_trainer.training import train
from dayahead_trainer.training.ensemble import try_fitting
from dayahead_trainer.training.packing import pack, starting_facts
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import (
    altered_from,
    assert_sound,
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
)

FIRST_TEST_DAY = day("2024-06-10")
NEED_WEATHER = {"psf1", "psf2", "narx", "kde", "qknn", "scenarios"}
NEED_WEATHER |= {name for name in METHODS if name.startswith(("cluster-", "pair-"))}


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    """The contract doesn't depend on how well the slowest learner has learned."""
    monkeypatch.setattr("dayahead_trainer.learners.convolutions.MOST_STEPS", 50)


def prepared(site, history, end):
    known = history.before(site.timeline.day_start(end))
    return history, collect_examples(site, kind_of(site), known, end, SILENT)


@pytest.fixture(scope="module", params=["real array", "arctic, 5 min, gaps", "south, hourly"])
def case(request, plant):
    if request.param == "real array":
        return prepared(plant.site, plant.history, plant.until.toordinal())
    if request.param == "south, hourly":
        site = make_site(
            60,
            {"issue_time": "23:00"},
            timezone="Africa/Johannesburg",
            latitude=-30.0,
            longitude=25.0,
        )
        return prepared(site, make_history(site, "2024-05-10", 37), FIRST_TEST_DAY)
    site = make_site(
        5, {"issue_time": "06:30"}, timezone="Europe/Oslo", latitude=69.6, limit_kw=50.0
    )
    history = make_history(site, "2024-05-15", 32)
    hours = (history.meter.times - history.meter.times[0]) // 3600
    history.series[METER] = history.meter.where((hours % 61 != 0) & (hours // 48 != 4))
    return prepared(site, history, FIRST_TEST_DAY)


def test_every_name_has_a_method():
    assert sorted(FITTERS) == sorted(METHODS)


# The solar default, and one of each other family.
IN_CI = (
    "physical", "persistence", "smart-persistence", "climatology", "gbm", "qnn", "qr", "en3",
    "dwknn", "psf2", "kde", "cluster-knn", "ets", "markov", "poly", "scenarios",
)  # fmt: skip


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.thorough] * (n not in IN_CI)) for n in GENERAL_METHODS],
)
def test_contract(name, case, tmp_path):
    assert_contract(name, *case, tmp_path)


@pytest.fixture(scope="module")
def other_kinds():
    sites = {kind: make_site_of(kind) for kind in ("wind", "load", "price")}
    return {
        k: prepared(s, make_history_of(s, "2024-04-20", 57), FIRST_TEST_DAY)
        for k, s in sites.items()
    }


@pytest.mark.parametrize(
    ("kind", "name"),
    [("wind", n) for n in ("wind-nn", "power-curve", "scenarios", "gbm", "kde", "dwknn", "mh-cnn")]
    + [
        (kind, name)
        for kind in ("load", "price")
        for name in kind_of(make_site_of(kind)).defaults.methods
    ],
)
def test_contract_of_other_kinds(kind, name, other_kinds, tmp_path):
    assert_contract(name, *other_kinds[kind], tmp_path)


def assert_contract(name, history, examples, tmp_path):
    site = examples.site.replacing("forecast", method=name)
    fitted = FITTERS[name](name, examples)
    if site.site.kind == "pv" and site.forecast.step_minutes == 60:
        assert fitted == FITTERS[name](name, examples), "repeatable"
    bundle = pack(
        examples, FITTERS["physical"]("physical", examples) | fitted, starting_facts(examples)
    )
    write_bundle(bundle, tmp_path / "bundle")

    def forecasts(source, past):
        return run_days(make_engine(site, source), past, examples.end, 4)

    original = forecasts(bundle, history)
    for forecast in original:
        assert_sound(forecast)
        own = median_of(forecast.members_kw[name])
        reach = (
            forecast.times < forecast.issued + 4 * 3600
            if name in SHORT_TERM
            else forecast.tomorrow | (site.site.kind != "price")
        )
        assert np.isfinite(own[reach]).all(), "it has all that it needs, so doesn't sit out"
        assert_allclose(forecast.value_kw[reach], own[reach], atol=1e-6)
    assert max(forecast.value_kw.max() for forecast in original) > 0.1 * history.meter.values.max()

    exported = forecasts(
        read_bundle(tmp_path / "bundle"), altered_from(history, original[2].issued, examples.kind)
    )
    for one, other in zip(original[:3], exported, strict=False):
        assert_array_equal(
            one.percentiles_kw, other.percentiles_kw, "blind, and the same after export"
        )


def test_a_method_says_what_the_site_lacks():
    site = make_site()
    history = History({METER: make_history(site, "2024-05-15", 26).meter}, [])
    _, examples = prepared(site, history, FIRST_TEST_DAY)
    results = {name: try_fitting(name, examples) for name in GENERAL_METHODS}
    refused = {name: why for name, why in results.items() if isinstance(why, str)}
    assert refused.keys() == NEED_WEATHER
    assert all("history.forecast" in why for why in refused.values())


@pytest.fixture(scope="module")
def committee():
    site = make_site(forecast={"members": ["qr", "kde", "smart-persistence"], "combine": "meta-nn"})
    history = make_history(site, "2024-03-20", 90)
    return site, history, train(site, history, date.fromordinal(FIRST_TEST_DAY))


@pytest.mark.parametrize(
    ("combine", "options"),
    [(name, {}) for name in COMBINES]
    + [
        ("qws", {"qws_weights": rule, "qws_hourly": rule == "free"})
        for rule in ("free", "lasso", "ridge")
    ]
    + [("meta-knn", {"meta_weighting": "best-linear"})],
)
@pytest.mark.thorough
def test_every_way_of_combining(committee, combine, options):
    site, history, bundle = committee
    site = site.replacing("forecast", combine=combine).replacing("methods", **options)
    assert "meta-nn.onnx" in bundle.files
    for source in ([bundle.learned()], []):
        engine = Engine(site, Model.from_bundle(site, bundle), source)
        errors = []
        for forecast in run_days(engine, history, FIRST_TEST_DAY, 4):
            assert_sound(forecast)
            actual = history.meter.measured(forecast.times, 3600)
            errors.append(np.abs(forecast.value_kw - actual).mean() / 100)
        if source:
            assert np.mean(errors) < (0.06 if combine in ("mean", "linear", "qrm") else 0.025)
