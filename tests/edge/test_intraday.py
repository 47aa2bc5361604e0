"""The next hours, neighbours, and several weather sources."""

from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.facts import METER, WeatherRun
from dayahead.kinds import kind_of
from dayahead.memory.nearby_plants import warped, warping_costs
from dayahead.nowcast.regression import NowcastRegression
from dayahead.slots.sources import Mix, mixed
from dayahead_trainer.backtest import Backtest, Plan
from dayahead_trainer.history import History, Series
from dayahead_trainer.replay import Replay
from dayahead_trainer.training import train
from dayahead_trainer.training.sources import RULES, SourceStudy
from tests.support.kinds import wandering
from tests.support.sites import (
    altered_from,
    assert_sound,
    day,
    make_engine,
    make_history,
    make_site,
    run_days,
)

SITE, FIRST = make_site(30), day("2024-05-01")


@pytest.fixture(scope="module")
def drifting():
    """Cloud that reaches one neighbour an hour before us. The other's is unrelated."""
    times, random = SITE.timeline.slots(FIRST, 40), np.random.default_rng(3)
    clear = np.concatenate([kind_of(SITE).physics.clear(FIRST + n) for n in range(40)])
    ours, other = (
        np.clip(0.65 + 0.3 * wandering(random, len(times), 0.85), 0.05, 1) for _ in range(2)
    )
    skies = {
        METER: 100 * ours,
        "neighbour.west": 7 * np.roll(ours, -2),
        "neighbour.far": 900 * other,
    }
    return History(
        {name: Series(times.astype(float), clear * sky) for name, sky in skies.items()}, []
    )


def within_the_day(history):
    result = Backtest(SITE, history)
    engine = make_engine(SITE)
    replay = Replay(engine, history, FIRST)
    list(replay.run(range(FIRST, FIRST + 30)))
    result.forecasts = list(replay.run(range(FIRST + 30, FIRST + 38), intraday=True))
    return result


def test_the_next_hours_beat_both_rivals_and_fade_into_the_day_ahead_curve(drifting):
    result = within_the_day(History({METER: drifting.meter}, []))
    rows = result.comparison("intraday")
    errors = rows.by_hours_ahead(1800, 1800)
    assert errors["ensemble"][0] < 0.75 * errors["day-ahead curve"][0]
    assert (
        errors["ensemble"]
        < 1.02 * np.minimum(errors["day-ahead curve"], errors["smart-persistence"])
    ).all()
    inside = (rows.quantiles[:, 2] <= rows.actual) & (rows.actual <= rows.quantiles[:, -3])
    for hour in (0, 3):
        assert 0.7 < inside[rows.live & ((rows.times - rows.issued) // 3600 == hour)].mean() < 0.9
    for forecast in result.forecasts[::7]:
        assert_sound(forecast)
        assert_allclose(
            forecast.value_kw[12:], np.minimum(forecast.level * forecast.blended_kw[12:, 6], 100)
        )


@pytest.fixture(scope="module")
def light_bundle():
    """Its members soon lose their weight to the self-trained one, and then they rest."""
    site = make_site(30, forecast={"members": ["qr", "climatology"]})
    return train(site, make_history(site, "2024-04-01", 30))


@pytest.mark.parametrize("short_cuts", [False, True], ids=["no short cuts", "as shipped"])
def test_the_correction_is_learned_against_the_curve_that_it_corrects(
    monkeypatch, light_bundle, short_cuts
):
    """Each day's run at the issue time is half too dull, and a run at 10:30 puts that right.

    A hindcast is made as of its own slot, with every member. As shipped, the served curve dates
    from the full hour and lacks the members that rest, which may move it by 1% of capacity.
    """
    if not short_cuts:
        for span in ("STANDS_FOR", "STANDS_IN_THE_DARK"):
            monkeypatch.setattr(f"dayahead.engine.standing.{span}", SITE.timeline.step)
        monkeypatch.setattr("dayahead.engine.resting.LEAST_WEIGHT", 0)
    history = make_history(SITE, "2024-05-01", 25)
    runs = []
    for run in history.runs:
        dull = {name: values * (0.8 if name == "ghi" else 1) for name, values in run.values.items()}
        runs += [
            run.model_copy(update={"values": dull}),
            run.model_copy(update={"issued": run.issued + 86400 + 5400}),
        ]
    engine = make_engine(SITE, light_bundle)
    replay = Replay(engine, replace(history, runs=sorted(runs, key=lambda r: r.issued)), FIRST)
    list(replay.run(range(FIRST, FIRST + 20)))
    served, learned, rested = {}, {}, set()
    original = NowcastRegression.day_statistics

    def noting(self, day, parts):
        learned.update((day.times[origins[0]], signals.base[0, :-1]) for origins, signals in parts)
        return original(self, day, parts)

    with patch.object(NowcastRegression, "day_statistics", noting):
        for forecast in replay.run(range(FIRST + 20, FIRST + 24), intraday=True):
            served[forecast.issued] = forecast.level * forecast.blended_kw[:9, 6]
            if forecast.issued == SITE.timeline.issue_moment(forecast.today) + 3600:
                rested |= engine.stages()["members"].resting
        replay.finish()
    assert bool(rested) == short_cuts
    # This one falls on the new run, which must not wait for the full hour.
    assert SITE.timeline.issue_moment(FIRST + 23) + 1800 in learned
    for moment in learned.keys() & served.keys():
        assert_allclose(
            100 * learned[moment],
            served[moment][[0, 1, 2, 3, 4, 6, 8]],
            atol=1.0 if short_cuts else 1e-6,
        )


@pytest.mark.thorough
def test_a_neighbour_upwind_helps_and_one_that_goes_silent_drops_out(drifting):
    silent = {
        name: s.where(s.times < SITE.timeline.day_start(FIRST + 30))
        for name, s in drifting.observed.items()
    }
    alone, helped, deserted = (
        within_the_day(History({METER: drifting.meter} | others, []))
        .comparison("intraday")
        .by_hours_ahead(1800, 1800)["ensemble"][1]
        for others in ({}, drifting.observed, silent)
    )
    assert helped < 0.93 * alone
    assert deserted < 1.06 * alone


def test_no_forecast_within_the_day_sees_the_future_or_changes_the_frozen_one(drifting):
    moment = SITE.timeline.day_start(FIRST + 6) + 12 * 3600
    engines = [make_engine(SITE) for _ in range(3)]
    plain, altered = (
        [
            f
            for f in Replay(e, h, FIRST).run(range(FIRST, FIRST + 7), intraday=True)
            if f.issued <= moment
        ]
        for e, h in zip(engines, (drifting, altered_from(drifting, moment)), strict=False)
    )
    for one, other in zip(plain[-30:], altered[-30:], strict=True):
        assert_array_equal(one.percentiles_kw, other.percentiles_kw)
    run_days(engines[2], drifting, FIRST, 7)
    assert engines[0].issues[FIRST + 6].day_ahead == engines[2].issues[FIRST + 6].day_ahead


@given(*[st.lists(st.floats(-5, 5), min_size=1, max_size=6)] * 2)
def test_warping_costs_follow_the_recurrence(own, other):
    costs = np.full((len(own) + 1, len(other) + 1), np.inf)
    costs[0, 0] = 0
    for i, j in np.ndindex(len(own), len(other)):
        costs[i + 1, j + 1] = abs(own[i] - other[j]) + min(
            costs[i, j], costs[i, j + 1], costs[i + 1, j]
        )
    assert_allclose(warping_costs(np.array(own), np.array(other)), costs[-1, 1:], atol=1e-9)


def test_warping_finds_the_lag_and_what_is_coming():
    cloud = np.array([0, 0, 0, 0, 0, 0, 0.9, 0.1, 0, 0.8, 0.3, 0.5, 0.05, 0.1, 9, 9])
    clouds = np.array([np.linspace(1, 0, 16), np.roll(cloud, -2)])
    lags, coming = warped(cloud, clouds, np.array([12]), np.array([0, 1, 5]), 1, 900)
    assert lags.tolist() == [[2]]
    assert coming.tolist() == [[[0.05, 0.1, 0.1]]]


def test_losing_a_source_renormalises_the_rest():
    mixes = {
        "ghi": Mix(
            weights={"ghi.a": 0.5, "ghi.b": 0.3, "ghi.c": 0.2, "ghi.d": 0}, side_by_side=True
        )
    }
    weather = {
        "ghi.b": np.array([100.0, np.nan]),
        "ghi.c": np.array([200.0, np.nan]),
        "ghi.d": np.array([9.0, 9]),
    }
    found = mixed(weather, mixes)
    assert_allclose([found["ghi"], found["ghi.a"]], [[140, 9]] * 2, atol=1e-4)


@pytest.mark.parametrize("rule", RULES)
def test_sources_are_ranked_and_weighed(rule):
    random, hours = np.random.default_rng(0), np.arange(900)
    truth = 15 + 8 * wandering(random, 900)
    sources = {
        f"temp_air.{n}": truth + random.normal(0, e, 900)
        for n, e in (("c", 9), ("b", 1.3), ("a", 1))
    }
    study = SourceStudy(
        "temp_air",
        sources,
        np.column_stack([0 * hours, 0 * hours, hours % 24, 0 * hours]),
        100 + 3 * truth,
        True,
    )
    weights = study.mix(rule).weights
    assert list(weights) == ["temp_air.a", "temp_air.b", "temp_air.c"]
    by_definition = {"mean": 1 / 2, "geometric": 1 / 2, "linear": 2 / 3, "exponential": 2 / 3}
    assert weights["temp_air.a"] == pytest.approx(
        by_definition.get(rule, 0.62), abs=1e-5 if rule in by_definition else 0.14
    )
    assert sum(weights.values()) == pytest.approx(1, abs=1e-5)


def weights_of_three_models(seed, third_error, weakens):
    random, hours = np.random.default_rng(seed), np.arange(900)
    truth = 500 + 200 * wandering(random, 900)
    errors = {"ghi.a": 50, "ghi.b": 50, "ghi.c": third_error}
    sources = {name: truth + random.normal(0, error, 900) for name, error in errors.items()}
    calendar = np.column_stack([0 * hours, 0 * hours, hours % 24, 0 * hours])
    # A plant that weakens flatters whatever mix follows the weather least.
    actual = np.where(weakens & (hours >= 600), 500 + 0.3 * (truth - 500), truth)
    return SourceStudy("ghi", sources, calendar, actual, False).best().weights


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("weakens", [False, True], ids=["steady plant", "plant that weakens"])
def test_weather_models_that_are_as_good_are_all_kept(seed, weakens):
    weights = weights_of_three_models(seed, 50, weakens)
    assert weights == pytest.approx(dict.fromkeys(("ghi.a", "ghi.b", "ghi.c"), 1 / 3), abs=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("weakens", [False, True], ids=["steady plant", "plant that weakens"])
def test_a_weather_model_that_is_far_worse_is_dropped(seed, weakens):
    weights = weights_of_three_models(seed, 400, weakens)
    assert weights["ghi.c"] == 0
    assert min(weights["ghi.a"], weights["ghi.b"]) > 0.3


def test_training_prefers_the_better_source_and_the_controller_outlives_it():
    site = make_site(forecast={"members": ["qr"]})
    history, random = make_history(site, "2024-03-01", 70), np.random.default_rng(0)
    runs = [
        WeatherRun(
            issued=r.issued,
            times=r.times,
            values={
                "ghi.good": r.values["ghi"],
                "ghi.poor": r.values["ghi"] * random.uniform(0.6, 1.4),
            },
        )
        for r in history.runs
    ]
    bundle = train(site, replace(history, runs=runs), date(2024, 5, 1))
    assert bundle.manifest.sources["ghi"].weights["ghi.good"] > 0.6
    left = [run.model_copy(update={"values": {"ghi.poor": run.values["ghi.poor"]}}) for run in runs]
    one, none = (Backtest(site, replace(history, runs=kept)) for kept in (left, []))
    for result in (one, none):
        result.run(bundle, range(FIRST, FIRST + 8), Plan(date.min, date.max))
    assert (one.forecasts[-1].mode, one.forecasts[-1].missing_weather) == ("full", ("ghi.good",))
    errors = [result.comparison("next-day").scores()["ensemble"].mae for result in (one, none)]
    assert errors[0] < 0.95 * errors[1]
