"""How far the answer of a dispatch lies above the relaxation of its last QCQP."""

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts, select_cuts
from gridro.opf.dispatch.steps.linearisation import linearise_cuts
from gridro.opf.dispatch.steps.qcqp_master import build_master
from gridro.opf.model.limit_rows import Limited
from gridro.opf.outcome import LastQCQP
from gridro.qcqp.local import solve_locally
from gridro.qcqp.solve import check_point

# The loop ends a little short of this QCQP's own optimum, which matters only where the gap is below this.
_SMALL_GAP = 0.01


def last_master(problem: DispatchProblem, best: Iterate) -> Limited:
    """The master problem at the answer, with no damping and no tightening."""
    problem = problem.on(best.flows.states[0].schedule.injections)
    selection = select_cuts(problem, best, Cuts.none(*best.flows.margins.shape))
    rows = linearise_cuts(problem, best.flows, selection.cuts)
    return build_master(problem.model, best, rows, rows.gradient(problem, 1.0), selection.far).limited


def relax_last_qcqp(problem: DispatchProblem, best: Iterate, clock: Clock) -> LastQCQP:
    model, point, limited = problem.model, best.point, last_master(problem, best)
    qcqp, u = limited.problem, model.auxiliaries(point)
    relaxed = problem.engine.relax(qcqp, clock)
    solution = check_point(qcqp, point.voltage, u, relaxed.bound)
    if not solution.exact and solution.gap is not None and solution.gap < _SMALL_GAP and not clock.expired:
        local = solve_locally(qcqp, point.voltage, u, clock)
        better = check_point(qcqp, local.x, local.u, relaxed.bound)
        if better.gap is not None:
            solution = better
    return LastQCQP(model, limited, relaxed, solution)
