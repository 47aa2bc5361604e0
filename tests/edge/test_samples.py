import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dayahead.numerics.samples import HAZEN, LINEAR, WEIBULL, sample_median, sample_quantile

VALUES = st.floats(-1e6, 1e6) | st.just(np.nan)


@pytest.mark.parametrize(
    ("method", "alpha"), [("linear", LINEAR), ("hazen", HAZEN), ("weibull", WEIBULL)]
)
@given(
    arrays(float, array_shapes(max_dims=2, max_side=9), elements=VALUES),
    st.floats(0, 1) | st.lists(st.floats(0, 1), min_size=1, max_size=3),
    st.sampled_from([None, 0, -1]),
)
def test_a_samples_quantiles_are_numpys(method, alpha, values, levels, axis):
    ours = sample_quantile(values, levels, axis, alpha)
    theirs = np.quantile(values, levels, axis, method=method)
    np.testing.assert_allclose(ours, theirs, atol=1e-8, strict=True)


def test_a_median():
    assert sample_median([3.0, 1.0, 8.0, 2.0]) == 2.5
    assert np.isnan(sample_median([]))
