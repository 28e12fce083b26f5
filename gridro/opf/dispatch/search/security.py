"""A dispatch with outages: solve with a few of them, check the answer in all, and add those that bind."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.errors import some
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.loop import LoopResult, run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search import working_set
from gridro.opf.dispatch.search.saturating import search_saturating
from gridro.opf.dispatch.search.screening import missing_at_the_mean, missing_outages, screen
from gridro.opf.goal import Goal
from gridro.opf.nominal.optimum import LocalOptimum
from gridro.opf.nominal.preventive import secure_flow
from gridro.opf.nominal.stacking import can_stack

log = logging.getLogger("gridro")

_ONE_SOLVE = 0.5  # of the time left, since an answer is of no use until it is checked in every outage


@dataclass(frozen=True, eq=False)
class SecureResult(LoopResult):
    """The iterates' duals and assessments count all limits. Their flows cover only the `working` outages."""

    working: Case


def search(problem: DispatchProblem, goal: Goal, start: Point, clock: Clock) -> LoopResult:
    """`working_set.search` for a case that may have outages. The best iterate meets the goal in them all."""
    case = problem.case
    if not case.outages:
        return search_saturating(problem, goal, start, clock)
    working = case.with_outages(())
    if problem.has_exact_model and problem.decisions.chosen.any() and can_stack(case, problem.decisions):
        secured = secure_flow(case, LocalOptimum(start), problem.engine, clock.part(0.3))
        working, start = secured.working, secured.last.point
        if not (secured.is_secure or secured.ran_out):
            part = narrowed(problem, working)
            last = run_loop(part, goal.criterion, scenario_flows(working, start), clock, most_rounds=1).last
            if last is not None and _is_hopeless(last):
                result = LoopResult(None, last, Termination.INFEASIBLE)
                return _in_all_outages(problem, goal, working, result, clock)
    elif goal.samples == 1 or not problem.decisions.chosen.any():
        working = case.with_outages(missing_at_the_mean(case, start, working, clock.part(0.3)) or ())
    result = search_saturating(narrowed(problem, working), goal, start, clock.part(_ONE_SOLVE))
    return _in_all_outages(problem, goal, working, result, clock)


def refine(problem: DispatchProblem, goal: Goal, rough: Iterate, clock: Clock) -> LoopResult:
    """`working_set.refine` for a case that may have outages, from an iterate that `search` found."""
    case = problem.case
    if not case.outages:
        return working_set.refine(problem, goal, rough, clock)
    part, rough, _ = working_part(problem, rough)
    result = working_set.refine(part, goal, rough, clock.part(_ONE_SOLVE))
    return _in_all_outages(problem, goal, part.case, result, clock)


def working_part(problem: DispatchProblem, iterate: Iterate) -> tuple[DispatchProblem, Iterate, np.ndarray]:
    """The problem with the outages that an iterate covers, the iterate in it, and its limits' numbers."""
    working = problem.case.with_outages({states.operating.label for states in iterate.flows.states})
    numbers = problem.case.numbers_of(working)
    iterate = _renumbered(iterate, numbers, np.arange(len(numbers)), len(numbers))
    return narrowed(problem, working), iterate, numbers


def narrowed(problem: DispatchProblem, working: Case) -> DispatchProblem:
    """The same problem with only these outages."""
    return replace(problem, case=working, model=replace(problem.model, case=working))


def _in_all_outages(
    problem: DispatchProblem, goal: Goal, working: Case, result: LoopResult, clock: Clock
) -> SecureResult:
    case = problem.case
    while result.best is not None and len(working.outages) < len(case.outages):
        best = result.best
        log.info("Checking the setpoints in all %d outages", len(case.outages))
        missing = _missing(problem, goal, working, best.point, clock)
        if missing is None:
            result = LoopResult(None, best, Termination.of_expired(clock))
        if not missing:
            break
        log.info("Taking in the outage of %s", some(missing))
        working = case.with_outages({*working.outages, *missing})
        result = working_set.search(narrowed(problem, working), goal, best.point, clock.part(_ONE_SOLVE))
    numbers = case.numbers_of(working)
    best_of_all, last = (
        None if iterate is None else _renumbered(iterate, np.arange(len(numbers)), numbers, len(case.limits))
        for iterate in (result.best, result.last)
    )
    return SecureResult(best_of_all, last, result.termination, working)


def _is_hopeless(closest: Iterate) -> bool:
    """The setpoints that come closest at the mean break a limit in every sample, so no search will help."""
    return bool((closest.flows.margins < -TOLERANCE).all(axis=1).any())


def _missing(
    problem: DispatchProblem, goal: Goal, working: Case, point: Point, clock: Clock
) -> list[str] | None:
    """The outages to take in, or None if the time runs out. The mean is quick to try, and shows the worst."""
    if goal.samples > 1 and (at_mean := missing_at_the_mean(problem.case, point, working, clock)):
        return at_mean
    found = screen(problem.case, goal.criterion, point, clock)
    return None if found is None else missing_outages(found, goal.criterion, working, problem.engine, clock)


def _renumbered(iterate: Iterate, old: np.ndarray, new: np.ndarray, count: int) -> Iterate:
    """The limits `old` become the limits `new` among `count`. The others are far from binding."""

    def moved(values: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        placed = np.full((*values.shape[:-1], count), elsewhere)
        placed[..., new] = values[..., old]
        return placed

    found = iterate.assessment
    found = replace(
        found,
        quantiles=moved(found.quantiles, np.inf),
        deviations=moved(found.deviations),
        sums=moved(found.sums),
    )
    return replace(iterate, assessment=found, duals=moved(iterate.duals))
