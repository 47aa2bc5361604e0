"""The members that fit themselves, and the physics that is fitted beside them."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.engine import Engine, Model
from dayahead.facts import METER, Day, Learned, WeatherRun
from dayahead.kinds import kind_of
from dayahead.kinds.pv.starter import STARTER_FILE, shipped_starter
from dayahead.kinds.wind.physics import PowerCurve
from dayahead.learning.regression import MedianRegression
from dayahead.members.self_trained import SelfTrained
from dayahead.members.self_trained_inputs import UNAIDED_GUESS
from dayahead.numerics.quantiles import median_of
from dayahead.store.opening import open_store
from dayahead.store.upkeep import forget_since
from dayahead_trainer.history import History, Series
from dayahead_trainer.replay import Replay
from dayahead_trainer.scores import ENSEMBLE, Comparison
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import assert_sound, day, make_engine, make_history, make_site, run_days
from tests.support.stores import live

SITE, FIRST = make_site(tilt=35, azimuth=180), day("2024-05-01")
DAYS = 48


@pytest.fixture(autouse=True)
def no_hindcasts(monkeypatch):
    """They take half of the time, and change the next day very little."""
    monkeypatch.setattr("dayahead.engine.closing.hindcast_origins", lambda _: ())


def hazy(names):
    """Haze takes up to half of the output, and `ghi` knows nothing of it.

    `names` gives, for a day's number, what else the feed has: `haze` tells of it, and so does the
    source `ghi.better`.
    """
    history, random = make_history(SITE, "2024-05-01", DAYS + 2), np.random.default_rng(5)
    haze, runs = random.uniform(0, 1, DAYS + 2), []
    for number, run in enumerate(history.runs):
        extra = {
            "haze": np.full(24, haze[number]),
            "ghi.better": run.values["ghi"] * (1 - haze[number] / 2),
        }
        values = run.values | {name: extra[name] for name in names(number)}
        runs.append(WeatherRun(issued=run.issued, times=run.times, values=values))
    meter = Series(history.meter.times, history.meter.values * np.repeat(1 - haze / 2, 24))
    return History({METER: meter}, runs)


def errors(forecasts, history):
    issues = [forecast.as_issue() for forecast in forecasts]
    scores = Comparison.of(issues, forecasts[0].model.kind, history.meter, "next-day").scores()
    return {name: each.mae for name, each in scores.items()}


@pytest.mark.parametrize(("name", "most"), [("haze", 0.65), ("ghi.better", 0.85)])
def test_a_new_variable_or_source_is_picked_up_within_weeks(name, most):
    history = hazy(lambda number: [name] * (number >= 14))
    found = errors(run_days(make_engine(SITE), history, FIRST, DAYS)[-12:], history)
    assert found[ENSEMBLE] < most * found["physical"]


def test_a_variable_that_stops_is_let_go_by_the_next_day():
    history, engine = hazy(lambda number: ["haze"] * (number < 36)), make_engine(SITE)
    replay = Replay(engine, history, FIRST)
    list(replay.run(range(FIRST, FIRST + 35)))
    assert "wx.haze:now" in engine.self_training.members["self-trained"].fit.names
    forecasts = list(replay.run(range(FIRST + 35, FIRST + 38)))
    assert "wx.haze:now" not in engine.self_training.members["self-trained"].fit.names
    forecasts += replay.run(range(FIRST + 38, FIRST + DAYS))
    found = errors(forecasts, history)
    assert found[ENSEMBLE] < 1.1 * found["physical"]


def test_a_member_that_is_blind_to_the_weather_never_leads_while_there_is_some():
    """The fallback has its three days before the member that it stands in for."""
    history = make_history(SITE, "2024-05-01", 8)
    last = run_days(make_engine(SITE), replace(history, runs=history.runs[3:]), FIRST, 5)[-1]
    assert "self-trained" not in last.members_kw
    assert last.mean_weights()["physical"] > 0.8 > 0.1 > last.mean_weights()["self-trained-meter"]


def test_the_first_weather_counts_at_once_after_weeks_without():
    history = make_history(SITE, "2024-05-01", 32)
    last = run_days(make_engine(SITE), replace(history, runs=history.runs[30:]), FIRST, 30)[-1]
    assert last.has_weather[last.tomorrow].all()
    assert last.mean_weights()["physical"] > 0.9


def test_when_the_weather_stops_the_twin_stands_in_and_the_alarm_says_so():
    history = make_history(SITE, "2024-05-01", 16)
    *_, fed, _, unfed = run_days(
        make_engine(SITE), replace(history, runs=history.runs[:13]), FIRST, 14
    )
    assert (fed.weather_problem, fed.mean_weights()["self-trained-meter"]) == (None, 0)
    assert "no usable weather forecast" in unfed.weather_problem
    assert unfed.mean_weights()["self-trained"] == 0 < unfed.mean_weights()["self-trained-meter"]
    assert_sound(unfed)


@pytest.mark.parametrize(("kind", "most"), [("wind", 0.95), ("load", 0.8), ("price", 0.8)])
def test_every_kind_trains_itself(kind, most):
    site = make_site_of(kind)
    history = make_history_of(site, "2024-05-01", DAYS)
    if kind == "wind":  # the forecast is two hours late, which no power curve can mend
        meter = Series(history.meter.times, np.roll(history.meter.values, -2))
        history = replace(history, series={METER: meter})
    forecasts = run_days(make_engine(site), history, FIRST, DAYS)
    for forecast in forecasts:
        assert_sound(forecast)
    found = errors(forecasts[-14:], history)
    assert found["self-trained"] < most * found["physical"]


def facing_west(days):
    """Every other day is clear."""
    physics, numbers = kind_of(make_site(tilt=30, azimuth=250)).physics, range(FIRST, FIRST + days)
    power = np.concatenate([physics.clear(n) * (100 if n % 2 else 40) for n in numbers])
    return History({METER: Series(SITE.timeline.slots(FIRST, days).astype(float), power)}, [])


def test_the_orientation_is_fitted_unless_the_site_file_gives_it():
    history = facing_west(24)
    found = []
    for site in (make_site(), make_site(azimuth=180), make_site(forecast={"self_training": False})):
        last = run_days(make_engine(site), history, FIRST, 22)[-1]
        found.append(last.model.kind.physics.array.planes[0].azimuth)
    assert found == [pytest.approx(250, abs=10), 180, 180]
    assert "self-trained" not in last.members_kw


def test_a_power_curve_is_fitted_to_stored_days():
    speeds, true = (
        np.random.default_rng(0).uniform(0, 20, (30, 24)),
        PowerCurve(cut_in=5, rated=15, top=0.8),
    )
    days = [
        Day(day=n, power_kw=100 * true.output(v, 25), forecast={"wind_speed_100m": v})
        for n, v in enumerate(speeds)
    ]
    fitted = kind_of(make_site_of("wind")).physics.fitted(days, 100)
    assert_allclose([*fitted.model_dump().values()], [5, 15, 0.8], rtol=0.03)


def test_a_fitted_orientation_gives_way_to_a_corrected_site_file(tmp_path):
    history, site = facing_west(9), make_site()
    moments = [site.timeline.issue_moment(FIRST + n) for n in range(9)]
    assert (
        live(tmp_path, site, history, [moments])[1].model.kind.physics.array.planes[0].azimuth > 200
    )
    corrected = live(tmp_path, make_site(azimuth=100), history, [moments[-1:]])[1]
    assert corrected.model.kind.physics.array.planes[0].azimuth == 100


def test_reset_undoes_what_bad_days_taught(tmp_path):
    site, history = make_site(), make_history(make_site(), "2024-05-01", 22)
    moments = [site.timeline.issue_moment(FIRST + n) for n in range(21)]
    spoilt, fits = history.meter.times >= site.timeline.day_start(FIRST + 10), []
    for factor in (0.3, 0.6):
        meter = Series(history.meter.times, history.meter.values * np.where(spoilt, factor, 1))
        folder = tmp_path / str(factor)
        taught = live(folder, site, History({METER: meter}, history.runs), [moments])[1]
        with open_store(folder, site, write=True) as store:
            forget_since(store, FIRST + 10)
            engine = Engine(site, Model.untrained(site), [store.load(taught.model.id)])
        engine.jump(engine.now)
        fit = engine.self_training.members["self-trained"].fit
        fits.append((fit.model_dump_json(), engine.model.kind.physics.array))
        assert fit.days == 9 < taught.self_training.members["self-trained"].fit.days
    assert fits[0] == fits[1]


def test_days_stored_without_examples_are_learned_from_at_once():
    history, engine = (
        hazy(lambda _: ["haze"]),
        make_engine(SITE.replacing("forecast", self_training=False)),
    )
    run_days(engine, history, FIRST, 36)
    days = [past.record for past in engine.memory.library.days.values()]
    upgraded = Engine(SITE, Model.untrained(SITE), [Learned(days=days, runs=history.runs[35:37])])
    found = errors(run_days(upgraded, history, FIRST + 36, 8), history)
    assert found["self-trained"] < 0.6 * found["physical"]


def test_a_fit_that_fails_costs_only_its_member(monkeypatch, caplog):
    monkeypatch.setattr(MedianRegression, "fit", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    last = run_days(make_engine(SITE), make_history(SITE, "2024-05-01", 8), FIRST, 6)[-1]
    assert_sound(last)
    assert "self-trained" not in last.members_kw
    assert "could not be fitted" in caplog.text


def test_weather_far_from_any_seen_moves_the_member_little():
    history, engine = hazy(lambda _: ["haze"]), make_engine(SITE)
    replay = Replay(engine, history, FIRST)
    list(replay.run(range(FIRST, FIRST + 20)))
    history.runs[21].values["haze"][:] = -1e9
    (forecast,) = replay.run([FIRST + 20])
    own, physical = (
        median_of(forecast.members_kw[n])[forecast.tomorrow].sum()
        for n in ("self-trained", "physical")
    )
    assert 0.5 < own / physical < 3


def test_the_regression_finds_the_median_and_its_spread_among_outliers():
    random = np.random.default_rng(0)
    rows, zeros = random.normal(size=(4000, 2)), np.zeros(4000)
    target = (
        0.2 * rows[:, 0] + 0.1 * random.normal(size=4000) + 50 * (random.uniform(size=4000) < 0.02)
    )
    regression = MedianRegression(
        ("a", "b"), rows, np.ones(4000), zeros, np.arange(4000) % 4, (), {}
    )
    fit = regression.fit("guess", zeros, target, 4000, 1.0)
    assert_allclose(fit.knots[[1, 2, 3]], [-0.135, 0, 0.135], atol=0.02)
    assert_allclose(fit.band[2, [2, 10]], [-0.128, 0.128], atol=0.03)


def test_with_no_input_that_varies_the_member_corrects_its_guess_by_a_constant():
    flat, engine = np.zeros(400), make_engine(SITE)
    regression = MedianRegression(
        ("a",), np.ones((400, 1)), flat + 1, flat, np.arange(400) % 4, (), {}
    )
    situation = engine.memory.situation(SITE.timeline.issue_moment(FIRST))
    medians = []
    for offset in (0.0, -0.1):
        fit = regression.fit(UNAIDED_GUESS, flat, flat + offset, 400, 1.0)
        medians.append(np.nansum(median_of(SelfTrained(fit=fit).predict(situation, {}))))
    assert medians[0] > medians[1] > 0


def test_the_starter_is_small_and_credits_its_data():
    assert len((files("dayahead.kinds.pv") / STARTER_FILE).read_bytes()) < 300_000
    assert "CC BY 4.0" in shipped_starter().credit
