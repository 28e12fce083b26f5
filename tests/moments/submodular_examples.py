"""Instances from Burer and Natarajan, and the one that their relaxation does not solve."""

import cvxpy as cp
import numpy as np

from gridro.moments import Quadratic, solve_quadratic_dro

GAP_Q = np.array([[1.0, -2, 0, 0], [-2, 4, -4, 0], [0, -4, 4, -2], [0, 0, -2, 1]])
GAP_C = np.array([2.0, 4, 0, 0])
# Example 4 at n = 10 with tridiag(−1, 2, −1), by α.
SUBQUANTILES = {
    "entrywise": {0: 0.666667, 0.1: 0.518519, 0.2: 0.333333, 0.5: 0.089316},
    "semidefinite": {0: 0.5, 0.1: 0.396670, 0.2: 0.333333, 0.5: 0.225683},
}


def path(size, ends):
    """tridiag(−1, 2, −1) with `ends` in its corners. With 1 there, it is the path's Laplacian."""
    return np.diag([ends, *[2.0] * (size - 2), ends]) - np.eye(size, k=1) - np.eye(size, k=-1)


def random_instance(rng, size):
    """A submodular Q that is neither convex nor concave, and a c that keeps the minimum off the corners."""
    weights = np.triu(rng.uniform(0, 2, (size, size)), 1)
    weights += weights.T
    pull = weights.sum(axis=1) + 1
    Q = np.diag(pull * rng.uniform(-0.3, 2, size)) - weights
    return Q, -Q.sum(axis=1) + 0.3 * pull * rng.normal(size=size)


def subquantile(energy, alpha, ambiguity):
    """Example 4, whose objective is minus the worst mean of the energy's lowest 1 − α."""
    size, x = len(energy), cp.Variable()
    pieces = [Quadratic(), Quadratic(-energy / (1 - alpha), c=-x / (1 - alpha))]
    return solve_quadratic_dro(pieces, 0.5, 0.25 + np.eye(size) / 12, objective=x, ambiguity=ambiguity)
