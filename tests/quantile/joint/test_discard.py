"""The choice of samples to give up, against trying every choice."""

from itertools import combinations

import numpy as np

from gridro.quantile.joint.discard import discard_scenarios
from tests.quantile.oracle import awkward_samples


def test_the_choice_is_the_best_one_on_small_tables():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        samples, duals, count = awkward_samples(rng, 11, 5), rng.random(5).round(1), seed % 5
        dropped = discard_scenarios(-samples, count, duals)
        assert len(set(dropped)) == len(dropped) <= count
        least = min(np.max(kept, axis=0) @ duals for kept in combinations(samples, 11 - count))
        assert np.delete(samples, dropped, axis=0).max(axis=0) @ duals <= least + 1e-12


def test_one_sample_is_always_kept():
    assert sorted(discard_scenarios(np.array([[-3.0], [-1.0], [-2.0]]), 5, np.ones(1))) == [0, 2]
