"""A plant that loses strings, is repaired or grows, and a site file that changes."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.errors import BundleError
from dayahead.daemon.health.alarms import input_alarms
from dayahead.engine import Engine, Model
from dayahead.facts import METER
from dayahead.quality.change import Strength, with_next_change
from dayahead.store.opening import open_store
from dayahead.store.upkeep import forget_since
from dayahead_trainer.replay import Replay
from dayahead_trainer.training import train
from tests.support.awkward import with_series
from tests.support.sites import day, make_engine, make_history, make_site, run_days

SITE, FIRST = make_site(forecast={"members": ["qr"]}), day("2024-06-01")
HISTORY = make_history(SITE, "2024-04-01", 105)
DAYS = (HISTORY.meter.times - SITE.timeline.day_start(FIRST)) // 86400


def scaled(factor, since=4, until=np.inf):
    factors = np.where((since <= DAYS) & (until > DAYS), factor, 1)
    return with_series(HISTORY, **{METER: HISTORY.meter.values * factors})


@pytest.fixture(scope="module")
def bundle():
    return train(SITE, scaled(1).before(SITE.timeline.day_start(FIRST)))


def energies(engine, history, days=36):
    """By the day that is forecast, counted from the second."""
    return np.array([f.value_kw[f.tomorrow].sum() for f in run_days(engine, history, FIRST, days)])


@pytest.mark.parametrize(("trained", "left"), [(True, 0.5), (False, 0.25)])
def test_a_loss_is_followed_and_named_and_a_repair_undoes_it(bundle, trained, left):
    def engine():
        made = make_engine(SITE, bundle if trained else None)
        run_days(made, scaled(1), FIRST - 20, 0 if trained else 20)
        return made

    usual, weak, found = energies(engine(), scaled(1), 30), engine(), []
    for forecast in Replay(weak, scaled(left, until=20), FIRST).run(range(FIRST, FIRST + 30)):
        found.append(forecast.value_kw[forecast.tomorrow].sum())
        if forecast.today == FIRST + 18:
            assert "short since 2024-06-05" in input_alarms(weak, forecast, 0)["plant"]
    assert sum(found[14:19]) / usual[14:19].sum() == pytest.approx(left, rel=0.1)
    assert sum(found[22:29]) / usual[22:29].sum() == pytest.approx(1, abs=0.03)
    assert input_alarms(weak, forecast, 0) == {}


def test_a_dull_spell_that_the_weather_explains_is_no_change(bundle):
    dull = scaled(0.45)
    runs = [
        run.model_copy(update={"values": run.values | {"ghi": 0.45 * run.values["ghi"]}})
        if run.times[0] >= SITE.timeline.day_start(FIRST + 4)
        else run
        for run in dull.runs
    ]
    engine = make_engine(SITE, bundle)
    energies(engine, replace(dull, runs=runs), 22)
    assert engine.memory.library.changes == ()


def test_a_restart_after_a_change_changes_no_forecast_and_a_reset_forgets_it(bundle, tmp_path):
    with open_store(tmp_path, SITE, write=True) as store:

        def restarted():
            model = Model.from_bundle(SITE, bundle)
            return Engine(SITE, model, [bundle.learned(), store.load(model.id)])

        engine = make_engine(SITE, bundle)
        replay = Replay(engine, scaled(0.5, until=18), FIRST, save=store.save)
        for _ in replay.run(range(FIRST, FIRST + 24)):
            assert_array_equal(
                restarted().forecast().percentiles_kw, engine.forecast().percentiles_kw
            )
        assert len(engine.memory.library.changes) == 2
        forget_since(store, FIRST + 4)
        assert restarted().memory.library.changes == ()


def test_a_doubled_plant_keeps_its_bundle_and_state_when_capacity_is_raised(bundle, tmp_path):
    usual, larger = (
        energies(make_engine(SITE, bundle), scaled(1)),
        SITE.replacing("site", capacity_kw=200.0),
    )
    for site, days in ((SITE, range(FIRST, FIRST + 12)), (larger, range(FIRST + 12, FIRST + 36))):
        with open_store(tmp_path, site, write=True) as store:
            model = Model.from_bundle(site, bundle)
            engine = Engine(site, model, [bundle.learned(), store.load(model.id)])
            forecasts = list(Replay(engine, scaled(2), days.start, save=store.save).run(days))
    found = np.array([each.value_kw[each.tomorrow].sum() for each in forecasts])
    assert found[4:].sum() / usual[16:].sum() == pytest.approx(2, rel=0.06)
    assert input_alarms(engine, engine.forecast(), 0) == {}


def test_a_corrected_capacity_alone_leaves_the_forecast_where_it_was(bundle):
    usual, found = (
        energies(make_engine(SITE.replacing("site", capacity_kw=kw), bundle), scaled(1), 6)
        for kw in (100.0, 130.0)
    )
    assert found.sum() / usual.sum() == pytest.approx(1, abs=0.05)
    with pytest.raises(BundleError, match="capacity_kw = 100"):
        make_engine(SITE.replacing("site", capacity_kw=100_000.0), bundle)


def test_training_across_a_change_suits_the_plant_as_it_is_now(bundle):
    larger, start = SITE.replacing("site", capacity_kw=200.0), SITE.timeline.day_start(FIRST)
    grown = scaled(2, since=-20)
    across = train(larger, grown.before(start))
    assert "the plant makes" in across.manifest.warnings[0]
    usual = energies(make_engine(SITE, bundle), scaled(1), 10)
    found = energies(make_engine(larger, across), grown, 10)
    assert found.sum() / usual.sum() == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize(
    "keys",
    [
        {"tilt": 85.0},
        {"azimuth": 100.0},
        {"planes": [{"tracker": True}]},
        {"horizon": [[0, 35]]},
        {"capacity_kw": 50.0},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_changed_plant_in_the_site_file_takes_effect_and_is_named(bundle, caplog, keys):
    with caplog.at_level(logging.WARNING, "dayahead"):
        old = make_engine(SITE, bundle).model.kind
        assert not caplog.text
        new = make_engine(SITE.replacing("site", **keys), bundle).model.kind
    assert f"site.{next(iter(keys))} has changed" in caplog.text
    before, after = (kind.physics.clear(FIRST) * kind.capacity for kind in (old, new))
    assert np.abs(after - before).max() > 10


def test_a_changed_limit_and_issue_time_take_effect(bundle):
    site = SITE.replacing("site", limit_kw=30.0).replacing("forecast", issue_time="07:30")
    forecasts = run_days(make_engine(site, bundle), scaled(1), FIRST, 5)
    assert_allclose(max(each.value_kw.max() for each in forecasts), 30)
    assert forecasts[0].issued == SITE.timeline.day_start(FIRST) + 7.5 * 3600


def test_a_bundle_from_before_the_meter_was_told_of_is_named(bundle):
    engine = make_engine(SITE.replacing("meter", includes=["battery"]), bundle)
    engine.advance(SITE.timeline.issue_moment(FIRST))
    assert "meter.includes" in input_alarms(engine, engine.forecast(), engine.now)["retrain"]


def changes_from(heights, broken=(), dull=()):
    """Days at these heights, bright unless `dull`. Cloud takes half of two parts if `broken`."""
    known = ()
    for today in range(len(heights)):
        gain, days = np.prod([change.gain for change in known]), []
        for at, height in enumerate(heights[: today + 1]):
            shape = np.roll([1, 0.5, 1, 0.5, 1], at) if at in broken else np.ones(5)
            factor = np.prod([change.factor for change in known if change.since > at])
            days.append(Strength(at, height * shape * factor / gain, 0.2 if at in dull else 1.0))
        known = with_next_change(days, known)
    return known


@pytest.mark.parametrize(("left", "found"), [(0.5, [(20, 0.5)]), (1.0, []), (0.8, [])])
def test_a_large_loss_shows_with_no_clear_day_and_broken_cloud_alone_does_not(left, found):
    changes = changes_from([1.0] * 20 + [left] * 10, broken=range(20, 30))
    assert [(change.since, change.factor) for change in changes] == found


@pytest.mark.parametrize("height", [0.15, 0.5, 2.0])
@pytest.mark.parametrize(("days", "found"), [(1, []), (2, []), (3, [(25, 27)])])
def test_bright_days_before_a_step_are_no_evidence_of_it(height, days, found):
    changes = changes_from([1.0] * 25 + [height] * days, broken=range(20, 25))
    assert [(change.since, change.seen) for change in changes] == found


def test_dull_days_after_a_step_are_no_evidence_of_it():
    heights = [1.0] * 25 + [0.15, 0.03, 0.03, 0.15]
    assert changes_from(heights, broken=range(20, 25), dull=(26, 27)) == ()


def test_a_repair_sizes_the_loss_again_by_all_its_days():
    hazy_at_first = [0.43] * 3 + [0.5] * 11
    assert changes_from([1.0] * 20 + hazy_at_first)[0].factor == pytest.approx(0.43)
    loss, repair = changes_from([1.0] * 20 + hazy_at_first + [1.0])
    assert (loss.factor, repair.factor) == pytest.approx((0.5, 2))
    assert loss.gain * repair.gain == pytest.approx(1)


def test_a_loss_in_a_hazy_season_leaves_the_physics_as_it_was_after_the_repair():
    loss, repair = changes_from([0.7] * 20 + [0.35] * 10 + [0.7])
    assert (loss.gain, repair.gain) == pytest.approx((0.5, 2))
