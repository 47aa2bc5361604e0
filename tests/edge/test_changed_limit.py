"""A limit that is corrected in the site file, after the engine has learned under the wrong one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dayahead.daemon.health.alarms import input_alarms
from dayahead.engine import Engine, Model
from dayahead.facts import METER
from dayahead.learning.examples import TrainingRows
from dayahead.learning.self_training import SelfTraining
from dayahead.store.opening import open_store
from dayahead_trainer.replay import Replay
from dayahead_trainer.training import train
from tests.support.awkward import with_series
from tests.support.sites import day, make_engine, make_history, make_site, run_days

SITE, FIRST = make_site(forecast={"members": ["qr"]}), day("2024-06-01")
LOW, CORRECTED = SITE.replacing("site", limit_kw=30.0), FIRST + 14
HISTORY = make_history(SITE, "2024-04-20", 65)


def trained(site):
    return train(site, HISTORY.before(SITE.timeline.day_start(FIRST)))


@pytest.fixture(scope="module")
def bundle():
    return trained(SITE)


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path, SITE, write=True) as opened:
        yield opened


def started(site, store, bundle=None):
    model = Model.from_bundle(site, bundle) if bundle else Model.untrained(site)
    return Engine(site, model, [*([bundle.learned()] if bundle else []), store.load(model.id)])


def replayed(engine, store, first, end):
    return Replay(engine, HISTORY, first, save=store.save).run(range(first, end))


def learned_under(site, store, bundle=None):
    list(replayed(started(site, store, bundle), store, FIRST, CORRECTED))


def over_actual(forecasts):
    """The next days' forecast energy, as a share of what the plant made."""
    pairs = [(f.value_kw[f.tomorrow], f.times[f.tomorrow]) for f in forecasts]
    actual = sum(HISTORY.meter.measured(times, SITE.timeline.step).sum() for _, times in pairs)
    return sum(value.sum() for value, _ in pairs) / actual


@pytest.mark.parametrize(
    ("wrong", "with_bundle"),
    [(LOW, False), (LOW, True), (SITE.replacing("site", capacity_kw=52.0), False)],
    ids=["limit", "limit-with-bundle", "capacity"],
)
def test_a_raised_limit_does_not_overshoot(store, bundle, wrong, with_bundle):
    bundle = bundle if with_bundle else None
    learned_under(wrong, store, bundle)
    engine = started(SITE, store, bundle)
    forecasts = list(replayed(engine, store, CORRECTED, CORRECTED + 4))
    assert over_actual(forecasts) == pytest.approx(1, abs=0.06)
    assert input_alarms(engine, forecasts[-1], 0) == {}


def test_a_bundle_from_under_another_limit_gives_way_and_is_named(store):
    bundle = trained(LOW)
    assert not Model.from_bundle(LOW, bundle).has_other_limit
    engine = started(SITE, store, bundle)
    forecasts = list(replayed(engine, store, FIRST, FIRST + 4))
    assert over_actual(forecasts) == pytest.approx(1, abs=0.06)
    assert "limit_kw" in input_alarms(engine, forecasts[-1], 0)["retrain"]


def test_a_limit_that_the_plant_never_reaches_takes_nothing_away(store, bundle):
    learned_under(SITE, store, bundle)
    engine = started(SITE.replacing("site", capacity_kw=150.0), store, bundle)
    assert not engine.model.has_other_limit
    assert len(engine.learning.counted()) == len(engine.learning.outcomes)


def test_a_restart_after_the_correction_changes_no_forecast(store):
    low, site = (each.replacing("forecast", days_ahead=3) for each in (LOW, SITE))
    learned_under(low, store)
    engine = started(site, store)
    for _ in replayed(engine, store, CORRECTED, CORRECTED + 5):
        restarted = started(site, store)
        restarted.advance(engine.now)
        assert_array_equal(restarted.forecast().percentiles_kw, engine.forecast().percentiles_kw)
    later = [part for outcome in engine.learning.counted() for part in outcome.later.values()]
    assert {part.limit_kw for part in later} == {100}


def test_features_that_are_worked_out_again_after_a_step_suit_their_own_day():
    engine, step = make_engine(SITE), SITE.timeline.day_start(FIRST)
    halved = HISTORY.meter.values * np.where(HISTORY.meter.times < step, 1, 0.5)
    run_days(engine, with_series(HISTORY, **{METER: halved}), FIRST - 20, 38)
    library, today, anew = engine.memory.library, FIRST + 17, SelfTraining("any", (), 100.0)
    assert library.changes
    anew.refit_if_due(today, library, engine.kind, [])
    before = [anew.examples[each] for each in range(FIRST - 10, FIRST - 2)]
    rows = TrainingRows.of(before, ("wx.guess",), library, engine.kind, today)
    assert np.nanmedian(rows.target / rows.column("wx.guess")) == pytest.approx(1, abs=0.15)
