"""What is kept from one forecast to the next, and what is left out, must not show in them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.basics.timeline import HOUR, iso_day
from dayahead.engine import Engine, Model
from dayahead.facts import COUNTER, METER, WeatherRun
from dayahead.members.base import Member
from dayahead.store.opening import open_store
from dayahead_trainer.history.feed import Feed
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, day, make_history, make_site, with_provider

SITE, STEP = make_site(15, {"days_ahead": 2}), 900
TODAY = day("2024-05-13")
ISSUED = SITE.timeline.issue_moment(TODAY)
HISTORY = make_history(SITE, "2024-05-01", 16)


class Useless(Member):
    """It counts its runs."""

    type: str = "useless"
    runs: list

    def predict(self, situation, graphs):
        self.runs.append(situation.now)
        return 1 - situation.physical[:, None]


def taught(until=ISSUED, history=HISTORY):
    """An engine that has learned up to then, its feed, and the runs of its useless member."""
    model, useless = Model.untrained(SITE), Useless(runs=[])
    engine = Engine(SITE, replace(model, members=model.members | {"useless": useless}))
    feed = Feed(history, engine.model.kind)
    for moment in range(ISSUED - 8 * 24 * HOUR, until + 1, 12 * HOUR):
        feed.deliver(engine, moment)
        engine.advance(moment)
    useless.runs.clear()
    return engine, feed, useless.runs


@pytest.mark.parametrize("seed", range(3))
def test_a_restart_finds_the_same_forecast_whatever_has_come_late(seed, tmp_path):
    (engine, _, _), random = taught(), np.random.default_rng(seed)
    series = (METER, f"{COUNTER}@a", f"{METER}@b")[seed]
    with open_store(tmp_path, SITE, write=True) as store:
        for now in ISSUED + np.cumsum(random.choice([0, 300, 600, 900], 24)):
            stamp = now - random.choice([0, 0, 300, 900, 2700])
            value = (stamp - ISSUED) / HOUR * 30 if seed == 1 else random.uniform(10, 60)
            engine.add_reading(series, float(stamp), value)
            if random.random() < 0.15:
                times, issued = SITE.timeline.slots(TODAY, 2), now + random.choice([-4000, 0, 400])
                ghi = engine.model.kind.physics.clear_sky("ghi", times) * random.uniform(0.3, 1)
                engine.add_run(WeatherRun(issued=int(issued), times=times, values={"ghi": ghi}))
            engine.advance(float(now))
            store.save(engine.drain())
            again = Engine(SITE, engine.model, [store.load(engine.model.id)])
            kept = engine.forecast(lean=True)
            assert_allclose(kept.percentiles_kw, again.forecast().percentiles_kw, atol=1e-4)
            assert kept.times[0] == now // STEP * STEP
            assert_sound(kept)


def test_members_run_once_an_hour_and_each_reading_still_moves_the_next_slots():
    engine, feed, runs = taught()
    for now in range(ISSUED + STEP, ISSUED + 3 * HOUR, STEP):
        feed.deliver(engine, now - STEP)
        engine.advance(now)
        before = engine.forecast()
        feed.deliver(engine, now)
        engine.forecast()
    assert {(moment - ISSUED) / HOUR for moment in runs} == {0, 1, 2}
    count = len(runs)
    engine.add_reading(METER, now - STEP, before.value_kw[0] / 10)
    after = engine.forecast()
    assert len(runs) == count
    assert after.value_kw[0] < 0.7 * before.value_kw[0]
    assert_array_equal(after.value_kw[after.tomorrow], before.value_kw[before.tomorrow])


def test_in_the_dark_they_run_every_three_hours_and_at_once_for_a_new_run():
    engine, feed, runs = taught()
    midnight = SITE.timeline.day_start(TODAY + 1)
    slots = SITE.timeline.slots(TODAY, 2)
    lit = slots[np.concatenate([engine.kind.physics.clear(TODAY + n) for n in (0, 1)]) > 0]
    dusk, dawn = lit[lit < midnight][-1] // HOUR * HOUR, lit[lit > midnight][0] // HOUR * HOUR
    for now in range(dusk, dawn + 2 * HOUR, STEP):
        feed.deliver(engine, now)
        engine.advance(now)
        assert engine.forecast().times[0] == now
        if now == midnight + HOUR:
            ghi = 0.1 * engine.kind.physics.clear_sky("ghi", slots)
            before = engine.forecast().value_kw
            engine.add_run(WeatherRun(issued=now, times=slots, values={"ghi": ghi}))
            assert engine.forecast().value_kw[:80].sum() < 0.8 * before[:80].sum()
    twilight = {dusk, dusk + HOUR, dawn - HOUR, dawn, dawn + HOUR}
    # Closing the day makes curves of its daylight again.
    dark = {moment for moment in runs if moment > dusk} - twilight
    every_third = {h for h in range(dusk, dawn, HOUR) if h % (3 * HOUR) == 0} - twilight
    assert dark == every_third | {midnight, midnight + HOUR}
    assert {dusk + HOUR, dawn, dawn + HOUR} <= {*runs}


def test_a_payload_is_ascii_and_never_has_a_number_that_json_lacks():
    forecast = taught()[0].forecast()
    named = replace(forecast, missing_weather=("température", "NaN"))
    assert named.rolling_payload().isascii()
    assert json.loads(named.rolling_payload())["missing_weather"] == ["température", "NaN"]
    for wrong in (np.nan, -np.inf):
        percentiles = forecast.percentiles_kw.copy()
        percentiles[3, 9] = wrong
        with pytest.raises(ValueError, match="JSON"):
            replace(forecast, percentiles_kw=percentiles).rolling_payload()


def test_the_odds_of_a_days_patterns_follow_its_curve():
    forecast = taught()[0].forecast()
    dull = replace(forecast, percentiles_kw=forecast.percentiles_kw / 10)
    assert dull.patterns(2) != forecast.patterns(2)
    assert replace(forecast).patterns(2) == forecast.patterns(2)


def test_a_member_with_no_weight_rests_but_for_the_issue():
    engine, _, runs = taught()
    assert 0 < engine.todays_issue.weights["useless"] < 0.01
    assert_allclose(
        engine.forecast(lean=True).value_kw[:100], engine.todays_issue.value_kw[:100], atol=1e-4
    )
    runs.clear()
    engine.advance(ISSUED + HOUR)
    lean = engine.forecast(lean=True)
    assert not runs
    assert lean.mean_weights()["useless"] == 0
    whole = engine.forecast()
    assert np.isfinite(whole.members_kw["useless"]).all()
    assert json.loads(whole.rolling_payload()) == json.loads(lean.rolling_payload())
    (issue,) = engine.advance(ISSUED + 24 * HOUR)
    assert issue.mean_weights()["useless"] > 0


def test_it_is_woken_when_those_with_the_weight_lose_their_inputs():
    engine, _, runs = taught()
    for issued in [*engine.memory.runs.runs]:
        engine.memory.runs.drop(issued)
    engine.advance(ISSUED + HOUR)
    assert engine.forecast(lean=True).mean_weights()["useless"] > 0
    assert runs


def test_the_yardstick_of_the_next_hours_has_the_last_reading():
    engine, feed, _ = taught()
    now = ISSUED + HOUR + 3 * STEP
    feed.deliver(engine, now)
    engine.add_reading(METER, now - STEP, 7.0)
    engine.advance(now)
    assert engine.forecast().members_kw["smart-persistence"][0, 0] == pytest.approx(7, rel=0.05)


def test_a_poor_provider_is_not_taken_for_a_silent_one():
    engine, _, _ = taught(history=with_provider(HISTORY, SITE, "poor", 0, factor=0.4))
    assert engine.todays_issue.weights["provider/poor"] < 0.01
    engine.advance(ISSUED + HOUR)
    assert "providers" not in engine.forecast(lean=True).lacks


def test_a_price_that_comes_out_ahead_of_its_slot_counts_at_once():
    site = make_site(kind="price", capacity_kw=None)
    engine, tomorrow = Engine(site, Model.untrained(site)), site.timeline.day_start(TODAY + 1)
    engine.advance(tomorrow - HOUR)
    engine.forecast()
    for moment in range(tomorrow, tomorrow + 24 * HOUR, HOUR):
        engine.add_reading(METER, moment, 40 + moment % 7)
    assert engine.forecast().value_kw[1] == pytest.approx(40 + tomorrow % 7)


@pytest.mark.parametrize(
    ("kind", "plant", "night_of_change"),
    [
        ("wind", {}, "2024-10-27"),
        ("load", {}, "2024-03-31"),
        ("price", {}, "2024-10-27"),
        # Its clocks move by half an hour, so its days stop starting on the full hour.
        ("load", {"timezone": "Australia/Lord_Howe"}, "2024-04-07"),
    ],
)
def test_a_kept_curve_is_that_of_a_restart_across_a_clock_change(
    kind, plant, night_of_change, tmp_path
):
    site, today = make_site_of(kind, 30, site=plant), day(night_of_change)
    history = make_history_of(site, iso_day(today - 4), 6)
    engine, midnight = Engine(site, Model.untrained(site)), site.timeline.day_start(today)
    feed = Feed(history, engine.model.kind)
    moments = [*map(site.timeline.issue_moment, range(today - 3, today))]
    with open_store(tmp_path, site, write=True) as store:
        for now in (*moments, *range(midnight - HOUR, midnight + 4 * HOUR, HOUR // 2)):
            feed.deliver(engine, now)
            engine.advance(now)
            store.save(engine.drain())
            kept = engine.forecast(lean=True)
            again = Engine(site, engine.model, [store.load(engine.model.id)]).forecast()
            assert_allclose(kept.percentiles_kw, again.percentiles_kw, rtol=1e-6, atol=1e-4)
            end = site.timeline.day_start(site.timeline.day_of(now) + 2)
            assert kept.times.tolist() == [*range(now, end, HOUR // 2)]
