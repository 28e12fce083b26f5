"""Answers found by listing every subset, with none of gridro's code, and instances to try them on."""

from itertools import combinations

import cvxpy as cp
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


def values_at(matrices, x):
    return np.array([(x.conj() @ matrix @ x).real for matrix in matrices])


def meets(constraints, samples, k, x, method="dro"):
    """Whether x meets the method's condition, to the documented 1e-6 of each row's scale."""
    scales = np.maximum(np.abs(samples).max(axis=0), 1e-300)
    scales = np.where(samples.any(axis=0), scales, 1.0)
    margins = (values_at(constraints, x) - samples) / scales + 1.001e-6
    if method == "naive":
        return (margins >= 0).sum(axis=0).min() >= k
    if method == "joint":
        return (margins >= 0).all(axis=1).sum() >= k
    return worst_value(margins, k) >= -1e-9


def listed_bound(objective, constraints, samples, k, method="dro"):
    """The optimum of the dense semidefinite relaxation, with every subset of samples written out."""
    count, n = len(samples), len(objective)
    real = cp.Variable((2 * n, 2 * n), PSD=True)
    forms = np.array(
        [np.block([[m.real, -m.imag], [m.imag, m.real]]).ravel() for m in [objective, *constraints]]
    )
    values = forms @ cp.vec(real, order="C")
    cost, y = cp.Minimize(values[0]), values[1:]
    if method == "naive":
        return cp.Problem(cost, [y >= np.sort(samples, axis=0)[k - 1]]).solve(cp.CLARABEL)
    if method == "joint":
        floors = cp.Parameter(len(constraints))
        problem, costs = cp.Problem(cost, [y >= floors]), []
        for kept in combinations(samples, k):
            floors.value = np.max(kept, axis=0)
            costs.append(problem.solve(cp.CLARABEL))
        return min(costs)
    q = count - k + 1
    outside = ~np.eye(count, dtype=bool)[list(combinations(range(count), q))].any(axis=1)
    mixtures = cp.Variable(outside.shape, nonneg=True)
    rows = [mixtures[outside] == 0, mixtures.sum(axis=1) == 1]
    rows += [mixtures @ samples[:, j] <= y[j] for j in range(len(constraints))]
    return cp.Problem(cost, rows).solve(cp.CLARABEL)


def random_instance(graph, kind, rows, count, seed):
    """Matrices on the graph, and samples that x = ones meets. The last row bounds the norm of x.

    On a forest, the relaxation is exact for the kinds "real" and "half-plane", but not for "complex".
    """
    rng = np.random.default_rng(seed)
    n, (i, j) = len(graph), np.array(graph.edges, dtype=int).reshape(-1, 2).T
    centre = rng.uniform(-np.pi, np.pi, len(i))

    def matrix():
        phases = {
            "real": rng.choice([-1.0, 1.0], len(i)),
            "half-plane": np.exp(1j * (centre + rng.uniform(-1.5, 1.5, len(i)))),
            "complex": np.exp(1j * rng.uniform(-np.pi, np.pi, len(i))),
        }[kind]
        half = np.diag(rng.normal(size=n) / 2).astype(phases.dtype)
        half[i, j] = rng.uniform(0.2, 1.0, len(i)) * phases
        return half + half.conj().T

    objective, constraints = -matrix(), [*(matrix() for _ in range(rows)), -np.eye(n)]
    noise = awkward_samples(rng, count, rows)
    samples = values_at(constraints[:-1], np.ones(n)) + 0.3 * (noise - noise.max(axis=0)) - 0.05
    return objective, constraints, np.column_stack([samples, np.full(count, -2.0 * n)])
