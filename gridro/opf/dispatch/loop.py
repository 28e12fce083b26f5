"""The dispatch loop: run the power flows, assess them, keep the best, and step."""

import logging
from dataclasses import dataclass

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import ScenarioFlows, scenario_flows
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.damping import DampedSteps
from gridro.opf.dispatch.steps.step import StepControl
from gridro.opf.dispatch.steps.trust_region import TrustRegionSteps

log = logging.getLogger("gridro")


@dataclass(frozen=True, eq=False)
class LoopResult:
    best: Iterate | None  # the cheapest iterate whose own power flows are proved to meet the criterion
    last: Iterate | None
    termination: Termination


def run_loop(
    problem: DispatchProblem,
    criterion: Criterion,
    flows: ScenarioFlows,
    clock: Clock,
    duals: np.ndarray | None = None,
    *,
    until_safe: bool = False,
    most_rounds: int | None = None,
) -> LoopResult:
    """Search from these flows. `duals` (m,) may come from an earlier search that ended near them."""
    count = len(problem.case.limits)
    duals, sums = np.zeros(count) if duals is None else duals, np.zeros((0, count))
    steps = step_control(problem, clock)
    best = latest = kept = None
    rounds = most_rounds or problem.settings.most_rounds
    for number in range(1, rounds + 1):
        # 1. Hold the samples' margins against the criterion.
        assessment = assess(problem, criterion, flows, duals, sums, clock, aimed_at=kept)
        if assessment is None:
            return LoopResult(best, latest, Termination.SOLVER_FAILED)
        latest = Iterate(flows, assessment, problem.cost(flows), duals)
        _report(problem, number, latest)

        # 2. Keep the cheapest safe iterate.
        if latest.is_safe and (best is None or latest.cost < best.cost):
            best = latest
        if termination := _reason_to_stop(problem, latest, clock, until_safe, number == rounds):
            break

        # 3. Choose cuts, and solve the master problem for the next setpoints.
        step = steps.next_step(latest, best, clock)
        if isinstance(step, Termination):
            termination = Termination.of_expired(clock) if clock.expired else step
            break

        # 4. Run their power flow in every sample.
        flows = scenario_flows(problem.case, step.point, step.origin)
        duals, sums, kept = step.duals, step.pool.sums, step.kept
    assert termination is not None
    return LoopResult(best, latest, termination)


def step_control(problem: DispatchProblem, clock: Clock) -> StepControl:
    if problem.has_exact_model:
        return DampedSteps(problem, clock)
    return TrustRegionSteps(problem)


def _reason_to_stop(
    problem: DispatchProblem, latest: Iterate, clock: Clock, until_safe: bool, is_last_round: bool
) -> Termination | None:
    if not problem.decisions.chosen.any() and latest.assessment.holds is not None:
        return Termination.NOTHING_TO_DECIDE
    if until_safe and latest.is_safe:
        return Termination.CONVERGED
    if clock.expired:
        return Termination.of_expired(clock)
    if latest.assessment.holds is None:
        return Termination.UNDECIDED
    if is_last_round:
        return Termination.ROUND_LIMIT
    return None


def _report(problem: DispatchProblem, number: int, latest: Iterate) -> None:
    problem.engine.tally.rounds += 1
    verdict = "the limits hold" if latest.is_safe else f"{latest.assessment.shortfall:.2g} deviations short"
    log.info("Round %d: cost %.7g, %s", number, latest.cost, verdict)
