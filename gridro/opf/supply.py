"""The supply model: one voltage profile must deliver at least the sampled P and Q at each bus."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.errors import InputError, some
from gridro.evaluation.flows import base_margins
from gridro.grid.case import Case, with_controls
from gridro.grid.demand import sampled_demands
from gridro.grid.flows import point_of
from gridro.grid.powerflow import rereference
from gridro.opf.engine import Engine
from gridro.opf.explain.diagnosis import Diagnosis, fixed_voltage_clash
from gridro.opf.goal import Goal
from gridro.opf.model.formulation import Formulation, formulate
from gridro.opf.model.limit_rows import Limited, with_limits
from gridro.opf.outcome import Outcome, Relaxation, binding_in_base_case
from gridro.quantile.loop import solve_quantile

_NOTE = (
    "The supply model sizes capacity. Its voltages deliver at least the sampled net load, so they are no "
    "operating point for any one load, and they do not guard against over-voltage. Nothing is curtailed."
)


@dataclass(frozen=True, eq=False)
class SupplyProblem:
    """A QCQP, and the rows that must deliver the sampled demands: forms @ z ≥ demands."""

    model: Formulation
    limited: Limited  # its block "supply" has the rows of the other demands
    fixed: np.ndarray  # the places of those among all nodes' P and then Q
    sampled: np.ndarray  # (r,) the places of the sampled ones
    forms: sp.csr_array  # (r, width)
    demands: np.ndarray  # (S, r) p.u.
    mean_demands: np.ndarray  # (r,)


def supply_problem(case: Case) -> SupplyProblem:
    case.grid.require_balanced("The supply model")
    units = case.grid.units
    if (dependent := np.flatnonzero((units.const_z != 0) | (units.const_i != 0))).size:
        raise InputError(
            f"The supply model takes loads at constant power, and these depend on the voltage: "
            f"{some(map(units.label, dependent))}. Use the dispatch model."
        )
    model = formulate(with_controls(case, ()))
    delivered, demand = sp.vstack(model.delivered, format="csr"), np.concatenate(model.demand)
    sampled, changes = sampled_demands(model.case)
    fixed = np.setdiff1d(np.arange(len(demand)), sampled)
    limited = with_limits(model, model.problem.with_rows(delivered[fixed], demand[fixed], name="supply"))
    return SupplyProblem(
        model, limited, fixed, sampled, delivered[sampled], demand[sampled] + changes.T, demand[sampled]
    )


def supply(case: Case, goal: Goal, engine: Engine, clock: Clock) -> Outcome:
    posed = supply_problem(case)
    model, problem, forms, demands = posed.model, posed.limited.problem, posed.forms, posed.demands
    if clash := fixed_voltage_clash(model.case, model.decisions):
        return clash
    k, method = goal.k, goal.method
    if len(posed.sampled) == 0:  # the solver needs a stochastic row, so repeat a fixed one
        first = problem.row_blocks["supply"][:1]
        forms, demands, k, method = problem.rows[first], problem.lower[None, first], 1, "naive"
    elif goal.is_nominal:
        demands, k, method = posed.mean_demands[None], 1, "naive"
    elif not goal.counts_samples:
        demands, k, method = -goal.criterion.quantiles(-demands.T)[None], 1, "naive"
    found = solve_quantile(
        problem,
        forms,
        demands,
        k,
        method=method,
        solver=engine.solver,
        clock=clock,
        seed=engine.seed,
        master=engine.master,
        separation=engine.separation,
        tally=engine.tally,
        patient=engine.patient,
    )
    notes = (_NOTE, *model.decisions.notes, *found.notes)
    # A bound that rests on gridro's own range of voltages is no bound on the user's problem.
    rests_on_defaults = bool(model.decisions.assumed.any())
    lower_bound = None if rests_on_defaults else found.lower_bound
    if (last := found._source) is None or found.x is None or found.u is None:
        proved, message = found.status == "infeasible" and not rests_on_defaults, found.message
        if found.status == "infeasible":
            within = "the limits and that range of setpoints" if rests_on_defaults else "the limits"
            message = f"The relaxation shows that no voltages within {within} deliver that much. "
            message += "Lower the reliability, or widen the limits."
        failure = Diagnosis(proved, []).outcome(message, Termination(found.termination), found.status)
        return replace(failure, lower_bound=lower_bound, notes=notes)

    setpoints = model.decisions.setpoints(model.decided(found.u))
    point = point_of(model.case, setpoints, rereference(model.case.equations(), found.x))
    promise = (
        "the mean load is met" if goal.is_nominal else goal.criterion.promise("bus supply", "bus supplies")
    )
    message = f"With one voltage profile within the limits, {promise}."
    if found.status == "feasible" and found.gap is not None and not rests_on_defaults:
        message += f" The cost is within {100 * found.gap:.3g}% of the least possible."
        if found.termination == Termination.STALLED:
            message += " There the search stalled."
    # On a mesh, a solve that was short of time may have used either relaxation.
    kind = "sdp" if problem.pattern.acyclic else None
    return Outcome(
        "feasible" if rests_on_defaults else found.status,
        message,
        Termination(found.termination),
        point,
        None if lower_bound is None else min(lower_bound, point.cost),
        Relaxation() if last.bound is None else Relaxation(last.exact, last.bound, last.gap, kind),
        binding_in_base_case(model.case.limits.kind, base_margins(model.case, point)),
        notes=notes,
    )
