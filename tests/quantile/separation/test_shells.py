"""The shells' thresholds meet the condition, by enumeration or by the exact proof, and cost little."""

import numpy as np
import pytest

from gridro.clock import Clock
from gridro.quantile.separation import shells
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.layers import separate
from tests.quantile.oracle import awkward_samples, worst_value


def thresholds(samples, k, duals=None, clock=Clock()):
    duals = np.ones(samples.shape[1]) if duals is None else duals
    return shells.shell_thresholds(samples, k, np.sort(samples, axis=0)[k - 1], duals, Budget(clock))


@pytest.mark.parametrize("rests", [shells._RESTS, shells._RESTS[:-1]])
def test_awkward_samples_get_safe_thresholds(rests, monkeypatch):
    monkeypatch.setattr(shells, "_RESTS", rests)
    rng, checked = np.random.default_rng(0), 0
    for _ in range(15):
        k, samples = rng.integers(2, 10), awkward_samples(rng, 10, 7)
        units = 10.0 ** rng.integers(-6, 7, 7)
        found = thresholds(samples * units, k, rng.integers(0, 3, 7) / units)
        if found is not None:
            assert worst_value(found / units - samples, k) >= -1e-9
            checked += 1
    assert checked >= 10


@pytest.mark.parametrize("rounds", [0, shells._ROUNDS])
def test_a_violation_that_needs_every_row_is_ruled_out(rounds, monkeypatch):
    """Each of twelve samples is far out in a row of its own, so only a wide mixture breaks many of them.

    The thresholds must be safe however badly they were tuned.
    """
    monkeypatch.setattr(shells, "_ROUNDS", rounds)
    samples = np.vstack([10 * np.eye(12), -np.random.default_rng(0).random((4, 12))])
    assert worst_value(np.sort(samples, axis=0)[11] + 1.0 - samples, 12) < 0
    assert worst_value(thresholds(samples, 12) - samples, 12) >= -1e-9


def test_they_lie_far_nearer_to_the_quantiles_than_the_tail_means():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(300, 12)) + rng.normal(size=(300, 1))
    found, ordered = thresholds(samples, 285), np.sort(samples, axis=0)
    assert separate(found - samples, 285, Budget(Clock())).holds
    assert (found - ordered[284]).sum() < 0.25 * (ordered[284:].mean(axis=0) - ordered[284]).sum()
    assert thresholds(samples, 285, clock=Clock(0.0)) is None
