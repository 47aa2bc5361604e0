import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dayahead.combine.blend import blend
from dayahead.combine.weights import weigh
from dayahead.numerics.quantiles import MEDIAN, SCORES

RULES = ["mean", "linear", "softmax", "best-linear", "best-softmax"]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("mean", [0.25, 0.25, 0.25, 0.25]),
        ("linear", [4 / 9, 3 / 9, 2 / 9, 0]),
        ("softmax", np.exp([0, -1, -2, -4]) / np.exp([0, -1, -2, -4]).sum()),
        ("best-linear", [2 / 3, 1 / 3, 0, 0]),
        ("best-softmax", [*np.exp([0, -1, -2]) / np.exp([0, -1, -2]).sum(), 0]),
    ],
)
def test_worked_weights(rule, expected):
    assert_allclose(weigh(np.array([10.0, 11, 12, 14]), rule, best=3), expected)


@given(st.lists(st.floats(0, 1e6) | st.just(np.nan), min_size=1), st.sampled_from(RULES))
def test_weights_sum_to_one_and_favour_the_better(errors, rule):
    errors = np.array(errors)
    weights = weigh(errors, rule, best=3)
    assert weights.sum() == pytest.approx(1)
    assert weights.min() >= 0
    assert (weights[:, None] >= weights)[errors[:, None] < errors].all()


def test_a_member_sits_out_slot_by_slot():
    banded = np.array([[0.6], [np.nan]]) + 0.1 * SCORES
    curves = {"point": np.array([[0.2], [0.2]]), "banded": banded}
    blended, weights = blend(
        curves, np.ones(2, bool), np.ones(2, bool), np.ones(2),
        lambda names, _: np.full(len(names), 1 / len(names)),
    )  # fmt: skip
    assert_allclose(weights, [[0.5, 0.5], [1, 0]])
    assert_allclose(blended[0], 0.4 + 0.1 * SCORES)
    assert blended[1, 0] < blended[1, MEDIAN] == 0.2 < blended[1, -1]
