"""Small cases whose answers follow from the papers' definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.facts import Day
from dayahead.kinds import kind_of
from dayahead.members.analogues import Analogues, most_similar
from dayahead.members.baselines import Climatology, Persistence, Physical, SmartPersistence
from dayahead.members.chains import Chain, markov_state, naive_bayes_state
from dayahead.members.groups import Groups
from dayahead.members.nearest_days import NearestChoice, NearestDays
from dayahead.members.recurrent import Recurrent
from dayahead.members.scenarios import Scenarios
from dayahead.members.sequences import Sequences
from dayahead.members.spaces import Grouping, Space
from dayahead.memory.library import DayTable, PastDay
from dayahead.memory.situation import Situation
from dayahead.numerics.quantiles import LEVELS, MEDIAN
from tests.support.sites import day, make_site

KIND = kind_of(make_site(timezone="UTC", latitude=0.0, longitude=0.0))
TODAY = day("2024-03-20")
METER = Space(source="meter", names=("mean",), factors=(1.0,))
FORECAST = Space(source="forecast", names=("x:mean",), factors=(1.0,))
OBSERVED = Space(source="observed", names=("x:mean",), factors=(1.0,))


def situation(indices, forecast=None, observed=None, weather=None):
    """Late today, after days with these clear-sky indices. `forecast` runs a day further."""
    past = []
    for place, index in enumerate(indices):
        date = TODAY - len(indices) + 1 + place
        known = {
            source: {"x": np.full(24, values[place])}
            for source, values in (("forecast", forecast), ("observed", observed))
            if values
        }
        past.append(
            PastDay(Day(day=date, power_kw=100 * index * KIND.physics.clear(date), **known), KIND)
        )
    weather = weather or ({"x": np.full(48, float(forecast[-1]))} if forecast else {})
    now = KIND.timeline.day_start(TODAY) + 22 * 3600
    return Situation(KIND, now, TODAY, np.full(48, np.nan), weather, DayTable(past))


def tomorrow(member, known, graphs=None):
    """The predicted clear-sky index at noon."""
    return np.squeeze(member.predict(known, graphs or {})[36] / known.clear[36])


def split_at_half(space):
    return Grouping(space=space, centres=((0.0,), (1.0,)))


@pytest.mark.parametrize(("days", "expected"), [(1, 0.9), (2, 0.7), (3, 0.5)])
@pytest.mark.parametrize("member", [Persistence, SmartPersistence])
def test_persistence(member, days, expected):
    found = tomorrow(member(days=days), situation([1.0, 0.1, 0.5, 0.9]))
    assert found == pytest.approx(expected, abs=0.005)


def test_climatology_is_the_quantiles_of_the_nearest_days():
    found = tomorrow(Climatology(days=3), situation([1.0, 0.2, 0.6, 0.4]))
    assert_allclose(found, 0.2 + 0.4 * LEVELS, atol=1e-6)


def test_physical_gives_clear_sky_output_for_clear_sky_weather():
    ghi = KIND.physics.clear_sky("ghi", KIND.timeline.slots(TODAY, 2))
    assert tomorrow(Physical(), situation([], weather={"ghi": ghi})) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("weights", "k", "expected"),
    [((1, 0), 1, 0.2), ((1, 0), 2, 0.3), ((0, 1), 1, 0.7), ((1, 1), 1, 0.4)],
    ids=["the meter", "two neighbours", "the forecast", "both, as knn"],
)
def test_nearest_days(weights, k, expected):
    # Like today's 0.9: 0.9 (then 0.2) and 0.7 (then 0.4). Forecast like tomorrow's 5: 0.7, 0.4.
    known = situation([0.9, 0.2, 0.7, 0.4, 0.9], forecast=[0, 0, 5, 5.1, 9, 5])
    choice = NearestChoice(weights=weights, k=k)
    member = NearestDays(spaces=(METER, FORECAST), by_gap=(choice, choice))
    assert tomorrow(member, known) == pytest.approx(expected)


@pytest.mark.parametrize(("window", "expected"), [(1, (0.8 + 0.2 + 0.3) / 3), (2, 0.3), (9, 0.3)])
def test_psf_shortens_its_window_until_something_matches(window, expected):
    known = situation([0.9, 0.8, 0.2, 0.7, 0.3, 0.6])  # labels 1 1 0 1 0 1
    member = Sequences(history=split_at_half(METER), window_by_gap=(window, window))
    assert tomorrow(member, known) == pytest.approx(expected)


def test_psf1_matches_the_forecast_labels_up_to_the_new_day():
    known = situation([0.1, 0.2, 0.3, 0.4, 0.5], forecast=[0, 1, 1, 0, 0, 1])
    labels = split_at_half(FORECAST)
    member = Sequences(history=labels, outlook=labels, window_by_gap=(1, 1))
    assert tomorrow(member, known) == pytest.approx(0.2)


def test_psf2_keeps_only_matches_followed_by_the_forecast_cluster():
    known = situation([0.1, 0.2, 0.3, 0.4, 0.5], [0, 0, 1, 1, 0, 1], observed=[1, 0, 1, 0, 1])
    member = Sequences(
        history=split_at_half(OBSERVED), outlook=split_at_half(FORECAST), window_by_gap=(1, 1)
    )
    assert tomorrow(member, known) == pytest.approx(0.4)


GROUPED = situation([0.1, 0.2, 0.3, 0.4, 0.5], forecast=[0, 0.9, 0.8, 1.3, 0, 0.9])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({"by": "cluster"}, 0.4), ({"by": "cluster", "k": 2}, 0.25), ({"by": "pair"}, 0.2)],
    ids=["cluster-persistence", "cluster-knn", "pair-persistence"],
)
def test_groups(settings, expected):
    member = Groups(grouping=split_at_half(FORECAST), **settings)
    assert tomorrow(member, GROUPED) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("by", "models", "expected"),
    [
        ("cluster", [(1, -1, 0), (1, -1, 1)], 2 * 0.4),
        ("pair", [(1, -1, -1), (1, 0, 1)], 2 * 0.5),
        ("pair", [(1, -1, -1), (1, 1, 1)], 0.5),
    ],
    ids=["from the cluster's last day", "from today", "a rare pair falls back"],
)
def test_a_model_for_each_group(by, models, expected):
    member = Groups(grouping=split_at_half(FORECAST), by=by, graph="g", models=models)
    assert tomorrow(member, GROUPED, {"g": lambda x: np.hstack([x, 2 * x])}) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("rule", "expected"), [("fixed", 1), ("entropy", 1), ("support", 0)])
def test_markov_windows(rule, expected):
    # One day back: 20 to 10, 0.92 bits over 30 cases. Two days back: 1 to 3, 0.81 over 4.
    trails = np.array([[0, 0]] * 4 + [[0, 1]] * 26)[:, :, None]
    followed = np.array([1, 1, 1, 0] + [0] * 19 + [1] * 7)
    assert markov_state(np.array([[0], [0]]), trails, followed, rule) == expected
    assert markov_state(np.array([[2], [2]]), trails, followed, rule) == 0


def test_naive_bayes_judges_a_sequence_it_never_saw():
    # State 1: 2/5 * 2/4 * 2/4 = 0.1. State 0: 3/5 * 1/5 * 1/5 = 0.024.
    trails = np.array([[1, 0], [0, 1], [0, 0], [0, 0], [0, 0]])[:, :, None]
    assert naive_bayes_state(np.array([[1], [1]]), trails, np.array([1, 1, 0, 0, 0]), 2) == 1


def test_markov_counts_take_in_new_days():
    member = Chain(states=split_at_half(METER), days=1, rule="fixed")
    alternating = [0.9, 0.1, 0.9, 0.1, 0.9]
    assert tomorrow(member, situation(alternating)) == pytest.approx(0.1)
    assert tomorrow(member, situation(alternating + [0.9] * 3)) == pytest.approx(0.9)


def test_nearest_cases_have_the_highest_similarity_index():
    cases, bandwidths = np.random.default_rng(0).random((50, 3)), np.array([0.1, 0.5, 1.0])
    similarity = np.exp(-0.5 * ((cases - 0.5) / bandwidths) ** 2).prod(axis=1) ** (1 / 3)
    chosen = most_similar(np.full((1, 3), 0.5) / bandwidths, cases / bandwidths, np.arange(50), 5)
    assert set(chosen[0]) == set(np.argsort(-similarity)[:5])


@pytest.mark.parametrize(
    ("centre", "expected"), [("mean", 0.4), ("median", 0.3)], ids=["kde", "qknn"]
)
def test_analogues(centre, expected):
    known = situation([0.2, 0.3, 1.0, 0.7], forecast=[5, 5, 0, 5, 5])
    member = Analogues(names=("sun.east", "x"), bandwidths=(1, 1), k=3, centre=centre)
    found = tomorrow(member, known)
    assert found[[0, MEDIAN, -1]] == pytest.approx([0.2, expected, 0.7], abs=0.01)


def test_the_loop_is_closed():
    """A graph that repeats the hour before carries its own output through the day."""
    graphs = {"g": lambda rows: rows[:, -1:] + 0.01}
    known = situation([0.5] * 4)
    curve = Recurrent(graph="g").predict(known, graphs)[24:, 0]
    assert_allclose(curve[curve > 0], 0.01 * np.arange(1, (known.clear[24:] > 0).sum() + 1))


def test_narx_sees_the_irradiance_of_the_hour_it_predicts():
    known = situation([0.5] * 4, weather={"ghi": np.arange(48.0)})
    curve = Recurrent(graph="g", exogenous="ghi").predict(known, {"g": lambda rows: rows[:, -1:]})
    assert np.isnan(curve[36, 0]), "it sits out while past forecasts are lacking"
    known = situation([0.5] * 4, [1] * 5, weather={"x": np.arange(48.0)})
    curve = Recurrent(graph="g", exogenous="x").predict(known, {"g": lambda rows: rows[:, -1:]})
    assert curve[36, 0] == pytest.approx(0.036)


def test_scenarios_rank_the_members_of_an_ensemble_forecast():
    clear = KIND.physics.clear_sky("ghi", KIND.timeline.slots(TODAY, 2))
    members = {
        f"ghi.m{number}": share * clear for number, share in enumerate([0.2, 0.4, 0.6, 0.8, 1.0])
    }
    found = tomorrow(Scenarios(), situation([], weather=members))
    alone = [tomorrow(Physical(), situation([], weather={"ghi": ghi})) for ghi in members.values()]
    assert_allclose(found[np.isin(LEVELS, [0.1, 0.3, 0.5, 0.7, 0.9])], alone)
