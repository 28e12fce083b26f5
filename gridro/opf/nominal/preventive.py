"""The plain OPF with a few outages as one QCQP, for its prices and its bound."""

from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.grid.case import Case
from gridro.grid.flows import Point, point_of, solve_base_case
from gridro.opf.engine import Engine
from gridro.opf.model.formulation import Formulation, formulate
from gridro.opf.model.limit_rows import for_proofs, limit_duals, with_limits
from gridro.opf.model.ties import shared_evenly, without_redundant_powers
from gridro.opf.nominal.optimum import LocalOptimum
from gridro.opf.nominal.stacking import outage_model, stack
from gridro.qcqp.problem import FEASIBILITY, QCQP


def relaxable(case: Case) -> QCQP:
    """The QCQP of these outages, whose relaxation bounds the cost with any more of them."""
    models = _models(case)
    return stack(models, [for_proofs(m, with_limits(m, m.balanced).problem) for m in models]).problem


def _models(case: Case) -> list[Formulation]:
    outages = (outage_model(case, operating) for operating in case.operating_cases[1:])
    return [formulate(case.with_outages(())), *outages]


def _unbounded(model: Formulation) -> Formulation:
    """An outage's decisions are tied to those of the intact network, so the same bounds would count twice."""
    free = np.full(model.problem.aux_count, np.inf)
    return replace(model, problem=replace(model.problem, aux_lower=-free, aux_upper=free))


def secure_optimum(case: Case, start: Point, engine: Engine, clock: Clock) -> LocalOptimum | None:
    """The solver's optimum with all of these outages, with its duals and prices. The caller checks it."""
    intact, *outages = _models(case)
    models = [intact, *map(_unbounded, outages)]
    limited = [with_limits(model, model.balanced) for model in models]
    parts = [each.problem for each in limited]
    parts[0] = without_redundant_powers(parts[0], intact.case, intact.decisions)
    joined = stack(models, parts)
    local = engine.solve(joined.problem, *joined.start(_starts(models, start)), clock)
    if not (local.converged and joined.problem.violation(local.z) <= FEASIBILITY):
        return None
    point = _point(intact, *joined.share(local, 0)[:2])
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
