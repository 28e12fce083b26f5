import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from gridro.errors import InputError
from gridro.moments.covariance import MAX_SEMIDEFINITE, covariance_bound


def statistics(rng, size, least=0.0):
    mean = rng.uniform(0.03, 0.97, size)
    return mean, np.sqrt(mean * (1 - mean)) * rng.uniform(least, 1, size)


def as_printed(A, mean, std):
    second = cp.Variable(A.shape, symmetric=True)
    constraints = [
        cp.diag(second) == mean**2 + std**2,
        second <= np.outer(np.ones(len(A)), mean),
        second >> np.outer(mean, mean),
    ]
    problem = cp.Problem(cp.Maximize(cp.trace(A @ second)), constraints)
    return problem.solve(cp.CLARABEL)


def on_a_grid(A, mean, std, lower, upper, steps):
    points = np.array(list(itertools.product(*np.linspace(lower, upper, steps).T)))
    rows = np.c_[np.ones(len(points)), points, points**2].T
    return -linprog(
        -((points @ A) * points).sum(axis=1), A_eq=rows, b_eq=np.r_[1, mean, mean**2 + std**2]
    ).fun


@pytest.mark.parametrize("seed", range(6))
def test_two_variables_follow_proposition_6_and_the_sdp(seed):
    mean, std = statistics(np.random.default_rng(seed), 2, 0.5)
    A = np.array([[0, 0.5], [0.5, 0]])
    bound = covariance_bound(A, mean, std, 0, 1)
    assert (bound.tight, bound.method) == (True, "closed form")
    assert bound.value == pytest.approx(min(*mean, mean.prod() + std.prod()), abs=1e-12)
    assert bound.value == pytest.approx(as_printed(A, mean, std), abs=1e-7)


@pytest.mark.parametrize("size", [4, 7, 12, 20])
def test_agrees_with_the_printed_sdp(size):
    rng = np.random.default_rng(size)
    A = rng.uniform(size=(size, size))
    mean, std = statistics(rng, size, 0.4)
    bound, reference = covariance_bound(A, mean, std, 0, 1), as_printed((A + A.T) / 2, mean, std)
    assert bound.value == pytest.approx(reference, rel=1e-6)
    assert bound.independent < bound.value <= bound.pairwise


def test_three_variables_on_a_general_box_match_a_grid_lp():
    lower, width = np.array([-2.0, 1.0, 10.0]), np.array([3.0, 0.5, 2.0])
    mean, std = lower + width * [0.15, 0.5, 0.85], width * [0.3, 0.3, 0.3]
    A = np.array([[1, 2, 1], [2, 0, 3], [1, 3, -1.0]])
    bound = covariance_bound(A, mean, std, lower, lower + width)
    reference = on_a_grid(A, mean, std, lower, lower + width, 31)
    assert bound.tight
    assert reference - 1e-7 <= bound.value <= reference + 3e-3 < bound.pairwise - 0.01


def test_table_1_ordering_of_the_pairwise_gap():
    size, gaps = 10, []
    star = np.zeros((size, size))
    star[0, 1:] = 1
    for edges in (np.eye(size, k=1), star, np.triu(np.ones((size, size)), 1)):
        rng = np.random.default_rng(0)
        laplacian = np.diag((edges + edges.T).sum(axis=1)) - edges - edges.T
        bounds = [covariance_bound(-laplacian, *statistics(rng, size)) for _ in range(25)]
        gaps.append(np.mean([1 - b.pairwise / b.value for b in bounds]))
    assert 0 < gaps[0] < gaps[1] < gaps[2]


def test_constants_and_extreme_variances():
    samples = np.array([[5.0, 0.3, 0, 0], [5, 0.3, 0, 1], [5, 0.3, 1, 1], [5, 0.3, 1, 1]])
    A = sp.csr_array(np.ones((4, 4)))
    bound = covariance_bound(A, samples.mean(axis=0), samples.std(axis=0), [5, 0, 0, 0], [5, 1, 1, 1])
    assert bound.tight
    assert bound.value == pytest.approx((samples.sum(axis=1) ** 2).mean())


def test_many_variables_fall_back_on_pairs():
    size = MAX_SEMIDEFINITE + 1
    mean, std = statistics(np.random.default_rng(0), size)
    bound = covariance_bound(np.ones((size, size)), mean, std)
    pairs = np.minimum(np.minimum.outer(mean, mean), np.outer(mean, mean) + np.outer(std, std))
    assert (bound.method, bound.tight) == ("pairwise", False)
    assert bound.value == pytest.approx(pairs.sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, -1], [-1, 1]]}, "submodular"),
        ({"std": [0.1, 0.6]}, "variance exceeds.*index 1"),
        ({"std": [-0.1, 0.1]}, "negative"),
        ({"mean": [1.5, 0.5]}, "outside its range at index 0"),
        ({"upper": np.inf}, "unbounded"),
        ({"mean": [0.5] * 3}, "2 entries"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        covariance_bound(**{"A": np.ones((2, 2)), "mean": [0.5, 0.5], "std": [0.1, 0.1]} | change)
