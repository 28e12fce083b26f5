"""Run the loop for one criterion in stages, each from where an easier one ended."""

import logging
from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.flows import Point
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.loop import LoopResult, run_loop
from gridro.opf.dispatch.problem import DispatchProblem

log = logging.getLogger("gridro")


def meet_criterion(
    problem: DispatchProblem,
    criterion: Criterion,
    start: Point,
    clock: Clock,
    duals: np.ndarray | None = None,
) -> LoopResult:
    settings, stricter, easier = problem.settings, criterion.stricter(), criterion.easier()
    time_before, flows = clock.left, scenario_flows(problem.case, start)
    if not problem.decisions.chosen.any():
        stricter = easier = None
    earlier = None
    if stricter is not None and clock.left < settings.short_of_time * (time_before - clock.left):
        log.info("Time is short, so first finding setpoints that need no proof")
        earlier = run_loop(problem, stricter, flows, clock, duals, until_safe=True).best
        if earlier is not None:
            flows, duals = earlier.flows, earlier.duals
    if easier is not None and (duals is None or not problem.polishing):
        rough = run_loop(
            problem, easier, flows, clock.part(0.3), duals, most_rounds=settings.rough_rounds
        ).last
        if rough is not None:
            flows, duals = rough.flows, rough.duals

    result = or_cheaper(run_loop(problem, criterion, flows, clock, duals), earlier)
    if result.last is not None and result.last.assessment.holds is None and not clock.expired:
        result = _by_inner_approximation(problem, criterion, result, clock)
    if (
        stricter is not None
        and result.best is not None
        and not clock.expired
        and _sums_are_costly(problem, result.best)
    ):
        # The problem is not convex, and the stricter criterion may lead to a better local optimum.
        log.info("Trying again from a joint dispatch")
        other = meet_criterion(problem, stricter, start, clock.part(0.5), duals).best
        if other is not None and other.cost < result.best.cost:
            result = or_cheaper(run_loop(problem, criterion, other.flows, clock, other.duals), result.best)
    return result


def or_cheaper(result: LoopResult, other: Iterate | None) -> LoopResult:
    """The result, with another safe iterate as its best if that costs less."""
    if other is None or (result.best is not None and result.best.cost <= other.cost):
        return result
    return replace(result, best=other)


def _by_inner_approximation(
    problem: DispatchProblem, criterion: Criterion, result: LoopResult, clock: Clock
) -> LoopResult:
    last, soft = result.last, ~problem.case.limits.hard
    assert last is not None
    inner = criterion.inner_approximation(last.flows.margins[soft], last.duals[soft], clock.part(0.2))
    if inner is None:
        return result
    log.info(
        "The proof is out of reach here, so moving to setpoints that have a certificate of sample weights"
    )
    return or_cheaper(
        run_loop(replace(problem, polishing=True), inner, last.flows, clock, last.duals), result.best
    )


def _sums_are_costly(problem: DispatchProblem, best: Iterate) -> bool:
    """Whether the limits that have a dual keep much more room than each would need alone."""
    room = best.duals @ best.assessment.quantiles
    return not problem.is_large and bool(room > problem.settings.costly_sums * abs(best.cost))
