"""The choice of k, and what it promises."""

import numpy as np
import pytest
from scipy import stats

from gridro.quantile.api import solve_qcqp
from gridro.quantile.guarantee import choose_k, least_samples, paper_bound, rate_interval, reliability_of


def test_reference_values():
    assert [choose_k(count) for count in (59, 100, 200, 1000)] == [59, 99, 196, 962]
    assert least_samples() == 59
    bounds = [paper_bound(*pair) for pair in [(10, 20), (16, 20), (20, 20), (95, 100)]]
    assert bounds == pytest.approx([0.19819, 0.48824, 0.81142, 0.84653], abs=1e-5)


@pytest.mark.parametrize("case", [(30, 0.5, 0.6), (500, 0.99, 0.9), (35_000, 0.95, 0.999)])
def test_k_is_the_least_that_suffices(case):
    count, reliability, confidence = case
    k = choose_k(*case)
    assert (
        stats.binom.cdf(k - 2, count, reliability) < confidence <= stats.binom.cdf(k - 1, count, reliability)
    )
    assert reliability_of(k - 1, count, confidence) < reliability <= reliability_of(k, count, confidence)


@pytest.mark.parametrize("held", [0, 7, 40])
def test_intervals_match_scipy(held):
    assert rate_interval(held, 40, 0.9) == pytest.approx(tuple(stats.binomtest(held, 40).proportion_ci(0.9)))


def test_the_promise_holds_over_repeated_sampling():
    """With Gaussian ξ, the true reliability of any weighted sum of the rows is known exactly."""
    rng, trials, reliability, confidence = np.random.default_rng(0), 120, 0.7, 0.8
    weights = np.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]])
    covered = np.zeros(len(weights), dtype=int)
    for _ in range(trials):
        samples = rng.normal(10.0, 1.0, (25, 2))
        result = solve_qcqp(
            np.eye(2), map(np.diag, np.eye(2)), samples, reliability=reliability, confidence=confidence
        )
        covered += stats.norm.cdf(weights @ (np.abs(result.x) ** 2 - 10.0)) >= reliability
    assert covered.min() >= stats.binom.ppf(0.01, trials, confidence)
    # Nor is the promise kept by asking for far too much.
    assert covered.min() <= stats.binom.ppf(0.99, trials, stats.binom.cdf(result.k, 25, reliability))
