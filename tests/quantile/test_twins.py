"""Rows with the same samples share their cuts, which must not change the optimum."""

import numpy as np
import pytest

from gridro.quantile.api import solve_qcqp
from gridro.quantile.twins import twin_groups
from tests.quantile.oracle import listed_bound, meets


def test_only_columns_that_agree_in_every_sample_are_twins():
    first, second = np.random.default_rng(0).normal(size=(2, 50))
    nearly = first + 1e-6 * (np.arange(50) == 7)
    groups = twin_groups(np.column_stack([first, second, nearly, first + 1e-15, second]), 1e-12)
    assert (groups[0], groups[1]) == (groups[3], groups[4])
    assert sorted(set(groups)) == [0, 1, 2]


@pytest.mark.parametrize("separation", ["tuned", "mip"])
def test_twins_at_unlike_prices_reach_the_listed_optimum(separation):
    rng = np.random.default_rng(1)
    loads = rng.uniform(1, 2, (9, 3))
    samples = np.hstack([loads, loads * [0.3, 0.5, 2.0]])
    objective, constraints = np.diag(rng.uniform(0.1, 2, 6)), [np.diag(row) for row in np.eye(6)]
    result = solve_qcqp(objective, constraints, samples, k=6, separation=separation)
    assert result.status == "optimal"
    assert result.algorithm["cuts"] > 0
    assert meets(constraints, samples, 6, result.x)
    assert result.objective == pytest.approx(listed_bound(objective, constraints, samples, 6), rel=1e-5)
