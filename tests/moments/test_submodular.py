import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from gridro.errors import InputError
from gridro.moments import (
    Quadratic,
    adjustable_counterpart,
    check_moments,
    covariance_bound,
    minimize_box_qp,
    robust_counterpart,
    solve_quadratic_dro,
)
from tests.moments.submodular_examples import GAP_C, GAP_Q, SUBQUANTILES, path, random_instance, subquantile


def by_faces(Q, c, lower, upper):
    """A minimiser is stationary on some face, and can be taken on one where the Hessian is regular."""
    best = np.inf
    for face in itertools.product(range(3), repeat=len(c)):
        free = np.array(face) == 2
        x = np.where(np.array(face) == 1, upper, lower) * ~free * 1.0
        x[free] = np.linalg.lstsq(2 * Q[np.ix_(free, free)], -(2 * Q @ x + c)[free])[0]
        if (x >= lower).all() and (x <= upper).all():
            best = min(best, x @ Q @ x + c @ x)
    return best


def promised(Q, c, lower=0.0, upper=1.0):
    """The gap of a tight result: 1e-7 of the sum of the coefficients' sizes on the unit box."""
    lower, width = np.broadcast_to(lower, len(c)), np.broadcast_to(upper - lower, len(c))
    return 1e-7 * (width @ np.abs(Q) @ width + np.abs(c + 2 * Q @ lower) @ width) + 1e-12


def grid(lower, upper, steps):
    return np.array(list(itertools.product(*np.linspace(lower, upper, steps).T)))


def test_the_gap_instance_is_not_called_tight():
    result = minimize_box_qp(GAP_Q, GAP_C)
    assert (result.tight, result.objective) == (False, 0)
    assert result.lower_bound == pytest.approx(4 * np.sqrt(3) - 7, abs=1e-6)
    assert by_faces(GAP_Q, GAP_C, 0, 1) == pytest.approx(0, abs=1e-12)


def test_a_gap_shows_at_any_scale_and_beside_a_large_block():
    assert not minimize_box_qp(1e-9 * GAP_Q, 1e-9 * GAP_C).tight
    result = minimize_box_qp(sp.block_diag([GAP_Q, [[1e9]]]), np.r_[GAP_C, -1e9])
    assert not result.tight
    assert result.objective - result.lower_bound == pytest.approx(7 - 4 * np.sqrt(3), abs=1e-6)


@pytest.mark.parametrize("size", range(1, 6))
@pytest.mark.parametrize("kind", ["unit box", "general box", "integers"])
def test_agrees_with_face_enumeration(size, kind):
    rng = np.random.default_rng(size)
    for _ in range(8):
        (Q, c), lower, upper = random_instance(rng, size), np.zeros(size), np.ones(size)
        if kind == "general box":
            lower = rng.uniform(-3, 1, size)
            upper = lower + rng.choice([0, 0.5, 4], size)
        elif kind == "integers":  # many ties and singular faces
            Q, c = np.round(Q), np.round(c)
        result, least = minimize_box_qp(Q, c, lower, upper), by_faces(Q, c, lower, upper)
        assert (lower <= result.x).all() and (result.x <= upper).all()
        assert result.x @ Q @ result.x + c @ result.x == pytest.approx(result.objective, abs=1e-12)
        assert result.objective == pytest.approx(least, abs=promised(Q, c, lower, upper))
        assert result.tight
        assert least - promised(Q, c, lower, upper) <= result.lower_bound <= least + 1e-12


def test_near_the_gap_instance_the_point_is_still_the_minimiser():
    rng, tight = np.random.default_rng(0), []
    for spread in np.geomspace(1e-3, 1, 12):
        Q, c = GAP_Q + np.diag(rng.normal(0, spread, 4)), GAP_C + rng.normal(0, spread, 4)
        result, least = minimize_box_qp(Q, c), by_faces(Q, c, 0, 1)
        assert result.objective == pytest.approx(least, abs=promised(Q, c))
        assert result.lower_bound <= least + 1e-12
        tight.append(result.tight)
    assert any(tight) and not all(tight)


def test_a_large_convex_instance_matches_a_qp_solver():
    Q, c = path(45, 2), np.random.default_rng(0).normal(size=45)
    x = cp.Variable(45)
    reference = cp.Problem(cp.Minimize(cp.quad_form(x, Q) + c @ x), [x >= 0, x <= 1])
    reference.solve(cp.CLARABEL)
    result = minimize_box_qp(sp.csr_array(Q), c)
    assert result.tight
    assert result.objective == pytest.approx(reference.value, abs=promised(Q, c))


def test_odd_inputs():
    assert minimize_box_qp(np.zeros((3, 3)), 0).tight
    assert minimize_box_qp([[0, -3], [1, 0]], [[0.5], [0.5]]).x.tolist() == [1, 1]
    # The two minimisers average to the worst point on the diagonal.
    assert minimize_box_qp([[0, -1], [-1, 0]], [1, 1]).objective == 0
    hurried = minimize_box_qp(GAP_Q, GAP_C, time_limit=1e-9)
    assert not hurried.tight
    assert hurried.lower_bound <= 0 <= hurried.objective + 1e-12


@pytest.mark.parametrize("size", [1, 2, 3])
def test_robust_counterpart_is_exact_for_three_variables(size):
    rng = np.random.default_rng(size)
    (Q, c), lower = random_instance(rng, size), rng.uniform(-2, 0, size)
    scale, top = cp.Variable(), cp.Variable()
    constraints = robust_counterpart(Quadratic(-scale * Q, -c, -top), lower, lower + 3)
    cp.Problem(cp.Minimize(top), [*constraints, scale == 2]).solve(cp.CLARABEL)
    assert top.value == pytest.approx(-by_faces(2 * Q, c, lower, lower + 3), rel=1e-6, abs=1e-6)


def test_robust_counterpart_errs_on_the_safe_side_at_the_gap():
    top = cp.Variable()
    cp.Problem(cp.Minimize(top), robust_counterpart(Quadratic(-GAP_Q, -GAP_C, -top), [0] * 4, 1)).solve(
        cp.CLARABEL
    )
    assert top.value == pytest.approx(7 - 4 * np.sqrt(3), abs=1e-6)


def test_a_quadratic_rule_follows_what_no_affine_rule_can():
    # y(ξ) must stay within `error` of a target. An affine rule is off by at least 2.
    error, target = cp.Variable(), np.array([[1.0, 0.0], [0.0, -1.0]])
    rows = [Quadratic(-target, [-1, 0], -error), Quadratic(target, [1, 0], -error)]
    (rule,), constraints = adjustable_counterpart(rows, [[1], [-1]], [-2, 0], [2, 1])
    cp.Problem(cp.Minimize(error), constraints).solve(cp.CLARABEL)
    points = grid([-2, 0], [2, 1], 9)
    assert error.value == pytest.approx(0, abs=1e-6)
    assert rule(points) == pytest.approx(points[:, 0] ** 2 - points[:, 1] ** 2 + points[:, 0], abs=1e-5)


def test_a_rule_keeps_its_cross_terms_to_the_sign_of_the_recourse():
    # y(ξ) ≤ ξ₁ + ξ₂ everywhere, and y is as large as possible at two corners.
    (rule,), constraints = adjustable_counterpart([Quadratic(b=[-1, -1])], [[1]], [0, 0], 1)
    corners = cp.trace(rule.A) + cp.sum(rule.b) + 2 * rule.c
    problem = cp.Problem(cp.Maximize(corners - rule.A[0, 1]), constraints)
    problem.solve(cp.CLARABEL)
    points = grid([0, 0], [1, 1], 11)
    assert problem.value == pytest.approx(2, abs=1e-6)
    assert (rule(points) <= points.sum(axis=1) + 1e-6).all()


@pytest.mark.parametrize("ambiguity", SUBQUANTILES)
def test_example_4(ambiguity):
    for alpha, value in SUBQUANTILES[ambiguity].items():
        result = subquantile(path(10, 2), alpha, ambiguity)
        assert -result.objective == pytest.approx(value, abs=1e-6 * value + 5e-7)  # the reference is rounded
        assert result.tight == (ambiguity == "semidefinite")
    assert subquantile(path(10, 1), 0.1, ambiguity).objective == pytest.approx(0, abs=1e-6)


def test_dro_on_a_general_box_matches_a_grid_lp():
    lower, upper = np.array([-1.0, 2.0]), np.array([2.0, 3.0])
    mean, second = np.array([0.2, 2.6]), np.array([[0.9, 0.6], [0.6, 6.86]])
    x = cp.Variable()
    pieces = [Quadratic(x * np.array([[1, 1], [1, -1]]), [0, 1], 1), Quadratic(b=[-3, 0], c=2 - 2 * x)]
    result = solve_quadratic_dro(
        pieces, mean, second, lower, upper, objective=cp.square(x), constraints=[x >= 0, x <= 3]
    )
    points = grid(lower, upper, 61)
    rows, moments = np.c_[points[:, 0] ** 0, points, points**2].T, np.r_[1, mean, second.diagonal()]

    def cost(decision):
        x.value = decision
        losses = np.maximum(*(piece(points) for piece in pieces))
        return decision**2 - linprog(-losses, [-points.prod(axis=1)], [-second[0, 1]], rows, moments).fun

    chosen = float(x.value)
    assert result.tight
    assert result.objective - 2e-3 <= cost(chosen) <= result.objective
    assert min(cost(chosen - 0.1), cost(chosen + 0.1)) > result.objective


def test_without_floors_on_cross_moments_dro_is_the_covariance_bound():
    rng = np.random.default_rng(0)
    A, mean = rng.uniform(size=(5, 5)), rng.uniform(0.1, 0.9, 5)
    std = 0.9 * np.sqrt(mean * (1 - mean))
    result = solve_quadratic_dro([Quadratic(A)], mean, np.diag(mean**2 + std**2))
    assert (result.status, result.tight) == ("feasible", False)
    assert result.objective == pytest.approx(covariance_bound(A, mean, std).value, rel=1e-6)


def test_dro_without_a_solution():
    x = cp.Variable()
    arguments = [Quadratic(c=x)], [0.5], [[0.3]]
    assert solve_quadratic_dro(*arguments).status == "unbounded"
    assert solve_quadratic_dro(*arguments, constraints=[x >= 1, x <= 0]).status == "infeasible"
    assert solve_quadratic_dro(*arguments, constraints=[x >= 1], time_limit=1e-9).status == "failed"


def test_nonemptiness_agrees_with_a_grid_lp():
    """Scale the floors on the covariances up to the most that a distribution on a grid reaches."""
    mean, std = np.array([0.15, 0.5, 0.85]), np.array([0.3, 0.3, 0.3])
    points = grid([0] * 3, [1] * 3, 21)
    for floors in ([1, 1, 0], [1, 0.6, 0.2], [0.7, 1, -1]):
        pairs = (points - mean)[:, [0, 1, 0]] * (points - mean)[:, [1, 2, 2]]
        rows = np.c_[np.c_[points[:, 0] ** 0, points, points**2].T, np.zeros(7)]
        cost = -np.eye(1, len(points) + 1, len(points))[0]
        most = -linprog(
            cost, np.c_[-pairs.T, floors], np.zeros(3), rows, np.r_[1, mean, mean**2 + std**2]
        ).fun
        for factor in (0.99, 1.03):
            covariance = np.zeros((3, 3))
            covariance[[0, 1, 0], [1, 2, 2]] = factor * most * np.array(floors)
            check = check_moments(mean, covariance + covariance.T + np.diag(std**2) + np.outer(mean, mean))
            assert (check.passes, check.conclusive) == (factor < 1, True)


def test_from_four_variables_a_pass_is_not_conclusive():
    samples = 10 * (np.random.default_rng(0).uniform(size=(200, 1)) > [0.1, 0.4, 0.6, 0.9])
    check = check_moments(samples.mean(axis=0), samples.T @ samples / 200, 0, 10)
    assert (check.passes, check.conclusive) == (True, False)
    assert check_moments([0.5] * 4, 0.25 + np.eye(4) / 12).conclusive
    assert not check_moments([0.5] * 4, 0.25 + np.eye(4) / 3).passes


SECOND = 0.25 + np.eye(2) / 12
WRONG = np.array([[0, -1], [-1, 0]])
z = cp.Variable()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize_box_qp(-WRONG, [0, 0]), r"submodular.*\(0, 1\)"),
        (lambda: minimize_box_qp(WRONG, [0, 0, 0]), "2 entries"),
        (lambda: minimize_box_qp(np.ones((2, 3)), [0, 0]), "square"),
        (lambda: minimize_box_qp(WRONG, [0, np.nan]), "NaN"),
        (lambda: minimize_box_qp(WRONG, 0, 0, np.inf), "unbounded"),
        (lambda: minimize_box_qp(WRONG, 0, 2, 1), "empty"),
        (lambda: minimize_box_qp(path(251, 2), 0), "size limit"),
        (lambda: robust_counterpart(Quadratic(WRONG), [0, 0], 1), "submodular"),
        (lambda: robust_counterpart(Quadratic(b=[1, 2, 3]), [0, 0], 1), "shape"),
        (lambda: robust_counterpart(Quadratic(c=z**2), 0, 1), "affine"),
        (lambda: adjustable_counterpart([Quadratic()], [[1], [1]], 0, 1), "one row for each"),
        (lambda: solve_quadratic_dro([Quadratic(WRONG)], 0.5, SECOND), "submodular"),
        (
            lambda: solve_quadratic_dro([Quadratic(z * WRONG)], 0.5, SECOND, constraints=[z == 1]),
            "submodular",
        ),
        (lambda: solve_quadratic_dro([Quadratic(-WRONG)], 0.5, SECOND, ambiguity="semidefinite"), "negative"),
        (lambda: solve_quadratic_dro([Quadratic()], 0.5, SECOND - WRONG / 10), "moment set is empty"),
        (lambda: solve_quadratic_dro([Quadratic()], 0.6, SECOND, ambiguity="semidefinite"), "set is empty"),
        (lambda: solve_quadratic_dro([Quadratic()], 0.5, np.eye(61)), "size limit"),
        (lambda: solve_quadratic_dro([], 0.5, SECOND), "one or more"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
