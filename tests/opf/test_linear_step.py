"""The step of sequential linear programming, and what happens when HiGHS fails."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, linprog

import gridro
from gridro import lp
from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.opf.dispatch.steps.local_model import convex_slopes
from gridro.opf.linear_step import LinearModel, linear_step
from tests.grid.feeders import pv_feeder


@pytest.mark.parametrize("easing", [None, sp.csr_array([[1.0]])])
@pytest.mark.parametrize(
    ("values", "move", "dual", "shortfall"),
    [(5.0, [0.3, 2.0], 0.0, 0.0), (1.5, [-0.5, 2.0], 1.0, 0.0), (-4.0, [-1.0, -2.0], None, 1.0)],
)
def test_the_step_is_the_optimum_worked_out_by_hand(values, move, dual, shortfall, easing):
    """Minimise |x − 0.3| − 2y within ±1 and ±2, with values − x − y ≥ 0."""
    moves = np.array([[-1, -0.3, 0.3, 1], [-2, -1, 1, 2]], dtype=float).T
    costs = np.column_stack([np.abs(moves[:, 0] - 0.3) - 0.3, -2 * moves[:, 1]])
    model = LinearModel(*convex_slopes(moves, costs), -np.ones((1, 2)), np.array([values]), easing)
    found = linear_step(model, Tally(), Clock())
    assert found.move == pytest.approx(move)
    assert found.cost == pytest.approx(abs(move[0] - 0.3) - 0.3 - 2 * move[1])
    assert found.shortfalls == pytest.approx([shortfall])
    assert dual is None or found.duals == pytest.approx([dual])


@pytest.mark.parametrize("reach", [0.0, 1.0])
def test_a_row_that_no_move_changes_falls_short_by_its_own_value(reach):
    model = LinearModel(np.array([[-reach], [reach]]), np.ones((1, 1)), np.zeros((1, 1)), np.array([-0.2]))
    found = linear_step(model, Tally(), Clock())
    assert (found.move, found.shortfalls) == (pytest.approx([-reach]), pytest.approx([0.2]))


def failing(when):
    def solver(*arguments, **given):
        if when(given["options"]):
            return OptimizeResult(success=False, x=None, message="numerical difficulties")
        return linprog(*arguments, **given)

    return solver


def test_a_program_that_fails_without_presolve_is_solved_with_it(monkeypatch):
    net, samples = pv_feeder(count=60, q_range=0.0)
    usual = gridro.solve(net, samples, controls="cap")
    monkeypatch.setattr(lp, "linprog", failing(lambda options: not options["presolve"]))
    result = gridro.solve(net, samples, controls="cap")
    assert result.objective == pytest.approx(usual.objective, rel=1e-4)
    assert (result.algorithm["termination"], result.algorithm["failed_lps"]) == ("converged", 0)


def test_a_failed_program_is_counted_and_never_passes_for_convergence(monkeypatch, caplog):
    net, samples = pv_feeder(count=60, q_range=0.0)
    monkeypatch.setattr(lp, "linprog", failing(lambda options: True))
    result = gridro.solve(net, samples, controls="cap")
    assert (result.status, result.algorithm["termination"]) == ("feasible", "solver_failed")
    assert result.algorithm["failed_lps"] > 0
    assert "numerical difficulties" in caplog.text
    assert any("solver failed" in note for note in result.warnings)
