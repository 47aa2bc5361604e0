"""`benchmarks/faults.py` plays many more seeds."""

import pytest

from tests.support.faults import Ordeal


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.thorough) for n in (1, 2))]
)
def test_nothing_is_lost_or_invented_and_the_status_tells_the_truth(tmp_path, seed):
    counts = Ordeal(tmp_path, seed).play()
    assert counts["kills"] >= 5
    assert min(counts["hours wrong"], counts["hours sound"], 4 * counts["days checked"]) > 20
