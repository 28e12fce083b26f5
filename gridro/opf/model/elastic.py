"""Solve a QCQP with limits: for the least cost, or else for the least violation of those limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.flows import Point
from gridro.opf.engine import Engine
from gridro.opf.model.formulation import Formulation, with_quadratic_cost
from gridro.opf.model.limit_rows import Limited
from gridro.qcqp.local import LocalPoint
from gridro.qcqp.problem import FEASIBILITY, QCQP

# A margin that few steps use up, as a part of a limit's scale: a loading of 63%, or 0.03 p.u. of voltage.
_AMPLE = 0.3
_FIRST_VIOLATION = 1e-2  # where IPOPT starts each violation: inside its bound, and small


@dataclass(frozen=True, eq=False)
class Move:
    """Where a master problem says to go."""

    point: Point  # with a base case of its own
    cost: float  # as the master problem foresees it
    duals: np.ndarray  # of the limits' rows
    shortfalls: np.ndarray  # by how much each of those rows had to be eased


def solve_elastic(
    model: Formulation,
    limited: Limited,
    start: Point,
    engine: Engine,
    clock: Clock,
    damping: float,
    likely_infeasible: bool = False,
) -> Move | None:
    """None if the solver fails. `damping` weighs a proximal term, which keeps the move short.

    If the rows are `likely_infeasible`, that is found out first, since IPOPT is slow to give up.
    """
    problem, x, u = limited.problem, start.voltage, model.auxiliaries(start)
    solve = _solver(model, limited, start, engine, clock, damping)
    local, shortfalls = None, np.zeros(len(limited.rows))
    if not likely_infeasible:
        local = solve(problem, x, u)
    if local is None:
        elastic = with_violations(model, limited)
        violations = elastic.aux_blocks["violations"]
        local = solve(elastic, x, np.append(u, np.full(len(violations), _FIRST_VIOLATION)))
        if local is None:
            return None
        if local.u[violations].max(initial=0.0) > FEASIBILITY:
            missed = problem.lower[limited.rows] - problem.rows[limited.rows] @ local.z[: problem.width]
            shortfalls = np.where(missed > FEASIBILITY / 2, missed, 0.0)
        elif likely_infeasible:
            local = solve(problem, local.x, np.delete(local.u, violations)) or local
    point = model.point(local.x, local.u)
    if not point.converged:
        return None
    return Move(point, problem.cost(local.z[: problem.width]), local.duals[limited.rows], shortfalls)


def cost_scale(problem: QCQP) -> float:
    """About what one unit of the most costly variable costs."""
    return float(np.abs(problem.objective).max(initial=0.0)) or 1.0


def _solver(
    model: Formulation, limited: Limited, start: Point, engine: Engine, clock: Clock, damping: float
) -> Callable[[QCQP, np.ndarray, np.ndarray], LocalPoint | None]:
    """A function that solves the problem or its elastic form, and returns only a feasible point."""
    problem, rows = limited.problem, limited.rows
    margins = problem.rows[rows] @ model.lift(start) - problem.lower[rows]
    ample = rows[margins > _AMPLE * (limited.on_limits @ model.case.limits.scale)]

    def solve(variant: QCQP, x: np.ndarray, u: np.ndarray) -> LocalPoint | None:
        damped = with_proximal_term(model, variant, start, damping)
        # Solvers are quicker without the rows that have ample room, and those are seldom reached.
        lower = damped.lower.copy()
        lower[ample] = -np.inf
        local = engine.solve(replace(damped, lower=lower), x, u, clock)
        if (damped.rows[ample] @ local.z < damped.lower[ample]).any():
            local = engine.solve(damped, x, u, clock)
        return local if variant.violation(local.z) <= FEASIBILITY else None

    return solve


def with_proximal_term(model: Formulation, problem: QCQP, centre: Point, damping: float) -> QCQP:
    """A move across a decision's whole range costs `damping` of the price of the power that it moves."""
    decisions, size = model.decisions, model.power_per_step.copy()
    size[decisions.voltages] = 1.0
    price = cost_scale(problem) / max(size.max(initial=0.0), 1.0)
    # The floors give a plant with next to no power, or next to no range, a weight that is still sane.
    weights = damping * price * np.maximum(size, 1e-3) / np.maximum(decisions.span, 1e-3) * decisions.chosen
    return with_quadratic_cost(problem, decisions.vector(centre.setpoints), 0 * weights, weights)


def with_violations(model: Formulation, limited: Limited) -> QCQP:
    """Let each limit be violated, and minimise the sum."""
    used = np.unique(limited.on_limits.indices)
    problem = limited.problem.with_auxiliaries(np.zeros(len(used)), np.full(len(used), np.inf), "violations")
    violations = sp.eye_array(problem.width, format="csr")[
        problem.aux_columns(problem.aux_blocks["violations"])
    ]
    into_rows = sp.eye_array(len(problem.lower), format="csr")[limited.rows].T
    rows = sp.csr_array(problem.rows + into_rows @ limited.on_limits[:, used] @ violations)
    return replace(
        problem, objective=(1 / model.case.limits.scale[used]) @ violations, rows=rows, constant=0.0
    )
