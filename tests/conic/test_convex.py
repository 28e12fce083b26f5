"""What the solver says is checked: a bound comes from multipliers, and a verdict from a certificate."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from gridro.conic import solver
from gridro.conic.cones import ConeProgram, Cones, ConeSolution
from gridro.conic.convex import minimise
from gridro.conic.duality import proved_bound
from gridro.conic.solver import Solver


def cones(kind, column, offset, *shape):
    return Cones(kind, sp.csr_array(np.c_[column].astype(float)), np.array(offset, float), *shape)


@pytest.mark.parametrize("through_cvxpy", [False, True])
@pytest.mark.parametrize(
    ("run", "value"),
    [
        (cones("nonneg", [1, -1], [-2, 5]), 2),
        (cones("soc", [1, 0, 0, 2, 0, 0], [0, 3, 4, 0, 1, 1], 3), 5),
        (cones("psd", [1, 0, 0, 1], [0, 2, 2, 3], 2), 1),
        (cones("exp", [0, 0, 1, 0, 0, 1], [0, 1, 0, 1, 1, 0], 3), np.e),
        (cones("power", [1, 0, 0], [0, 1, 2], 3, (0.25, 0.75)), 16),
        (cones("power", [1, 0, 0, 0], [0, 1, 1, 2], 4, (0.5, 0.25, 0.25)), 4),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_wrong_multipliers_never_lift_the_bound_above_the_optimum(run, value, through_cvxpy):
    program, rng = ConeProgram.of(np.ones(1), [run]).within(np.array([1e6])), np.random.default_rng(0)
    found = Solver(through_cvxpy=through_cvxpy).solve(program)
    assert proved_bound(program, found.duals, found.point)[0] == pytest.approx(value, rel=1e-6)
    for noise in np.geomspace(1e-8, 10, 20):
        duals = found.duals + noise * rng.normal(size=run.rows)
        assert proved_bound(program, duals, found.point)[0] <= value * (1 + 1e-12)


@pytest.mark.parametrize("claim", ["infeasible", "unbounded"])
def test_a_false_verdict_of_the_solver_is_not_passed_on(monkeypatch, claim):
    lies, honest = iter([claim]), solver.solve_directly

    def lying(*arguments):
        found = honest(*arguments)
        return ConeSolution(lie, None, found.duals) if (lie := next(lies, None)) else found

    monkeypatch.setattr(solver, "solve_directly", lying)
    q = cp.Variable()
    assert minimise(q, [q >= -1e12, q <= 4000], Solver()).status in ("failed", "solved")
    assert next(lies, None) is None


def test_true_verdicts_are_proved():
    q = cp.Variable()
    assert minimise(q, [q <= 4e9], Solver()).status == "unbounded"
    assert minimise(q, [q <= 4e9, q >= 4.0001e9], Solver()).status == "infeasible"
    assert minimise(q, [q <= -np.inf], Solver()).status == "infeasible"
    assert minimise(q, [q <= np.inf, q >= 4e9], Solver()).bound == pytest.approx(4e9, rel=1e-8)
