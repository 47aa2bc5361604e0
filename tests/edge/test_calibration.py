import json

import numpy as np
import pytest

from dayahead.calibrate.bands import Calibration
from dayahead.calibrate.level import recent_level
from dayahead.calibrate.track import Track
from dayahead.combine.meta import errors_on_similar_days
from dayahead.combine.regression import MemberCurves, regressed
from dayahead.facts import Outcome
from dayahead.numerics.quantiles import MEDIAN, SCORES
from dayahead.site.schema import MethodsSection
from dayahead_trainer.replay import Replay
from dayahead_trainer.scores import Comparison
from tests.support.sites import at, day, make_engine, make_history, make_site

CURVE = 50 + 5 * SCORES


def outcome(actual, **fields):
    ones = np.ones(len(actual))
    usual = {
        "errors_kw": {"weather": {}, "any": {}},
        "context": [],
        "members_kw": {},
        "hours": np.arange(len(actual)) % 2,
    }
    return Outcome(
        **usual | fields, day=0, model="", day_ahead_mae_kw=None, day_ahead_bias_kw=None,
        energy_kwh=len(actual) * CURVE, energy_has_weather=True, actual_kwh=sum(actual),
        actual_kw=actual, has_weather=ones, level=ones, scale_kw=80 * ones,
        blended_kw=np.outer(ones, CURVE),
    )  # fmt: skip


@pytest.mark.parametrize("spread", [2.5, 10])
def test_bands_come_to_fit_the_errors_and_energy_is_not_their_sum(spread):
    random = np.random.default_rng(0)
    outcomes = [outcome(random.normal(50, spread, 16)) for _ in range(120)]
    calibration = Calibration(Track.of(outcomes), outcomes)
    learned, untouched = calibration.percentiles(np.array([CURVE, CURVE]), np.array([True, False]))
    assert learned[89] - learned[9] == pytest.approx(2 * 1.28 * spread, rel=0.15)
    assert untouched[89] - untouched[9] == pytest.approx(2 * 1.28 * 5, rel=0.03)
    energy = calibration.energy_percentiles(16 * CURVE, has_weather=True)
    # Independent errors: the day's spread is 4 slots' worth, not 16.
    assert energy[89] - energy[9] == pytest.approx(2 * 1.28 * 4 * spread, rel=0.35)


@pytest.mark.parametrize(
    ("coverage", "snow", "least", "most"),
    [
        (0.8, False, 1, 1),
        (0.7, False, 1.1, 1.2),
        (0.9, False, 0.8, 0.9),
        (0, False, 1.25, 1.25),
        (0, True, 1, 1),
    ],
)
def test_a_band_that_has_held_too_little_widens_and_one_that_held_too_much_narrows(
    coverage, snow, least, most
):
    actual = np.random.default_rng(0).normal(50, 5, (25, 16))

    def widths(**fields):
        outcomes = [outcome(each, snow=snow, **fields) for each in actual]
        calibration = Calibration(Track.of(outcomes), outcomes)
        found = calibration.percentiles(np.array([CURVE, CURVE]), np.array([True, False]))
        return found[:, 89] - found[:, 9]

    with_weather, without = (widths(coverage={"weather": coverage}) / widths()).round(6)
    assert least <= with_weather <= most
    assert without == 1


def test_each_day_records_what_its_published_band_held():
    site = make_site()
    history, engine = make_history(site, "2024-06-01", 8), make_engine(site)
    replay, target = Replay(engine, history, day("2024-06-01")), day("2024-06-05")
    issues = [each.as_issue() for each in replay.run(range(target - 4, target + 3))]
    (found,) = (fact for fact in replay.facts if isinstance(fact, Outcome) and fact.day == target)
    rows = Comparison.of(issues[3:5], engine.model.kind, history.meter, "24h")
    rest = Comparison.of(issues[3:4], engine.model.kind, history.meter, "next-day")
    own = (rows.issued == issues[4].issued) & (rows.times < site.timeline.day_start(target + 1))
    own &= rows.times >= issues[4].issued + 6 * 3600
    band = np.vstack([rest.quantiles, rows.quantiles[own]])[:, [2, -3]]
    actual = np.append(rest.actual, rows.actual[own])
    inside = ((band[:, 0] <= actual) & (actual <= band[:, 1]))[band[:, 1] > 0.05]
    assert found.coverage == {"weather": pytest.approx(inside.mean())}


def test_level_ignores_one_odd_day_and_follows_a_lasting_loss():
    random = np.random.default_rng(0)
    usual = [outcome(random.normal(50, 3, 16)) for _ in range(60)]
    weak = [outcome(random.normal(40, 2.4, 16)) for _ in range(14)]
    assert recent_level(Track.of([*usual, outcome(np.full(16, 5.0))])) == pytest.approx(1, abs=0.02)
    assert recent_level(Track.of(usual + weak)) == pytest.approx(0.8, abs=0.07)


def test_any_quantiles_can_be_asked_for_and_never_cross():
    engine = make_engine(make_site(forecast={"quantiles": list(range(1, 100))}))
    message = json.loads(engine.advance(at("2024-06-01T08:00Z"))[0].day_ahead_payload())
    (energy,) = message["energy_quantiles_kwh"].values()
    assert list(message["quantiles"]) == list(energy) == [f"q{p:02d}" for p in range(1, 100)]
    assert (np.diff(list(message["quantiles"].values()), axis=0) >= 0).all()
    assert (np.diff(list(energy.values())) >= 0).all()
    assert energy["q50"] == pytest.approx(message["energy_kwh"]["2024-06-02"])
    assert energy["q10"] > sum(message["quantiles"]["q10"])


def test_meta_knn_expects_the_errors_of_like_days():
    def scored(context, a, b):
        return outcome([1], context=[context], errors_kw={"any": {"a": (a, 1), "b": (b, 1)}})

    days = [scored(0, 1, 5), scored(1, 7, 2)] * 10
    assert list(errors_on_similar_days(days, np.array([0.1]), "any", ["a", "b"])) == [1, 5]
    assert list(errors_on_similar_days(days, np.array([0.9]), "any", ["a", "b"])) == [7, 2]


@pytest.mark.parametrize(
    ("combine", "options", "expected"),
    [
        ("qws", {"qws_weights": "sum-to-one"}, 0.75 * 20 + 0.25 * 60),
        ("qws", {"qws_weights": "free"}, 30),
        ("qws", {"qws_weights": "lasso"}, 30),
        ("qws", {"qws_weights": "ridge"}, 30),
        ("qra", {}, 30),
        ("qrm", {}, 40),
    ],
)
def test_regression_finds_the_members_true_weights(combine, options, expected):
    days = []
    for a, b in np.random.default_rng(0).uniform(0, 80, (40, 2, 16, 1)):
        days.append(outcome((0.75 * a + 0.25 * b)[:, 0], members_kw={"a": a, "b": b}))
    slots = MemberCurves(
        {"a": np.array([[0.2]]), "b": np.array([[0.6]])}, np.array([0.8]), np.zeros(1)
    )
    found = regressed(combine, slots, days, MethodsSection(**options), 100)
    assert 100 * found[0, MEDIAN] == pytest.approx(expected, abs=1.5)
    assert regressed(combine, slots, days[:1], MethodsSection(**options), 100) is None


def test_hourly_qws_learns_who_is_right_when():
    days = []
    for a, b in np.random.default_rng(0).uniform(0, 80, (40, 2, 16, 1)):
        days.append(
            outcome(np.where(np.arange(16) % 2, b[:, 0], a[:, 0]), members_kw={"a": a, "b": b})
        )
    slots = MemberCurves(
        {"a": np.full((2, 1), 0.2), "b": np.full((2, 1), 0.6)}, np.ones(2), np.arange(2.0)
    )
    found = regressed("qws", slots, days, MethodsSection(qws_hourly=True), 100)
    assert found[:, MEDIAN] == pytest.approx([0.2, 0.6], abs=0.005)
