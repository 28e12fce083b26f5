import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.conic.solver import check_solver
from gridro.errors import InputError
from gridro.qcqp.matrices import read_matrices
from gridro.qcqp.relaxation import relax
from gridro.qcqp.solve import recover_solution


def solve(problem, solver=None, clock=Clock()):
    return recover_solution(problem, relax(problem, solver, clock.part(0.8)), solver, clock)


def instance(graph, seed, kind):
    """Rows that x = ones meets, a bound on each magnitude, and edge entries of the given kind."""
    rng = np.random.default_rng(seed)
    n, (i, j) = len(graph), np.array(graph.edges).T
    centre = rng.uniform(-np.pi, np.pi, len(i))

    def matrix(sign):
        angle = {"real": np.pi * rng.integers(2, size=len(i)), "any": rng.uniform(-np.pi, np.pi, len(i))}
        turn = angle.get(kind, centre + rng.uniform(-1.5, 1.5, len(i)))
        upper = np.zeros((n, n), dtype=complex)
        upper[i, j] = (
            sign * rng.uniform(0.2, 1, len(i)) * (np.cos(turn) if kind == "real" else np.exp(1j * turn))
        )
        return upper + upper.conj().T + np.diag(rng.normal(size=n))

    rows = [matrix(1) for _ in range(4)] + [-np.diag(np.eye(n)[node]) for node in range(n)]
    return matrix(-1), rows, np.array([m.sum().real for m in rows]) - 0.5


def posed(objective, rows, lower):
    problem, forms = read_matrices(objective, rows)
    return problem.with_rows(forms, lower)


def dense_bound(objective, rows, lower):
    X = cp.Variable(objective.shape, hermitian=True)
    constraints = [X >> 0] + [cp.real(cp.trace(m @ X)) >= b for m, b in zip(rows, lower, strict=True)]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(objective @ X))), constraints).solve(
        solver="SCS", eps=1e-9
    )


def assert_solves(solution, objective, rows, lower):
    x = solution.x
    assert np.all(
        np.array([(x.conj() @ m @ x).real for m in rows]) >= lower - 1e-6 * np.maximum(abs(lower), 1)
    )
    assert (x.conj() @ objective @ x).real == pytest.approx(solution.objective)


@pytest.mark.parametrize("kind", ["real", "half-plane"])
@pytest.mark.parametrize("seed", range(4))
def test_rank_reduction_alone_solves_trees(kind, seed):
    data = instance(nx.random_labeled_tree(7, seed=seed), seed, kind)
    solution = solve(posed(*data))
    assert solution.status == "optimal"
    assert solution.recovered_residual < 1e-6
    assert_solves(solution, *data)
    assert solution.objective == pytest.approx(dense_bound(*data), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("kind", ["real", "any"])
@pytest.mark.parametrize("seed", range(3))
def test_cliques_give_the_dense_bound_on_meshes(kind, seed):
    data = instance(nx.connected_watts_strogatz_graph(8, 4, 0.4, seed=seed), seed, kind)
    solution = solve(posed(*data))
    assert solution.bound == pytest.approx(dense_bound(*data), abs=1e-4)
    assert_solves(solution, *data)


def test_an_inexact_relaxation_reports_its_gap():
    # The Pauli matrices: X = I/2 meets all six rows, but every unit x has one Bloch coordinate above 0.57.
    pauli = [np.array(m) for m in ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])]
    rows = [sign * m for m in pauli for sign in (1, -1)] + [-np.eye(2)]
    data = -np.eye(2), rows, np.array([-0.5] * 6 + [-1.0])
    solution = solve(posed(*data))
    assert (solution.status, solution.exact) == ("feasible", False)
    assert solution.bound == pytest.approx(-1, abs=1e-6)
    assert solution.objective == pytest.approx(-np.sqrt(3) / 2, abs=1e-6)
    assert_solves(solution, *data)


def test_free_diagonals_get_the_least_trace():
    swap = sp.csr_array([[0.0, 1.0], [1.0, 0.0]])
    solution = solve(posed(swap, [swap], np.array([-8.0])))
    assert solution.status == "optimal"
    assert np.abs(solution.x) == pytest.approx([2, 2], abs=1e-3)


def test_side_variables_and_duals():
    # Minimise |x|² + u² with |x|² + u ≥ 3: u = 1/2, and the row costs 1 a unit.
    problem, _ = read_matrices(np.eye(1), [])
    problem = problem.with_auxiliaries(np.array([-5.0]), np.array([5.0])).with_rows(
        sp.csr_array([[1.0, 1.0, 0]]), 3.0
    )
    problem.objective[2] = 1.0
    assert solve(problem).objective == pytest.approx(2.75)
    assert relax(problem).duals == pytest.approx([1.0], abs=1e-5)


def test_no_solution_is_a_status():
    one = np.eye(2)
    assert solve(posed(one, [one, -one], np.array([2.0, -1.0]))).status == "infeasible"
    unbounded = solve(posed(-one, [one], np.array([1.0])))
    assert (unbounded.status, unbounded.x) == ("failed", None)
    assert "unbounded" in unbounded.message
    assert "time" in solve(posed(one, [one], np.array([1.0])), clock=Clock(0.0)).message


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (np.ones((2, 3)), [], "square"),
        (np.eye(2), [np.eye(3)], r"constraints\[0\] has shape"),
        (np.eye(2), [[[0, 1], [0, 0]]], "not Hermitian"),
        (np.eye(2), [np.full((2, 2), np.nan)], "NaN"),
        (np.eye(2), np.eye(2), "in a list"),
        ("text", [], "not a matrix"),
    ],
)
def test_bad_matrices_are_named(objective, constraints, words):
    with pytest.raises(InputError, match=words):
        read_matrices(objective, constraints)


def test_solvers_are_chosen_by_name():
    data = instance(nx.path_graph(4), 0, "real")
    assert solve(posed(*data), "scs").objective == pytest.approx(
        solve(posed(*data)).objective, rel=1e-6, abs=1e-5
    )
    with pytest.raises(InputError, match="CLARABEL"):
        check_solver("nonesuch")
