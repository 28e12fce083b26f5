"""The dispatch loop: choose cuts, step, run the power flows, assess them, and keep the best."""

import logging
from dataclasses import dataclass

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.trust_region import TrustRegion

log = logging.getLogger("gridro")


@dataclass(frozen=True, eq=False)
class LoopResult:
    best: Iterate  # the cheapest that is proved to meet the criterion, or else the least violated
    last: Iterate
    termination: Termination


def run_loop(
    problem: DispatchProblem, start: Iterate, clock: Clock, *, until_safe: bool = False
) -> LoopResult:
    """Move the problem's free decisions, to meet the criterion by which the start was assessed."""
    best = latest = start
    _report(problem, 1, start)
    if not problem.free.any() or len(start.assessment.kept) == 0:
        return LoopResult(start, start, _with_no_step(problem, start))
    region = TrustRegion.around(problem, start)
    for number in range(2, problem.settings.most_rounds + 1):
        if termination := _reason_to_stop(latest, clock, until_safe):
            return LoopResult(best, latest, termination)

        # 1. Solve the master problem, with cuts at the centre of the region, for the next setpoints.
        region, step = region.next_step(best, clock)
        if isinstance(step, Termination):
            return LoopResult(best, latest, Termination.of_expired(clock) if clock.expired else step)

        # 2. Run their power flow in every sample, and hold the margins against the criterion.
        centre = region.model.centre
        latest = assess(
            problem,
            start.assessment.criterion,
            scenario_flows(problem.case, step.point, centre.flows),
            clock,
            duals=region.merit.duals if region.merit.duals.any() else step.duals,
            sums=step.pool.sums,
            aimed_at=centre.assessment.kept,
        )
        _report(problem, number, latest)

        # 3. Move the region there or shrink it, and keep the best iterate.
        region = region.after(step, latest, best)
        if latest.is_better_than(best):
            best = latest
    return LoopResult(best, latest, Termination.ROUND_LIMIT)


def _with_no_step(problem: DispatchProblem, start: Iterate) -> Termination:
    if start.assessment.holds is None:
        return Termination.UNDECIDED
    if not problem.decisions.chosen.any():
        return Termination.NOTHING_TO_DECIDE
    return Termination.CONVERGED if start.is_safe else Termination.INFEASIBLE


def _reason_to_stop(latest: Iterate, clock: Clock, until_safe: bool) -> Termination | None:
    if until_safe and latest.is_safe:
        return Termination.CONVERGED
    if clock.expired:
        return Termination.of_expired(clock)
    if latest.assessment.holds is None:
        return Termination.UNDECIDED
    return None


def _report(problem: DispatchProblem, number: int, latest: Iterate) -> None:
    problem.engine.tally.rounds += 1
    verdict = "the limits hold" if latest.is_safe else f"limits are broken by {latest.violation:.2g}"
    log.info("Round %d: cost %.7g, %s", number, latest.cost, verdict)
