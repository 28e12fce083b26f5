"""How far the answer of a dispatch lies above the relaxation of its last QCQP."""

from gridro.clock import Clock
from gridro.grid.case import Case, Objective
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts, select_cuts
from gridro.opf.dispatch.steps.linearisation import linearise_cuts
from gridro.opf.dispatch.steps.qcqp_master import build_master
from gridro.opf.model.formulation import base_case_is_exact, formulate
from gridro.opf.outcome import LastQCQP
from gridro.qcqp.local import solve_locally
from gridro.qcqp.solve import check_point

# The loop ends a little short of this QCQP's own optimum, which matters only where the gap is below this.
_SMALL_GAP = 0.01
_BARELY = 1.02  # samples that pass a plant's P limit by less bend its share too little to matter


def is_one_qcqp(case: Case, decisions: Decisions) -> bool:
    """Whether a QCQP of the base case gives the cost and the limits exactly, so that its bound tells."""
    plants, operation = case.controls.plants, case.operation
    if operation.objective is Objective.EXPECTED or operation.enforce_q_limits or case.outages:
        return False
    return base_case_is_exact(case, decisions) and not (plants.peak > _BARELY * plants.p_max).any()


def relax_last_qcqp(problem: DispatchProblem, best: Iterate, clock: Clock) -> LastQCQP:
    """That QCQP is the master problem at the answer, with no trust region and no tightening."""
    model, point = formulate(problem.case), best.point
    selection = select_cuts(problem, best, Cuts.none(*best.flows.margins.shape))
    rows = linearise_cuts(problem, best.flows, selection.cuts)
    limited = build_master(model, best, rows, rows.gradient(problem, 1.0), selection.far).limited
    qcqp, u = limited.problem, model.auxiliaries(point)
    relaxed = problem.engine.relax(qcqp, clock)
    solution = check_point(qcqp, point.voltage, u, relaxed.bound)
    if not solution.exact and solution.gap is not None and solution.gap < _SMALL_GAP and not clock.expired:
        local = solve_locally(qcqp, point.voltage, u, clock)
        better = check_point(qcqp, local.x, local.u, relaxed.bound)
        if better.gap is not None:
            solution = better
    return LastQCQP(model, limited, relaxed, solution)
