"""Answers found by listing every subset, with SciPy's LP solver and none of gridro's code."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog


def game_value(margins):
    """The least over weights on the simplex of the largest weighted margin."""
    n, m = margins.shape
    found = linprog(
        np.r_[np.zeros(m), 1.0],
        A_ub=np.c_[margins, -np.ones(n)],
        b_ub=np.zeros(n),
        A_eq=[np.r_[np.ones(m), 0.0]],
        b_eq=[1.0],
        bounds=[(0, None)] * m + [(None, None)],
    )
    return found.fun


def worst_value(margins, k):
    """The least game value of any set of q samples. The condition holds if it is not negative."""
    sets = margins[np.array(list(combinations(range(len(margins)), len(margins) - k + 1)))]
    floors = np.maximum(sets.min(axis=2).max(axis=1), sets.mean(axis=1).min(axis=1))
    worst = np.inf
    for at in np.argsort(floors):
        if floors[at] >= worst:
            break
        worst = min(worst, game_value(sets[at]))
    return worst


def awkward_samples(rng, count, rows):
    """Samples that may have ties, duplicates, constant rows, repeated rows or a common factor."""
    samples = rng.normal(size=(count, rows)) + rng.choice([0, 1, 3]) * rng.normal(size=(count, 1))
    if rng.random() < 0.3:
        samples = samples.round()
    if rng.random() < 0.3:
        samples[rng.integers(count, size=2)] = samples[0]
    if rng.random() < 0.2:
        samples[:, rng.integers(rows)] = rng.integers(-1, 2)
    if rng.random() < 0.2:
        samples[:, -1] = 3 * samples[:, 0]
    return samples
