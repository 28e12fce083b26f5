"""The plain OPF with outages: one set of setpoints that keeps the limits in each of them."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from gridro.clock import Clock
from gridro.errors import some
from gridro.evaluation.flows import ScenarioFlows, scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point, point_of, solve_base_case
from gridro.opf.dispatch.search.screening import missing_at_the_mean
from gridro.opf.engine import Engine
from gridro.opf.model.elastic import cost_scale, with_violations
from gridro.opf.model.formulation import Formulation, formulate
from gridro.opf.model.limit_rows import for_proofs, limit_duals, no_limits, with_limit_rows, with_limits
from gridro.opf.model.ties import shared_evenly, without_redundant_powers
from gridro.opf.nominal.optimum import LocalOptimum
from gridro.opf.nominal.stacking import outage_model, stack
from gridro.qcqp.problem import FEASIBILITY, QCQP

log = logging.getLogger("gridro")


# A copy of the network leaves out a limit until its margin falls below this part of its scale, which is a
# loading of 84%. That makes a copy a third of the size.
_AMPLE = 0.15
# What the dearest p.u. of power weighs beside a violation of a whole scale. With no cost at all, IPOPT would
# wander among the points that keep the limits.
_FAINT_COST = 1e-3


@dataclass(frozen=True, eq=False)
class Secured:
    working: Case  # with the outages that were taken in. The duals count its limits.
    last: LocalOptimum  # the point that came closest, unless it is secure
    is_secure: bool  # by a power flow in every outage
    ran_out: bool  # of time


def secure_flow(case: Case, start: LocalOptimum, engine: Engine, clock: Clock) -> Secured:
    """From the optimum of the intact network, take in the outages that break a limit until none does."""
    working, last = case.with_outages(()), start
    watched: dict[str, np.ndarray] = {}  # for each outage, which of its limits its copy has
    while missing := missing_at_the_mean(case, last.point, working, clock):
        log.info("Taking in the outage of %s", some(missing))
        working = case.with_outages({*working.outages, *missing})
        last = _secured(working, watched, last.point, engine, clock)
        if not _keeps_limits(working, last.point):
            return Secured(working, last, False, clock.expired)
    return Secured(working, last, missing is not None, missing is None)


def relaxable(working: Case) -> QCQP:
    """The QCQP of these outages, whose relaxation bounds the cost with any more of them.

    It has all limits, since a relaxation would make use of those that a true state leaves alone.
    """
    models = _models(working, {each.label: np.ones(len(each.limits), dtype=bool) for each, _ in working})
    return stack(models, [for_proofs(m, with_limits(m, m.balanced).problem) for m in models]).problem


def _secured(
    working: Case, watched: dict[str, np.ndarray], point: Point, engine: Engine, clock: Clock
) -> LocalOptimum:
    """The optimum with these outages, or the point that comes closest. This adds to `watched`."""
    # IPOPT is slow to give up. So with the first outages, which are the worst, first see if there is a point.
    is_likely = bool(watched)
    _watch(working, watched, point)
    while True:
        models = _models(working, watched)
        found = _optimum(models, point, engine, clock.part(0.4)) if is_likely else None
        if found is None or not _keeps_limits(working, found.point, watched):
            found = LocalOptimum(_least_violation(models, point, engine, clock) or point)
            if is_likely := _keeps_limits(working, found.point, watched):
                optimum = _optimum(models, found.point, engine, clock.part(0.8))
                if optimum is not None and _keeps_limits(working, optimum.point, watched):
                    found = optimum
        if found.duals is not None:
            duals = np.zeros(len(working.limits))
            duals[_as_mask(working, watched)] = found.duals
            found = replace(found, duals=duals)
        point = found.point
        if not _watch(working, watched, point) or clock.expired:
            return found


def _watch(working: Case, watched: dict[str, np.ndarray], point: Point) -> bool:
    """Watch the limits that have no ample room here. Returns whether one that was left out is broken."""
    margins, missed = _at_the_mean(working, point).margins[:, 0], False
    for operating, run in list(working)[1:]:
        limits = operating.limits
        # The voltage limits cost little, and keep IPOPT from a solution of low voltage.
        before = watched.get(operating.label, limits.kind == "voltage")
        watched[operating.label] = before | ~(margins[run] > _AMPLE * limits.scale)
        missed |= bool((margins[run][~before] < -FEASIBILITY).any())
    return missed


def _models(working: Case, watched: dict[str, np.ndarray]) -> list[Formulation]:
    outages = (
        outage_model(working, replace(operating, limits=operating.limits.only(watched[operating.label])))
        for operating in working.operating_cases[1:]
    )
    return [formulate(working.with_outages(())), *outages]


def _unbounded(model: Formulation) -> Formulation:
    """An outage's decisions are tied to those of the intact network, so the same bounds would count twice."""
    free = np.full(model.problem.aux_count, np.inf)
    return replace(model, problem=replace(model.problem, aux_lower=-free, aux_upper=free))


def _least_violation(models: list[Formulation], start: Point, engine: Engine, clock: Clock) -> Point | None:
    """The limits of the intact network hold, and those in the outages give as little as they can."""
    intact = models[0]
    problem = without_redundant_powers(
        with_limits(intact, intact.balanced).problem, intact.case, intact.decisions
    )
    parts = [replace(problem, objective=_FAINT_COST / cost_scale(problem) * problem.objective, constant=0.0)]
    for model in map(_unbounded, models[1:]):
        limits = np.arange(len(model.case.limits))
        parts.append(with_violations(model, with_limit_rows(model, no_limits(model, model.balanced), limits)))
    joined = stack(models, parts)
    local = engine.solve_locally(joined.problem, *joined.start(_starts(models, start)), clock)
    if not joined.problem.violation(local.z) <= FEASIBILITY:
        return None
    point = _point(intact, *joined.share(local, 0)[:2])
    return point if point.converged else None


def _optimum(models: list[Formulation], start: Point, engine: Engine, clock: Clock) -> LocalOptimum | None:
    intact, models = models[0], [models[0], *map(_unbounded, models[1:])]
    limited = [with_limits(model, model.balanced) for model in models]
    parts = [each.problem for each in limited]
    parts[0] = without_redundant_powers(parts[0], intact.case, intact.decisions)
    joined = stack(models, parts)
    local = engine.solve(joined.problem, *joined.start(_starts(models, start)), clock)
    if not joined.problem.violation(local.z) <= FEASIBILITY:
        return None
    point = _point(intact, *joined.share(local, 0)[:2])
    if not local.converged:
        return LocalOptimum(point)
    duals, prices = [], np.zeros(len(point.voltage))
    for number, (model, each) in enumerate(zip(models, limited, strict=True)):
        _, u, row_duals = joined.share(local, number)
        duals.append(limit_duals(model, replace(each, problem=joined.priced(local, number)), u, row_duals))
        prices += row_duals[each.problem.row_blocks["P balance"]]  # more load must be served in each outage
    return LocalOptimum(point, np.concatenate(duals), prices / intact.base.grid.base_mva)


def _starts(models: list[Formulation], point: Point) -> list[tuple[np.ndarray, np.ndarray]]:
    starts = []
    for model in models:
        own = solve_base_case(model.case, point.setpoints, point.voltage)
        if not own.converged:
            own = point_of(model.case, point.setpoints, point.voltage)
        starts.append((own.voltage, model.auxiliaries(own)))
    return starts


def _point(model: Formulation, x: np.ndarray, u: np.ndarray) -> Point:
    setpoints = shared_evenly(model.case, model.decisions, model.decisions.setpoints(model.decided(u)))
    return solve_base_case(model.case, setpoints, x)


def _at_the_mean(working: Case, point: Point) -> ScenarioFlows:
    return scenario_flows(working.on(working.injections.at_mean), point)


def _keeps_limits(working: Case, point: Point, watched: dict[str, np.ndarray] | None = None) -> bool:
    """By a power flow in each outage: all limits, or the watched ones."""
    flows = _at_the_mean(working, point)
    holds = flows.margins[:, 0] >= -FEASIBILITY
    if watched is not None:
        holds = holds[_as_mask(working, watched)]
    return bool(flows.converged.all() and holds.all())


def _as_mask(working: Case, watched: dict[str, np.ndarray]) -> np.ndarray:
    """(m,) the limits that the QCQP has."""
    intact = np.ones(len(working.intact.limits), dtype=bool)
    return np.concatenate([intact, *(watched[name] for name in working.outages)])
