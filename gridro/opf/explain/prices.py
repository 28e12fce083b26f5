"""What each limit costs at the answer of a dispatch.

The loop's own duals come from the step before the answer, and only for the limits that had rows there. A
limit on a voltage setpoint is a bound, and a start that was safe at once had no step at all.
"""

from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.security import working_part
from gridro.opf.dispatch.steps.cuts import Cuts, select_cuts
from gridro.opf.dispatch.steps.linearisation import linearise_cost, linearise_cuts
from gridro.opf.dispatch.steps.local_model import LocalModel
from gridro.opf.explain.last_qcqp import last_master
from gridro.opf.model.elastic import with_proximal_term
from gridro.opf.model.limit_rows import bound_duals, limit_duals
from gridro.opf.nominal.optimum import FAINT_DAMPING
from gridro.qcqp.local import solve_locally
from gridro.qcqp.problem import FEASIBILITY

_SHORT_REACH = 1e-3  # for the secants in the rules' parameters, which play no part here


def with_final_duals(problem: DispatchProblem, best: Iterate, clock: Clock) -> Iterate:
    """The same iterate, with the duals of the problem at its own point."""
    if clock.expired or not problem.decisions.chosen.any():
        return best
    if problem.has_exact_model and best.duals.any() and len(problem.decisions.nodes) == 0:
        return best  # the last damped step is short, and no limit is a bound
    part, own, numbers = working_part(problem, best)
    part, duals = part.on(own.flows.states[0].schedule.injections), np.zeros(len(best.duals))
    if part.has_exact_model:
        duals[numbers] = _by_last_qcqp(part, own, clock)
    else:
        duals[numbers] = _with_voltages(part, _with_step_duals(part, own, clock))
    return replace(best, duals=duals)


def _by_last_qcqp(problem: DispatchProblem, best: Iterate, clock: Clock) -> np.ndarray:
    model, limited = problem.model, last_master(problem, best)
    qcqp = with_proximal_term(model, limited.problem, best.point, FAINT_DAMPING)
    local = solve_locally(qcqp, best.point.voltage, model.auxiliaries(best.point), clock)
    if not (local.converged and qcqp.violation(local.z) <= FEASIBILITY):
        return best.duals
    duals = limit_duals(model, replace(limited, problem=qcqp), local.u, local.duals)
    # An interior-point method leaves a trace of a dual on every row.
    return np.where(duals * problem.case.limits.scale > problem.worthwhile(best.cost), duals, 0.0)


def _with_step_duals(problem: DispatchProblem, best: Iterate, clock: Clock) -> Iterate:
    """An iterate that no step led to gets the duals of a short step from it."""
    if best.duals.any():
        return best
    decisions, settings = problem.decisions, problem.settings.trust_region
    radius = settings.polishing_radius * decisions.span * (decisions.chosen & ~decisions.integer)
    model = LocalModel.around(problem, best, Cuts.none(*best.flows.margins.shape))
    proposal = model.best_move(radius, 0.0, clock) if radius.any() else None
    return best if proposal is None or proposal.violation > 0 else replace(best, duals=proposal.step.duals)


def _with_voltages(problem: DispatchProblem, best: Iterate) -> np.ndarray:
    """A voltage setpoint at its bus's limit gives that limit its reduced cost."""
    model, voltages = problem.model, problem.decisions.voltages
    u, reduced = model.auxiliaries(best.point), np.zeros(model.problem.aux_count)
    if voltages.start == voltages.stop:
        return best.duals
    slope = linearise_cost(problem, best.flows).gradient(problem)
    cuts = select_cuts(problem, best, Cuts.none(*best.flows.margins.shape)).cuts
    # Each limit that has a dual moves as its tightest cut does.
    single = np.flatnonzero((np.diff(cuts.weights.indptr) == 1) & (cuts.weights @ best.duals > 0))
    single = single[np.argsort(cuts.values[single], kind="stable")]
    limits, first = np.unique(cuts.weights[single].indices, return_index=True)
    if len(limits):
        rows = linearise_cuts(problem, best.flows, cuts.take(single[first]))
        slope -= best.duals[limits] @ rows.gradient(problem, _SHORT_REACH)[: len(limits)]
    reduced[model.problem.aux_blocks["decisions"][voltages]] = slope[voltages]
    return best.duals + bound_duals(model, u, reduced)
