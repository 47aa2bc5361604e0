"""Each learner finds a relation that is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.svm import SVR
from statsmodels.regression.quantile_regression import QuantReg

from dayahead.basics.errors import BundleError
from dayahead.bundle.runtime import Graph
from dayahead.combine.regression import average_probabilities, quantile_regression
from dayahead.numerics.quantiles import LEVELS, MEDIAN, SCORES
from dayahead_trainer.export.graphs import GraphBuilder, checked_graph
from dayahead_trainer.export.trees import Split, tree_sums
from dayahead_trainer.learners.kernels import SupportVectors
from dayahead_trainer.learners.linear import Affine, LinearFilter, Polynomial
from dayahead_trainer.methods.day_models import REGRESSORS, draw_samples
from dayahead_trainer.methods.rows import Rows
from dayahead_trainer.methods.slot_models import LEARNERS
from dayahead_trainer.significance import holm, paired_p_value


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", LEARNERS)
def test_slot_models_find_the_quantiles_of_a_uniform_spread(name, random):
    x = random.random(4000)
    target = 0.3 * x + 0.6 * random.random(4000)
    rows = Rows(
        ("x",), ("x",), np.zeros(1), x[:, None], target, np.ones(4000), np.arange(4000) // 10
    )
    levels, fit = LEARNERS[name]
    assert_allclose(
        fit(rows).predict(np.array([[0.5]]))[0], 0.15 + 0.6 * np.array(levels), atol=0.06
    )


@pytest.mark.parametrize("name", REGRESSORS)
def test_day_models_learn_that_days_alternate(name, random):
    level = random.choice([0.2, 0.9], (300, 1))
    today, following = level + random.normal(0, 0.03, (300, 20)), np.repeat(1.1 - level, 20, axis=1)
    regressor = REGRESSORS[name]
    model = regressor.fit(today, following, regressor.best(today, following))
    assert_allclose(
        model.predict(np.repeat([[0.2], [0.9]], 20, axis=1)).mean(axis=1), [0.9, 0.2], atol=0.05
    )


def test_committees_sample_days_inputs_or_both():
    sample_weight, holdout, used = draw_samples(400, 20, 0.5, [None])
    assert (sample_weight.sum(), holdout.sum(), used.sum()) == (140, 60, 20)
    assert (sample_weight + holdout).max() > 1, "with replacement"
    sample_weight, holdout, used = draw_samples(400, 20, None, [0.25, 0.75])
    assert (sample_weight + holdout == 1).all()
    assert used[0].sum() <= 5 < used[1].sum() <= 15


def test_shared_kernel_is_the_librarys_svr(random):
    rows, targets = random.random((60, 4)), random.random((60, 2))
    expected = SVR(C=1.0, gamma=0.3, epsilon=0.03).fit(rows, targets[:, 1]).predict(rows)
    assert_allclose(
        SupportVectors(rows, targets, 1.0, 0.3).predict(rows)[:, 1], expected, atol=5e-3
    )


def test_polynomial_picks_the_true_terms(random):
    rows = random.uniform(-1, 1, (300, 48))
    targets = (1 + 2 * rows[:, 24] - 3 * rows[:, 47] ** 2)[:, None]
    model = Polynomial.best_terms(rows, targets, degree=2)
    assert {*zip(model.columns[:2], model.powers[:2], strict=True)} == {(24, 1), (47, 2)}
    assert_allclose(model.predict(rows), targets, atol=1e-8)


def test_ridge_ignores_rows_of_no_weight_and_splits_columns_that_agree(random):
    x, weight = random.normal(size=200), np.arange(200) % 2 * 5.0
    target = np.where(weight > 0, 3 + 2 * x, 100)
    model = Affine.ridge(np.column_stack([x, x, 0 * x]), target, weight)
    assert_allclose([*model.weights[:, 0], model.constant], [1, 1, 0, 3], atol=1e-3)


def test_only_a_filter_that_is_really_linear_is_exported(random):
    rows = random.random((5, 3))
    assert checked_graph("ets", [LinearFilter(lambda window: 1 + window[-2:] / 2, 3)], rows)
    with pytest.raises(BundleError, match="differ"):
        checked_graph("ets", [LinearFilter(lambda window: window[-2:] ** 2, 3)], rows)
    # Among many rows, one extreme is enough.
    many = np.random.default_rng(0).uniform(0, 1, (20_000, 3))
    many[1, 2] = 9
    with pytest.raises(BundleError, match="differ"):
        checked_graph("ets", [LinearFilter(lambda window: np.minimum(window[-2:], 2), 3)], many)


def test_controllers_quantile_regression_agrees_with_statsmodels(random):
    design = np.column_stack([np.ones(2000), random.random(2000)])
    target = design[:, 1] * (0.5 + 0.2 * random.normal(size=2000))
    found = quantile_regression(np.broadcast_to(design, (len(LEVELS), 2000, 2)), target)
    for place in (2, MEDIAN, -3):
        assert_allclose(found[place], QuantReg(target, design).fit(LEVELS[place]).params, atol=0.01)


def test_averaging_probabilities_is_wider_than_averaging_quantiles():
    mixed = average_probabilities([SCORES[None] - 5, SCORES[None] + 5])[0]
    # The mixture's 10% point is the lower part's 20% point.
    assert mixed[[2, -3]] == pytest.approx([-5.84, 5.84], abs=0.03)


def test_significance_has_its_stated_false_alarm_rate_and_finds_a_real_gap(random):
    noise = random.normal(size=(400, 100))
    assert 0.02 < np.mean([paired_p_value(row, 0 * row) < 0.05 for row in noise]) < 0.1
    assert paired_p_value(noise[0] + 0.6, 0 * noise[0]) < 0.001


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        # The sum is 6, and with one lag its variance is 10 + 2 * (1/2) * 4, so t = 6 / sqrt(14).
        pytest.param([-1, 0, 1, 1, 2, 3], 0.1697, id="by hand"),
        pytest.param([1, 2, 3, 4], np.nan, id="too few days"),
        pytest.param([1, 2, 3, 4, np.nan], np.nan, id="an unscored day"),
        pytest.param([0] * 9, 1, id="no gap"),
        pytest.param([0.1] * 9, 0, id="the same gap every day"),
    ],
)
def test_paired_p_value(gaps, expected):
    assert_allclose(paired_p_value(np.array(gaps, float), np.zeros(len(gaps))), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("p_values", "expected"),
    [
        pytest.param([], [], id="none"),
        pytest.param([0.03, np.nan, 0.01], [0.06, np.nan, 0.03], id="NaN counts and stays"),
        pytest.param([0.0, 0.02, 0.025], [0.0, 0.04, 0.04], id="order is kept"),
        pytest.param([0.6, 0.9], [1, 1], id="at most one"),
    ],
)
def test_holm(p_values, expected):
    assert_allclose(holm(np.array(p_values)), expected)


def test_a_tree_of_one_leaf_is_exported_beside_others():
    trees = [(0, [2.0]), (1, [Split(0, 0.5, 1, 2), 1.0, Split(1, 0.0, 3, 4), 3.0, 5.0]), (1, [0.5])]
    builder = GraphBuilder(2)
    graph = Graph("trees", builder.finish(tree_sums(builder, trees)))
    assert graph(np.array([[0.5, 9], [1, 0], [1, 1]])).tolist() == [[2, 1.5], [2, 3.5], [2, 5.5]]
