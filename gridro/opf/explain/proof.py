"""Prove that no dispatch meets a goal, by relaxations of single samples."""

from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.criterion import allowed_violations
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.goal import Goal
from gridro.opf.model.formulation import base_case_is_exact, formulate
from gridro.opf.model.limit_rows import for_proofs, with_limits
from gridro.opf.nominal.preventive import relaxable
from gridro.opf.nominal.stacking import can_stack
from gridro.qcqp.relaxation import relax

_MISSES = 3  # of the worst samples may turn out to have a state before the attempt is given up


def proves_infeasible(problem: DispatchProblem, goal: Goal, closest: Iterate, clock: Clock) -> bool:
    """Whether more samples than may be broken have no state at all, whatever the setpoints.

    Each sample gets its own relaxation, with all limits where they must hold at once and else the worst.
    It is of the network in which the worst limit breaks: the intact one, or that of an outage. A single
    sample gets one relaxation with a copy of the network for each outage.
    """
    case, flows, quantiles = problem.case, closest.flows, closest.assessment.quantiles
    if (
        len(quantiles) == 0
        or case.operation.enforce_q_limits
        or not base_case_is_exact(case, problem.decisions)
    ):
        return False
    if goal.samples == 1 and case.outages and can_stack(case, problem.decisions):
        return relax(relaxable(case), problem.engine.solver, clock).status == "infeasible"
    worst = np.argmin(quantiles / case.limits.scale)
    operating, run = next((operating, run) for operating, run in case if worst < run.stop)
    case, margins = case.during(operating), flows.margins[run]
    needed, scale = allowed_violations(goal.k, goal.samples) + 1, operating.limits.scale
    at_once = goal.criterion.at_once or (goal.k == goal.samples and goal.counts_samples)
    chosen = np.arange(len(scale)) if at_once else np.array([worst - run.start])
    scores = np.nan_to_num((margins[chosen] / scale[chosen, None]).min(axis=0), nan=-np.inf)
    # A unit that shares the imbalance can leave the range of its setpoint.
    responds = np.flatnonzero(case.equations().p_participation.sum(axis=1) > 0)
    misses = 0
    for sample in np.argsort(scores, kind="stable")[: needed + _MISSES]:
        values = case.injections.values[[sample]]
        alone = formulate(case.on(replace(case.injections, values=values, mean=values)))
        qcqp, decisions = alone.balanced, alone.decisions
        free = qcqp.aux_blocks["decisions"][decisions.powers][np.isin(decisions.quantity, responds)]
        lower, upper = qcqp.aux_lower.copy(), qcqp.aux_upper.copy()
        lower[free], upper[free] = -np.inf, np.inf
        qcqp = replace(qcqp, aux_lower=lower, aux_upper=upper, objective=np.zeros(qcqp.width))
        qcqp = for_proofs(alone, with_limits(alone, qcqp, chosen).problem, with_angle_cuts=at_once)
        if relax(qcqp, problem.engine.solver, clock).status == "infeasible":
            needed -= 1
        else:
            misses += 1
        if needed == 0 or misses > _MISSES or clock.expired:
            break
    return needed == 0
