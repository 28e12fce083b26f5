"""Between cone programs and cvxpy: a model read as a program, a program as a model, and cvxpy's solve."""

import math
import signal
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from gridro.clock import Clock
from gridro.conic.cones import ConeProgram, Cones, ConeSolution, Kind, with_rows
from gridro.conic.native import packing, run_clarabel
from gridro.errors import InputError
from gridro.sparse import scale_rows

Writer = Callable[[np.ndarray, np.ndarray], None]  # leaves a point and its multipliers in a cvxpy model

_STATUSES = {"optimal": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}
_SCS_ACCURACY = {"eps_abs": 1e-8, "eps_rel": 1e-8}  # its default is too coarse to close a gap of 1e-6
_SCS_INTERRUPTED = -5  # its status after Ctrl-C


def read_program(name: str, problem: cp.Problem) -> tuple[ConeProgram, float, Writer]:
    """The conic form of a convex model, the constant in its cost, and the way back to its variables."""
    options = {"use_quad_obj": False}
    data, chain, inverse = problem.get_problem_data("CLARABEL", ignore_dpp=True, solver_opts=options)
    shapes = _shapes(data["dims"])
    unpacking = packing(shapes).T.tocsr()
    matrix, offset = sp.csr_array(-unpacking @ data["A"]), unpacking @ data["b"]
    if np.isnan(offset).any() or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} have entries that are NaN or infinite.")
    # A row with an infinite bound holds always or never, and so does the sign of that bound.
    finite = np.isfinite(offset)
    cones = with_rows(shapes, scale_rows(matrix, finite), np.where(finite, offset, np.sign(offset)))

    def write(point: np.ndarray, duals: np.ndarray) -> None:
        raw = SimpleNamespace(status="Solved", obj_val=0.0, solve_time=0.0, iterations=0)
        raw.x, raw.z = point, duals @ unpacking
        problem.unpack(chain.invert(raw, inverse))

    return ConeProgram.of(data["c"], cones), float(inverse[-1]["offset"]), write


def memberships(cones: Sequence[Cones], w: cp.Expression) -> list[cp.Constraint]:
    """One constraint on w for each run of cones that has rows."""
    return [_membership(run, run.matrix @ w + run.offset) for run in cones if run.rows]


def solve_modelled(
    program: ConeProgram, solver: str, clock: Clock, settings: Mapping[str, Any]
) -> ConeSolution:
    """Any solver's answer to a cone program, as `solve_model` gets it."""
    w = cp.Variable(len(program.linear))
    cost = program.linear @ w
    if (curved := np.flatnonzero(program.curvature)).size:
        cost += program.curvature[curved] @ cp.square(w[curved])
    constraints = memberships(program.cones, w)
    status = solve_model(cp.Problem(cp.Minimize(cost), constraints), solver, clock, settings)
    return ConeSolution(status, w.value, np.concatenate([np.zeros(0), *map(_duals, constraints)]))


def solve_model(problem: cp.Problem, solver: str, clock: Clock, settings: Mapping[str, Any]) -> str:
    """Solve in place, and return the solver's own status. `settings` are Clarabel's."""
    options = _options(solver, clock)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
            if solver == "CLARABEL":  # cvxpy's own call could not be stopped by Ctrl-C
                quadratic = sp.triu(data.get("P", sp.csc_array((len(data["c"]),) * 2)))
                cones = dims_to_solver_cones(data["dims"])
                found = run_clarabel(quadratic, data["c"], data["A"], data["b"], cones, clock, settings)
            else:
                found = chain.solve_via_data(problem, data, warm_start=True, solver_opts=options)
            if solver == "SCS" and found["info"]["status_val"] == _SCS_INTERRUPTED:
                signal.raise_signal(signal.SIGINT)  # SCS takes the signal for itself, so pass it on
            if found is None:
                return "failed"
            problem.unpack_results(found, chain, inverse)
    except cp.SolverError:
        return "failed"
    return _STATUSES.get(problem.status.removesuffix("_inaccurate"), "failed")


def _options(solver: str, clock: Clock) -> dict[str, Any]:
    """The accuracy and the time limit, in this solver's words."""
    limited = math.isfinite(clock.left)
    if solver == "CLARABEL":
        return {"accept_unknown": True}  # a point where progress ended can still be checked
    if solver == "SCS":
        return _SCS_ACCURACY | ({"time_limit_secs": clock.left} if limited else {})
    if solver == "MOSEK" and limited:
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": clock.left}}
    return {}


def _shapes(dims: Any) -> list[Cones]:
    """The cones that cvxpy lists for Clarabel, around rows that have no columns yet."""
    listed: list[tuple[Kind, int, tuple[float, ...]]] = []
    listed += [("zero", 1, ())] * dims.zero
    listed += [("nonneg", 1, ())] * dims.nonneg
    listed += [("soc", size, ()) for size in dims.soc]
    listed += [("psd", size, ()) for size in dims.psd]
    listed += [("exp", 3, ())] * dims.exp
    listed += [("power", 3, (alpha, 1 - alpha)) for alpha in dims.p3d]
    listed += [("power", len(alphas) + 1, tuple(alphas)) for alphas in dims.pnd]
    shapes = []
    for (kind, size, exponents), run in groupby(listed):
        rows = len(list(run)) * (size**2 if kind == "psd" else size)
        shapes.append(Cones(kind, sp.csr_array((rows, 0)), size=size, exponents=exponents))
    return shapes


def _membership(cones: Cones, values: cp.Expression) -> cp.Constraint:
    count, size = cones.rows // cones.rows_each, cones.size
    if cones.kind == "zero":
        return cp.Zero(-values)  # negated, so that its multiplier has the sign of the others
    if cones.kind == "nonneg":
        return cp.NonNeg(values)
    if cones.kind == "psd":  # cvxpy compiles a single matrix much sooner than a stack
        return cp.PSD(cp.reshape(values, (size, size) if count == 1 else (count, size, size), order="C"))
    table = cp.reshape(values, (size, count), order="F")
    if cones.kind == "soc":
        return cp.SOC(table[0], table[1:], axis=0)
    if cones.kind == "exp":
        return cp.ExpCone(table[0], table[1], table[2])
    if size == 3:
        return cp.PowCone3D(table[0], table[1], table[2], cones.exponents[0])
    return cp.PowConeND(table[:-1], table[-1], np.tile(np.c_[list(cones.exponents)], count), axis=0)


def _duals(constraint: cp.Constraint) -> np.ndarray:
    """The multipliers of one of `memberships`, in the order of its rows. Zero where the solver gave none."""
    parts = [np.zeros(part.shape) if part.value is None else part.value for part in constraint.dual_variables]
    if len(parts) == 1:
        return np.ravel(parts[0])
    return np.vstack([np.reshape(part, (-1, constraint.num_cones())) for part in parts]).T.ravel()
