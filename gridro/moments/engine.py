"""The conic solver as the moment methods use it, and checks on models that callers write in cvxpy."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.clock import Clock
from gridro.errors import InputError
from gridro.qcqp.conic import ConeProgram, ConeSolution, solve_cones, solve_conic

# Atoms and minimisers move with the root of the solver's error, so aim past the usual accuracy.
_TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
_STEADY = {"max_step_fraction": 0.9, "static_regularization_constant": 1e-7}


@dataclass(frozen=True)
class Engine:
    """The solver and the deadline that every solve of one call shares."""

    solver: str | None = None
    clock: Clock = Clock()

    def solve(self, problem: Any) -> str:
        """The status of a cvxpy problem. Callers check what comes back as "solved"."""
        status = solve_conic(problem, self.solver, self.clock, accept_unknown=True, **_TIGHT)
        if status == "failed":
            status = solve_conic(problem, self.solver, self.clock, accept_unknown=True, **_STEADY)
        return "solved" if status == "inaccurate" else status

    def converge(self, problem: Any) -> str:
        """As `solve`, but "inaccurate" unless the primal and dual values met."""
        status = solve_conic(problem, self.solver, self.clock)
        if status in ("inaccurate", "failed"):
            status = solve_conic(problem, self.solver, self.clock, accept_unknown=True, **_STEADY)
        return status

    def bound(self, program: ConeProgram) -> ConeSolution:
        """A solution whose bound comes from the multipliers alone."""
        solution = solve_cones(program, self.solver, self.clock, **_TIGHT)
        if solution.status == "failed":
            solution = solve_cones(program, self.solver, self.clock, **_STEADY)
        return solution


def convex_model(objective: Any, constraints: Any) -> tuple[Any, list[Any]]:
    """A convex scalar to minimise and a list of convex constraints, or an error."""
    if isinstance(objective, cp.Minimize):
        objective = objective.args[0]
    if isinstance(objective, int | float):
        objective = cp.Constant(objective)
    if not isinstance(objective, cp.Expression) or objective.size != 1 or not objective.is_convex():
        raise InputError("objective must be a convex scalar cvxpy expression. It is minimised.")
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in listed):
        raise InputError("constraints must be a list of cvxpy constraints that are convex by cvxpy's rules.")
    if cp.Problem(cp.Minimize(objective), listed).is_mixed_integer():
        raise InputError("The decisions must be continuous. Remove the integer and boolean variables.")
    return cp.sum(objective), listed


def magnitude(constraint: Any) -> float:
    """The larger side of a constraint at the variables' values, and at least 1."""
    return float(max(1.0, *(np.abs(side.value).max() for side in constraint.args)))


def holds(constraints: list[Any]) -> bool:
    """Whether the variables' values meet the constraints, to one part in a million."""
    return all(np.max(c.violation()) <= 1e-6 * magnitude(c) for c in constraints)
