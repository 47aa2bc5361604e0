"""Whole paths, and how errors go together."""

import json
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dayahead.numerics.quantiles import PERCENTS, normal_scores
from dayahead.outputs.scenarios import scenarios_payload
from dayahead.sums.dependence import Dependence, Errors
from dayahead.sums.scenarios import paths, ramps
from tests.support.sites import day, make_engine, make_history, make_site, run_days
from tests.support.wire import assert_valid

STEP, NORMAL = 900, normal_scores(PERCENTS / 100)


def errors_like(dependence, days=120):
    """Each series' errors, as if each sample were a day."""
    scores = np.array(list(islice(dependence.scores(STEP, 2 * days, seed=5), 96)))[..., :days]
    by_hour = scores.transpose(1, 2, 0).reshape(-1, days, 24, 4)
    return [
        Errors(STEP, dict(enumerate(h.mean(axis=2))), h.var(axis=2).mean(axis=1)) for h in by_hour
    ]


def correlations(dependence, lags=(1, 4, 16)):
    scores = np.array(list(islice(dependence.scores(STEP, 4000), 17)))[:, 0]
    return [np.corrcoef(scores[0], scores[lag])[0, 1] for lag in lags]


@pytest.mark.parametrize("shares", [(0.7, 0.3, 0, 0), (0.1, 0.2, 0.7, 0), (0.05, 0, 0.15, 0.8)])
def test_how_errors_persist_is_learned_from_hourly_means(shares):
    true = Dependence(np.eye(1), np.array(shares))
    assert_allclose(correlations(Dependence.of(errors_like(true))), correlations(true), atol=0.07)


def test_with_no_errors_yet_it_assumes_what_solar_plants_show():
    found = Dependence.of([Errors(STEP, {}, np.empty(0))] * 2, 0.5)
    assert_allclose(correlations(found), [0.8, 0.6, 0.27], atol=0.04)
    assert found.between[0, 1] == 0.5


def test_errors_that_are_all_zero_or_missing_still_give_scores():
    blank = Errors(STEP, {n: np.full(24, np.nan) for n in range(9)}, np.full(9, np.nan))
    exact = Errors(STEP, {n: np.zeros(24) for n in range(120)}, np.zeros(120))
    assert np.isfinite(next(Dependence.of([blank, exact]).scores(STEP))).all()


@pytest.mark.parametrize("count", [1, 5, 50])
def test_each_slots_paths_are_its_quantiles(count):
    percentiles = np.outer(np.arange(1, 9), PERCENTS)
    found = np.array(
        [
            *paths(
                percentiles,
                Dependence.of(errors_like(Dependence(np.eye(1), np.full(4, 0.25)))),
                STEP,
                count,
            )
        ]
    )
    assert_allclose(
        np.sort(found), np.outer(np.arange(1, 9), (np.arange(count) + 0.5) * 100 / count)
    )


def test_the_chance_of_a_ramp_is_that_of_the_difference():
    dependence, percentiles = (
        Dependence(np.eye(1), np.array([0, 1.0, 0, 0])),
        np.tile(NORMAL, (40, 1)),
    )
    spread = np.sqrt(2 * (1 - np.exp(-0.25)))
    found = ramps(percentiles, np.repeat([1, 2], [2, 38]), dependence, STEP, spread, STEP)
    assert (found.up[0], found.down[0]) == (0, 0)
    assert (found.up[1:].mean(), found.down[1:].mean()) == pytest.approx((0.159, 0.159), abs=0.015)
    assert found.by_day[1] == pytest.approx(0.32, abs=0.04)
    assert found.by_day[2] > 0.99


def test_the_payload_follows_the_curve_that_is_asked_for():
    site = make_site(export_limit_kw=30.0).replacing("scenarios", count=10, ramp_kw=20.0)
    engine = make_engine(site)
    forecast = run_days(engine, make_history(site, "2024-06-01", 5), day("2024-06-01"), 4)[-1]
    output, export = (
        json.loads(scenarios_payload(forecast, engine.learning.outcomes, each.scenarios))
        for each in (site, site.replacing("scenarios", curve="export"))
    )
    assert_valid(output, "scenarios")
    assert output["time"] == json.loads(forecast.rolling_payload())["time"]
    assert np.shape(output["paths"]) == (10, len(output["time"]))
    assert np.max(export["paths"]) == 30 < np.max(output["paths"])
    assert sum(export["ramps"]["up"]) < sum(output["ramps"]["up"])
    assert list(output["ramps"]["by_day"]) == ["2024-06-04", "2024-06-05"]
