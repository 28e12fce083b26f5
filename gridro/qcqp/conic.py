"""Cone programs, solved through cvxpy with a named solver and judged by their own residuals."""

import math
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.errors import InputError, some

_STATUSES = {
    "optimal": "solved",
    "optimal_inaccurate": "inaccurate",
    "infeasible": "infeasible",
    "infeasible_inaccurate": "infeasible",
    "unbounded": "unbounded",
    "unbounded_inaccurate": "unbounded",
}
_SEMIDEFINITE_SOLVERS = ("CLARABEL", "MOSEK", "SCS", "COPT", "CVXOPT", "SDPA")
_FAR = 1e3  # a proof of infeasibility must cover unbounded variables up to this size


@cache
def check_solver(name: str | None) -> str:
    """cvxpy's name for the solver asked for, if it can run here. The default is Clarabel."""
    if name is None or str(name).upper() == "CLARABEL":
        return "CLARABEL"
    import cvxpy as cp

    wanted = str(name).upper()
    usable = [solver for solver in _SEMIDEFINITE_SOLVERS if solver in cp.installed_solvers()]
    if wanted not in usable:
        raise InputError(f"The solver {name!r} is not an installed SDP solver. Use one of: {some(usable)}.")
    try:  # MOSEK counts as installed without a licence
        t = cp.Variable()
        cp.Problem(cp.Minimize(t), [t >= 0]).solve(solver=wanted)
    except Exception as error:
        raise InputError(
            f"{wanted} is installed but cannot run ({error}). Check its licence, or use CLARABEL."
        ) from error
    return wanted


def solve_conic(problem: Any, solver: str | None = None, clock: Clock = Clock(), **settings: Any) -> str:
    """Solve a cvxpy problem: "solved", "inaccurate", "infeasible", "unbounded", "time" or "failed".

    `settings` are Clarabel's, and other solvers run without them.
    """
    import cvxpy as cp

    name = check_solver(solver)
    if clock.expired:
        return "time"
    options = {"max_threads": 1, **settings} if name == "CLARABEL" else {}
    if math.isfinite(clock.left):
        limits: dict[str, dict[str, Any]] = {
            "CLARABEL": {"time_limit": clock.left},
            "SCS": {"time_limit_secs": clock.left},
            "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": clock.left}},
        }
        options |= limits.get(name, {})
    if name == "SCS":
        options |= {"eps_abs": 1e-8, "eps_rel": 1e-8}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=name, **options)
    except cp.SolverError:
        return "failed"
    except BaseException as error:
        # A panic in Clarabel's Rust core is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return "failed"
    return _STATUSES.get(problem.status, "time" if clock.expired else "failed")


@dataclass(frozen=True, eq=False)
class Cones:
    """matrix @ w + offset lies in a run of equal cones.

    A "soc" takes `size` rows, its radius first. A "psd" takes size² rows, a whole symmetric matrix.
    """

    kind: Literal["zero", "nonneg", "soc", "psd"]
    matrix: sp.csr_array
    offset: np.ndarray | float = 0.0
    size: int = 1


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise linear·w + curvature·w² over cones that imply lower ≤ w ≤ upper."""

    linear: np.ndarray
    curvature: np.ndarray
    cones: list[Cones]
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class ConeSolution:
    status: str  # "solved", "infeasible" (its certificate checked), "unbounded", "time" or "failed"
    point: np.ndarray | None = None
    duals: list[np.ndarray] | None = None  # one for each of the program's cones
    bound: float = -math.inf
    residual: float = math.inf  # how far the point lies outside the cones


def solve_cones(program: ConeProgram, solver: str | None, clock: Clock, **settings: Any) -> ConeSolution:
    """Solve, then take the bound from the multipliers alone, whatever the solver says of its accuracy."""
    import cvxpy as cp

    w = cp.Variable(len(program.linear))
    cost = program.linear @ w
    if (curved := np.flatnonzero(program.curvature)).size:
        cost += program.curvature[curved] @ cp.square(w[curved])
    constraints = [_constraint(cones, w) for cones in program.cones]
    problem = cp.Problem(cp.Minimize(cost), [c for c in constraints if c is not None])
    status = solve_conic(problem, solver, clock, accept_unknown=True, **settings)
    duals = [_dual(cones, c) for cones, c in zip(program.cones, constraints, strict=True)]
    if status == "infeasible":
        origin = np.zeros(len(program.linear))
        proved = _lagrangian_bound(program, duals, origin, 0.0, _FAR) > 0
        return ConeSolution("infeasible" if proved else "failed")
    if status not in ("solved", "inaccurate") or not np.isfinite(w.value).all():
        return ConeSolution(status if status in ("unbounded", "time") else "failed")
    point = np.asarray(w.value)
    slacks = [cones.matrix @ point + cones.offset for cones in program.cones]
    outside = [
        s if c.kind == "zero" else s - _project(c, s) for c, s in zip(program.cones, slacks, strict=True)
    ]
    residual = np.abs(np.concatenate(outside)).max(initial=0.0) / max(1.0, np.abs(point).max())
    bound = _lagrangian_bound(program, duals, point, 1.0, 1.0 + np.abs(point))
    return ConeSolution("solved", point, duals, bound, float(residual))


def _constraint(cones: Cones, w: Any) -> Any:
    import cvxpy as cp

    matrix, size = cones.matrix, cones.size
    if matrix.shape[0] == 0:
        return None
    values = matrix @ w + cones.offset
    if cones.kind == "zero":
        return cp.Zero(values)
    if cones.kind == "nonneg":
        return cp.NonNeg(values)
    if cones.kind == "psd":
        return cp.PSD(cp.reshape(values, (matrix.shape[0] // size**2, size, size), order="C"))
    table = cp.reshape(values, (size, matrix.shape[0] // size), order="F")
    return cp.SOC(table[0], table[1:], axis=0)


def _dual(cones: Cones, constraint: Any) -> np.ndarray:
    """The multipliers y in the dual cone, so that y·(matrix @ w + offset) ≥ 0 for every feasible w."""
    if constraint is None or constraint.dual_variables[0].value is None:
        return np.zeros(cones.matrix.shape[0])
    value = constraint.dual_value
    if cones.kind == "soc":
        value = np.vstack([np.reshape(value[0], (1, -1)), np.reshape(value[1], (cones.size - 1, -1))]).T
    value = np.nan_to_num(np.ravel(value))
    return -value if cones.kind == "zero" else _project(cones, value)


def _project(cones: Cones, values: np.ndarray) -> np.ndarray:
    """A nearby point of a self-dual cone."""
    if cones.kind == "nonneg":
        return np.maximum(values, 0.0)
    if cones.kind == "soc":
        table = values.reshape(-1, cones.size).copy()
        table[:, 0] = np.maximum(table[:, 0], np.linalg.norm(table[:, 1:], axis=1))
        return table.ravel()
    eigenvalues, vectors = np.linalg.eigh(values.reshape(-1, cones.size, cones.size))
    return ((vectors * np.maximum(eigenvalues, 0.0)[:, None, :]) @ vectors.transpose(0, 2, 1)).ravel()


def _lagrangian_bound(
    program: ConeProgram, duals: list[np.ndarray], w: np.ndarray, weight: float, reach: np.ndarray | float
) -> float:
    """The least of the Lagrangian's tangent at w, over the variables' box.

    This charges the dual residual in full. A variable with no bound is taken to lie within `reach` of w.
    """
    value = weight * (program.linear @ w + program.curvature @ w**2)
    slope = weight * (program.linear + 2 * program.curvature * w)
    for cones, dual in zip(program.cones, duals, strict=True):
        value -= dual @ (cones.matrix @ w + cones.offset)
        slope -= cones.matrix.T @ dual
    down = np.where(np.isfinite(program.lower), program.lower - w, -reach)
    up = np.where(np.isfinite(program.upper), program.upper - w, reach)
    return float(value + np.minimum(slope * down, slope * up).sum())
