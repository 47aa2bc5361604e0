"""The charge for a deviation, and the curve that costs least under it."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead.basics.errors import SiteError
from dayahead.facts import Period, Schedule
from dayahead.nomination.rule import charge_an_hour, cheapest_kw, weights_of
from dayahead.site import load_site
from dayahead.site.nomination import Rule
from tests.support.kinds import make_history_of, make_site_of
from tests.support.nominations import BANDS
from tests.support.sites import day, make_engine, make_history, make_site, run_days, site_file
from tests.support.wire import assert_valid

FIRST = day("2024-06-01")
SHORT_IS_DEAR = [{"from": 0.0, "short": 3.0, "long": 1.0}]


@pytest.mark.parametrize(
    ("keys", "short_kw", "charge"),
    [
        ({"bands": BANDS}, 10, 0),
        ({"bands": BANDS}, 12, 0.2),
        ({"bands": BANDS}, -25, 0.5 + 5),
        ({"bands": BANDS, "against": "nomination"}, 12, 0.2 + 3),
        ({"bands": SHORT_IS_DEAR}, 2, 6),
        ({"bands": SHORT_IS_DEAR}, -2, 2),
        ({"squared": 2.0}, -10, 2),
    ],
)
def test_the_charge_for_40_kw_nominated_of_100(keys, short_kw, charge):
    found = charge_an_hour(Rule(**keys), np.array([40.0]), np.array([short_kw]), np.array([100.0]))
    assert found == pytest.approx([charge])


rates = st.integers(0, 20).map(lambda n: n / 4)


@given(
    starts=st.sets(st.integers(0, 60), min_size=1, max_size=4),
    costs=st.lists(st.tuples(rates, rates), min_size=4, max_size=4),
    against=st.sampled_from(["capacity", "nomination"]),
    is_load=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_no_nomination_costs_less_than_the_cheapest(starts, costs, against, is_load, seed):
    pairs = zip(sorted(starts), costs, strict=False)
    bands = [{"from": start / 100, "short": short, "long": long} for start, (short, long) in pairs]
    rule, random = Rule(bands=bands, against=against), np.random.default_rng(seed)
    # Often with two humps, and with many outcomes at zero or at a limit.
    outcomes = np.sort(np.clip(random.normal(random.choice([10, 70], 99), 25), 0, 80))
    capacity = np.full(99, 100.0)

    def cost(kw):
        short_kw = (kw - outcomes) * (-1 if is_load else 1)
        return charge_an_hour(rule, np.full(99, kw), short_kw, capacity).mean()

    (chosen,) = cheapest_kw(rule, outcomes[None], outcomes[49:50], capacity[:1], is_load)
    assert outcomes[0] <= chosen <= outcomes[-1]
    assert cost(chosen) <= min(map(cost, np.linspace(outcomes[0], outcomes[-1], 161))) + 1e-6


def test_where_the_rule_is_indifferent_the_expected_export_stays():
    narrow = np.linspace(48, 53, 99)[None]
    assert cheapest_kw(Rule(bands=BANDS), narrow, np.array([50.0]), np.array([100.0])) == [50]


def test_weights_follow_the_local_clock_and_the_last_period_counts():
    weights = [
        {"start": "17:00", "end": "20:30", "weight": 2.0},
        {"start": "18:00", "end": "19:00", "weight": 0.0, "days": "sat"},
    ]
    rule, timeline = Rule(bands=BANDS, weights=weights), make_site().timeline
    saturday, sunday = (weights_of(rule, timeline.slots(FIRST + n), timeline) for n in (0, 1))
    assert_allclose(saturday[16:22], [1, 2, 0, 2, 1.5, 1])
    assert_allclose(sunday[16:22], [1, 2, 2, 2, 1.5, 1])


def issued(site, schedule=None, history=None):
    engine = make_engine(site)
    if schedule:
        engine.set_schedule(schedule)
    return run_days(engine, history or make_history(site, "2024-06-01", 5), FIRST, 4)[-1]


def test_a_site_with_no_such_table_publishes_no_nomination():
    assert "nomination" not in json.loads(issued(make_site()).day_ahead_payload())


def test_with_no_rule_it_is_the_expected_export():
    site = make_site(export_limit_kw=10.0).replacing("nomination", unit="MW")
    payload = json.loads(issued(site).day_ahead_payload())
    assert_valid(payload, "forecast")
    assert payload["nomination"] == payload["expected_export"] != payload["value"]


def test_a_dear_shortfall_nominates_the_exports_lower_quartile():
    site = make_site(export_limit_kw=30.0).replacing("nomination", bands=SHORT_IS_DEAR)
    forecast = issued(site)
    assert_allclose(forecast.nomination_kw, forecast.export.percentiles_kw[:, 24])
    assert (forecast.nomination_kw[~forecast.live] == 0).all()


def test_a_load_falls_short_by_using_more():
    site = make_site_of("load").replacing("nomination", bands=SHORT_IS_DEAR)
    forecast = issued(site, history=make_history_of(site, "2024-06-01", 5))
    assert_allclose(forecast.nomination_kw, forecast.percentiles_kw[:, 74])


def test_a_squared_error_nominates_the_mean():
    forecast = issued(make_site().replacing("nomination", squared=1.0))
    assert_allclose(forecast.nomination_kw, forecast.percentiles_kw.mean(axis=1))


def test_bands_are_shares_of_the_capacity_in_service():
    site = make_site().replacing("nomination", bands=BANDS)
    start = site.timeline.day_start(FIRST + 4)
    half = Schedule(periods=[Period(start=start, end=start + 86400, available=0.5)])
    whole, halved = issued(site), issued(site, half)
    assert_allclose(halved.nomination_kw[halved.tomorrow], whole.nomination_kw[whole.tomorrow] / 2)
    assert not np.allclose(whole.nomination_kw, whole.value_kw)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("bands = [{ form = 0.1, short = 1, long = 1 }]", "did you mean from"),
        ("bands = [{ from = 10, short = 1, long = 1 }]", "bands.0.from is 10"),
        ("bands = [{ from = 0.1, short = 1 }]", "long is missing"),
        ("bands = [{ short = 1, long = 1 }, { short = 2, long = 2 }]", "rising order"),
        ("bands = [{ short = 1, long = 1 }]\nsquared = 1", "either bands or squared"),
        ('squared = 1\nagainst = "nomination"', "against capacity"),
        ("weights = [{ weight = 2 }]", "need bands or squared"),
        ('decimal = ","', "another separator"),
        ("step_minutes = 30", "multiple of the forecast's 60"),
        ("gates = [{}]", "needs a time"),
        ('gates = [{ at = "06:00" }, { at = "06:00", covers = "today" }]', "0600 is taken"),
        ('gates = [{ at = "06:00", name = "Final" }]', "final is taken"),
        ('gates = [{ at = "06:00", name = "=1+1" }]', "gates.0.name"),
        ('gates = [{ at = "06:00", covers = 3 }]', "days_ahead = 3"),
        ('gates = [{ at = "06:00", covers = "monday" }]', '"today", "tomorrow"'),
        ('gates = [{ at = "22:00", until = "02:00", every_minutes = 60 }]', "two gates"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, keys, words):
    with pytest.raises(SiteError, match=words):
        load_site(site_file(tmp_path, f"[nomination]\n{keys}"))


def test_a_price_is_not_nominated_and_a_load_may_need_a_capacity():
    with pytest.raises(SiteError, match="a price has none"):
        make_site_of("price").replacing("nomination", unit="MW")
    with pytest.raises(SiteError, match=r"give site\.capacity_kw"):
        make_site_of("load").replacing("nomination", bands=BANDS)
