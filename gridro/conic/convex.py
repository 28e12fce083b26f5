"""Convex models that callers write in cvxpy, solved in frames of their own and checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import ConeProgram, Cones
from gridro.conic.duality import proved_bound
from gridro.conic.modelling import read_program
from gridro.conic.scaling import Scaled, Scaler
from gridro.conic.solver import Solver
from gridro.errors import InputError

Objective: TypeAlias = cp.Expression | cp.Minimize | float
Constraints: TypeAlias = Sequence[cp.Constraint] | cp.Constraint

_FRAMES = 3  # the overall one, and closer ones around the solution
_FEASIBLE = 1e-7  # the most that a row may lie outside its cone, in the frame's units
_ACCURACY = 1e-8  # of the cost, unless the caller asks for another
_FAR = 1e3  # a proof of infeasibility covers this many times the usual reach
_DESCENT = 1e-4  # how steeply a ray must fall, in the frame's units, to count as one


@dataclass(frozen=True, eq=False)
class Checked:
    """If "solved", the point meets the constraints. "infeasible" and "unbounded" are proved."""

    status: Literal["solved", "infeasible", "unbounded", "failed"]
    bound: float = -math.inf  # from the multipliers alone
    error: float = math.inf  # the gap, and what the point gains by its breaches
    cost_unit: float = 0.0  # how much the cost varies between the constraints near the point
    point: np.ndarray | None = None
    dual: np.ndarray | None = None


def convex_model(objective: Objective, constraints: Constraints) -> tuple[Any, list[Any]]:
    """A convex scalar to minimise and a list of convex constraints, or an error."""
    if isinstance(objective, cp.Minimize):
        objective = objective.args[0]
    if isinstance(objective, int | float):
        objective = cp.Constant(objective)
    if not isinstance(objective, cp.Expression) or objective.size != 1 or not objective.is_convex():
        raise InputError("objective must be a convex scalar cvxpy expression. It is minimised.")
    listed: list[Any] = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in listed):
        raise InputError("constraints must be a list of cvxpy constraints that are convex by cvxpy's rules.")
    if cp.Problem(cp.Minimize(objective), listed).is_mixed_integer():
        raise InputError("The decisions must be continuous. Remove the integer and boolean variables.")
    return cp.sum(objective), listed


def minimise(
    objective: Any,
    constraints: list[Any],
    solver: Solver,
    accuracy: float | None = None,
    *,
    bound: bool = True,
) -> Checked:
    """Solve to within `accuracy` of the cost if possible, and leave the values in the cvxpy variables.

    Without `bound`, only the point is checked, and the result's bound is −inf.
    """
    # The anchor gives a model without variables a conic form too.
    problem = cp.Problem(cp.Minimize(objective), [*constraints, cp.Variable() == 0])
    program, constant, write = read_program("The objective or the constraints", problem)
    checked = _solve(program, constant, solver, accuracy, bound)
    if checked.point is not None and checked.dual is not None:
        write(checked.point, checked.dual)
    return checked


def is_infeasible(cones: Sequence[Cones], solver: Solver) -> bool:
    """Whether a checked certificate shows that no point lies in the cones."""
    program = ConeProgram.of(np.zeros(cones[0].matrix.shape[1]), cones)
    return _solve(program, 0.0, solver, math.inf, bound=False).status == "infeasible"


def _solve(
    program: ConeProgram, constant: float, solver: Solver, accuracy: float | None, bound: bool
) -> Checked:
    """Solve in the overall frame, and in closer ones until the error is within `accuracy`."""
    scaler = Scaler(program)
    scaled = overall = scaler.overall()
    best, highest, cost_units = Checked("failed"), -math.inf, []
    for _ in range(_FRAMES):
        found = solver.solve(scaled.program.within(_FAR * _reach(overall, scaled, 0.0)))
        if found.point is None:
            if best.point is None and found.status == "infeasible":
                return Checked("infeasible")
            if best.point is None and found.status == "unbounded" and _is_unbounded(scaled.program, solver):
                return Checked("unbounded")
            break
        cost_units.append(scaled.cost_unit)
        base = constant + program.cost(scaled.frame.centre)
        value = base + scaled.cost_unit * scaled.program.cost(found.point)
        wanted = _ACCURACY * abs(value) if accuracy is None else accuracy
        noise = scaled.cost_unit * float(scaled.noise @ np.abs(found.duals))
        least = float(-scaled.program.offset @ found.duals)
        if bound:
            boxed = scaled.program.within(_reach(overall, scaled, found.point))
            least = proved_bound(boxed, found.duals, found.point, solver.clock)[0]
            highest = max(highest, base + scaled.cost_unit * least - noise)
        breach = scaled.program.breach(found.point)
        error = abs(value - base - scaled.cost_unit * least) + scaled.cost_unit * breach @ np.abs(found.duals)
        if (breach <= _FEASIBLE + scaled.noise).all() and error < best.error:
            dual = scaled.cost_unit * (scaled.row_map.T @ found.duals)
            best = Checked("solved", error=float(error), point=scaled.frame.outward(found.point), dual=dual)
        if best.error <= max(wanted, noise):
            break
        scaled = scaler.closer(scaled, found.point)
    return replace(best, bound=highest, cost_unit=min(cost_units[:2], default=0.0))


def _reach(overall: Scaled, scaled: Scaled, point: np.ndarray | float) -> np.ndarray:
    """In the units of `scaled`, a distance that covers the point and the overall frame."""
    spanned = np.abs(scaled.frame.inward(overall.frame.centre)) + overall.frame.unit / scaled.frame.unit
    return 1 + 2 * np.abs(point) + spanned


def _is_unbounded(program: ConeProgram, solver: Solver) -> bool:
    """Whether there is a feasible point, and a ray within the cones along which the cost falls."""
    no_cost = np.zeros(len(program.linear))
    start = solver.solve(ConeProgram.of(no_cost, program.cones)).point
    if start is None or program.breach(start).max() > _FEASIBLE:
        return False
    # Without its constant, a generous bound is scaled like any other row, and so stops a ray.
    rays = [replace(cones, offset=0.0) for cones in program.cones]
    falling = Cones("zero", sp.csr_array(program.linear[None]), 1.0)
    scaled = Scaler(ConeProgram.of(no_cost, [*rays, falling])).at_origin().program
    ray = solver.solve(scaled).point
    return ray is not None and scaled.breach(ray).max() <= _FEASIBLE and np.abs(ray).max() < 1 / _DESCENT
