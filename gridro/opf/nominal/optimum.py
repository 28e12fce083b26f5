"""The plain AC optimal power flow of the base case, with a bound from the relaxation."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.grid.flows import Point, base_state, point_of, solve_base_case
from gridro.grid.powerflow import no_load_voltage
from gridro.opf.engine import Engine
from gridro.opf.model.elastic import solve_elastic
from gridro.opf.model.formulation import Formulation
from gridro.opf.model.limit_rows import (
    Limited,
    for_proofs,
    limit_duals,
    no_limits,
    with_limit_rows,
    with_limits,
)
from gridro.opf.model.ties import without_redundant_powers
from gridro.qcqp.problem import FEASIBILITY, QCQP
from gridro.qcqp.recovery import recover
from gridro.qcqp.relaxation import Relaxed, relax

log = logging.getLogger("gridro")

_WIDE = 1e3  # p.u.: so large a range stands for none
_FAR = 1e4  # p.u.: a decision that gets this far has nothing to stop it
_CLOSE_GAP = 1e-4  # a point this near to the bound is not worth another start
FAINT_DAMPING = 1e-6  # only to make the point of least violation unique
_RANDOM_STARTS = 4

Start = tuple[np.ndarray, np.ndarray]  # voltages and auxiliary variables


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    point: Point  # checked by a power flow of its own
    duals: np.ndarray | None = None  # (m,) the cost of one more unit of each limit's margin
    prices: np.ndarray | None = None  # (n,) the cost of one more MW of load at each node


def optimal_flow(
    model: Formulation, guide: Formulation, engine: Engine, clock: Clock
) -> tuple[LocalOptimum | None, Relaxed]:
    """The best point found, and the relaxation. `guide` is the same model with its ties broken."""
    log.info("Solving the AC optimal power flow")
    best = local_optimum(guide, first_start(guide), engine, clock.part(0.9))
    if best is None:
        log.info("Bounding its cost by the relaxation")
    else:
        log.info("Bounding its cost by the relaxation. The AC point costs %.7g.", best.point.cost)
    problem = for_proofs(model, with_limits(model, model.balanced).problem)
    relaxed = engine.relax(problem, clock)
    if relaxed.status == "infeasible" and best is None:
        return None, relaxed
    if relaxed.status == "solved" and not clock.expired and _is_worth_a_start(problem, best, relaxed):
        start = recover(problem, relaxed.z), problem.aux_values(relaxed.z)
        other = local_optimum(guide, start, engine, clock)
        if other is not None and (best is None or other.point.cost < best.point.cost):
            best = other
    if best is None and not is_unbounded(model, relaxed, engine, clock):
        best = _from_other_starts(guide, engine, clock)
    return best, relaxed


def is_unbounded(model: Formulation, relaxed: Relaxed, engine: Engine, clock: Clock) -> bool:
    """Whether the cost has no floor. `relaxed` lacks gridro's own default limits, which may give it one."""
    if relaxed.status == "unbounded" and model.decisions.assumed.any():
        relaxed = relax(with_limits(model, model.balanced).problem, engine.solver, clock)
    return relaxed.status == "unbounded"


def first_start(model: Formulation) -> Start:
    """Level voltages that respect the phase shifts, and each decision in the middle of its range."""
    decisions = model.decisions
    bounded = decisions.upper - decisions.lower < _WIDE
    middle = np.clip(0.0, decisions.lower, decisions.upper)
    middle[bounded] = (decisions.lower[bounded] + decisions.upper[bounded]) / 2
    middle[decisions.voltages] = 1.0
    return _start_at(model, middle)


def local_optimum(model: Formulation, start: Start, engine: Engine, clock: Clock) -> LocalOptimum | None:
    """The solver's setpoints, if a power flow with them keeps every limit of the intact network."""
    limited = with_limits(model, model.balanced)
    problem = without_redundant_powers(limited.problem, model.case, model.decisions)
    local = engine.solve(problem, *start, clock)
    if not problem.violation(local.z) <= FEASIBILITY or np.abs(local.u).max(initial=0.0) > _FAR:
        return None
    point = model.point(local.x, local.u)
    if not _keeps_limits(model, point):
        return None
    prices = local.duals[problem.row_blocks["P balance"]] / model.base.grid.base_mva
    return LocalOptimum(point, limit_duals(model, limited, local.u, local.duals), prices)


def least_violation(model: Formulation, engine: Engine, clock: Clock) -> Point | None:
    """The base case that breaks the limits least. None if no power flow is found at all."""
    limits = np.arange(len(model.case.intact.limits))
    limited: Limited = with_limit_rows(model, no_limits(model, model.balanced), limits)
    x, u = first_start(model)
    start = point_of(model.case, model.decisions.setpoints(model.decided(u)), x)
    move = solve_elastic(model, limited, start, engine, clock, FAINT_DAMPING, likely_infeasible=True)
    return None if move is None else move.point


def own_point(model: Formulation) -> Point:
    """The network's own setpoints, moved within their bounds."""
    decisions = model.decisions
    return solve_base_case(model.case, decisions.setpoints(decisions.vector(model.case.own_setpoints())))


def _from_other_starts(model: Formulation, engine: Engine, clock: Clock) -> LocalOptimum | None:
    """The first optimum from any of several starts. Failing that, a start that keeps the limits as it is."""
    safe = None
    for point in _other_points(model, engine, clock):
        if point is None or not point.converged:
            continue
        if found := local_optimum(model, (point.voltage, model.auxiliaries(point)), engine, clock):
            return found
        if _keeps_limits(model, point) and (safe is None or point.cost < safe.point.cost):
            safe = LocalOptimum(point)
        if clock.expired:
            break
    return safe


def _other_points(model: Formulation, engine: Engine, clock: Clock) -> Iterator[Point | None]:
    yield own_point(model)
    yield least_violation(model, engine, clock)
    decisions, rng = model.decisions, np.random.default_rng(engine.seed)
    middle = model.decided(first_start(model)[1])
    spread = np.where(decisions.upper - decisions.lower < _WIDE, decisions.span, 0.0) * decisions.chosen
    for _ in range(_RANDOM_STARTS):
        vector = middle + spread * rng.uniform(-0.5, 0.5, len(middle))
        yield solve_base_case(model.case, decisions.setpoints(vector))


def _start_at(model: Formulation, vector: np.ndarray) -> Start:
    case, setpoints = model.case, model.decisions.setpoints(vector)
    equations = case.equations(taps=case.controls.first_taps(setpoints.parameters))
    vm = case.schedule(setpoints, case.injections.at_mean).inputs(equations).vm[:, 0]
    voltage = no_load_voltage(equations, vm)
    return voltage, model.auxiliaries(point_of(case, setpoints, voltage))


def _keeps_limits(model: Formulation, point: Point) -> bool:
    limits = model.case.intact.limits
    return point.converged and bool((limits.margins(base_state(model.case, point)) >= -FEASIBILITY).all())


def _is_worth_a_start(problem: QCQP, found: LocalOptimum | None, relaxed: Relaxed) -> bool:
    """The SOC relaxation of a mesh has no angles that add up, so its point is only a last resort."""
    if found is None:
        return True
    return relaxed.kind == "sdp" and problem.gap(found.point.cost, relaxed.value) >= _CLOSE_GAP
