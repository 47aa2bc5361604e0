"""The probabilities of each coming day's pattern."""

import json
from datetime import date

import numpy as np
import pytest

from dayahead.facts import Issue, Label
from dayahead.kinds import kind_of
from dayahead.learning.pattern_odds import pattern_probabilities
from dayahead.learning.patterns import starting_centroids
from dayahead.numerics.quantiles import SCORES
from dayahead_trainer.backtest import Plan, backtest
from dayahead_trainer.pattern_scores import PatternScores
from tests.support.kinds import make_history_of, make_site_of
from tests.support.sites import day, make_engine, make_history, make_site, run_days


def odds(index, spread, when="2024-06-01", **plant):
    kind = kind_of(make_site(**plant))
    clear = kind.physics.clear(day(when))
    quantiles = clear[:, None] * np.clip(np.atleast_1d(index)[:, None] + spread * SCORES, 0, 1.1)
    return pattern_probabilities(quantiles, clear, starting_centroids("", kind), kind)


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (0.95, "clear"),
        (0.2, "overcast"),
        (np.where(np.arange(24) < 13, 0.35, 0.95), "cloudy-morning"),
    ],
)
def test_a_sure_forecast_gives_its_pattern_and_a_wide_band_shares_the_odds(index, name):
    sure, unsure = odds(index, 0.01), odds(index, 0.3)
    assert next(iter(sure)) == name
    assert 0.9 < sure[name] < 1
    assert unsure[name] < sure[name] - 0.15
    assert sum(unsure.values()) == pytest.approx(1)


def test_a_polar_night_has_no_pattern():
    assert odds(0.5, 0.1, "2024-12-21", latitude=78.0) == {}


@pytest.mark.parametrize("kind", ["wind", "load", "price"])
def test_every_coming_day_is_published(kind):
    site = make_site_of(kind, forecast={"days_ahead": 3})
    last = run_days(
        make_engine(site), make_history_of(site, "2024-05-01", 5), day("2024-05-01"), 4
    )[-1]
    rolling, frozen = (
        json.loads(p)["patterns"] for p in (last.rolling_payload(), last.day_ahead_payload())
    )
    assert list(rolling) == ["2024-05-05", "2024-05-06", "2024-05-07"]
    assert frozen == {"2024-05-05": rolling["2024-05-05"]}
    assert all(sum(each.values()) == pytest.approx(1, abs=0.005) for each in rolling.values())


def test_the_odds_beat_plain_frequencies():
    site, plan = (
        make_site(),
        Plan(date(2024, 5, 8), date(2024, 5, 28), untrained=True, learn_from=date(2024, 5, 1)),
    )
    scores = backtest(site, make_history(site, "2024-05-01", 30), plan).pattern_scores()
    assert scores.days == 19
    assert scores.brier < 0.6 * scores.frequencies_brier


def test_brier_score_by_hand():
    issues = [
        Issue.model_construct(day=n, patterns={"clear": 0.8, "overcast": 0.2}) for n in (1, 2)
    ]
    labels = [
        Label(day=n, model="", cluster=0, name=name) for n, name in ((2, "clear"), (3, "cloudy"))
    ]
    scores = PatternScores.of(issues, labels)
    assert (scores.brier, scores.frequencies_brier) == pytest.approx(((0.08 + 1.68) / 2, 0.5))
