"""Random grids with random options, against pandapower and brute force. The benchmark runs many more."""

import pytest

from benchmarks.random_grids.trials import trial


@pytest.mark.parametrize("seed", range(25))
def test_a_random_grid_gets_a_true_result(seed):
    found = trial(seed)
    assert not found.fault, str(found)
    assert found.status != "failed", str(found)
