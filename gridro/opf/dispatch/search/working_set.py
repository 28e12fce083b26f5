"""With many samples, work on a few of them, and check the answer on all."""

import logging
from dataclasses import replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point, solved_blocks
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.loop import LoopResult, run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.rule_search import search_rules
from gridro.opf.dispatch.search.stages import meet_criterion
from gridro.opf.goal import Goal

log = logging.getLogger("gridro")


def search(problem: DispatchProblem, goal: Goal, start: Point, clock: Clock) -> LoopResult:
    """The best iterate meets the goal on all samples, though its own flows may cover only some."""
    if not _has_many_samples(problem) or not problem.decisions.chosen.any():
        return search_rules(problem, goal.criterion, start, clock)
    rough = _on_random_samples(problem, goal, start, clock.part(0.5))
    if rough is None:
        return search_rules(problem, goal.criterion, start, clock)
    return refine(problem, goal, rough, clock)


def refine(problem: DispatchProblem, goal: Goal, rough: Iterate, clock: Clock) -> LoopResult:
    """Meet the goal from the answer to a like problem: one with other samples, or with another k."""
    problem, settings = replace(problem, polishing=True), problem.settings
    if not _has_many_samples(problem) or not goal.counts_samples:
        return meet_criterion(problem, goal.criterion, rough.point, clock, rough.duals)
    # A sample that breaks no limit plays no part in such a criterion, so work on the worst alone.
    allowed, is_working = goal.samples - goal.k, np.zeros(goal.samples, dtype=bool)
    result, latest = None, rough
    while True:
        scores = _least_margins(problem.case, latest.point, rough.assessment.deviations)
        if result is not None and not (scores[~is_working] < 0).any():
            return result
        if clock.expired:
            return LoopResult(None, latest, Termination.of_expired(clock))
        order = np.argsort(scores, kind="stable")
        wanted = settings.working_set_factor * max(allowed + settings.working_set_spare, (scores < 0).sum())
        is_working[order[: int(wanted)]] = True
        if is_working.sum() > goal.samples // 2:
            return meet_criterion(problem, goal.criterion, latest.point, clock, latest.duals)
        rows, weights = _with_stand_ins(problem, is_working)
        log.info("Going on with the worst %d of %d samples", is_working.sum(), goal.samples)
        part = replace(goal, k=len(rows) - allowed, samples=len(rows))
        subset = problem.on(problem.case.injections.take(rows, weights))
        result = meet_criterion(subset, part.criterion, latest.point, clock.part(0.8), latest.duals)
        if result.best is None:
            return result
        latest = result.best
        is_working[rows[~(latest.flows.margins >= -TOLERANCE).all(axis=0)]] = True


def _has_many_samples(problem: DispatchProblem) -> bool:
    settings, controls, count = problem.settings, problem.case.controls, len(problem.case.injections)
    if controls.follows_voltage and count >= settings.many_samples // 4:
        return count >= settings.many_samples or count * len(controls.plants) >= settings.many_curve_values
    return count >= settings.many_samples


def _on_random_samples(problem: DispatchProblem, goal: Goal, start: Point, clock: Clock) -> Iterate | None:
    """Come near to the answer on a random part of the samples, whose mean cost is unbiased."""
    count = min(problem.settings.few_samples, goal.samples // 4)
    log.info("Starting on %d of the samples", count)
    rows = np.random.default_rng(problem.engine.seed).choice(goal.samples, count, replace=False)
    few, thinned = problem.on(problem.case.injections.take(rows)), goal.thinned(count)
    criterion = Individual(thinned.k, count) if goal.counts_samples else thinned.criterion
    if problem.has_exact_model:
        flows = scenario_flows(few.case, start)
        return run_loop(few, criterion, flows, clock, most_rounds=problem.settings.rough_rounds).last
    rough = replace(problem.settings, tolerance=problem.settings.tolerance_when_large)
    result = search_rules(replace(few, settings=rough), criterion, start, clock)
    return result.best or result.last


def _with_stand_ins(problem: DispatchProblem, is_working: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The samples to work on, and their weights in the expected cost.

    The worst samples alone would bias that cost. So a systematic sample of the others joins them, evenly
    spaced by their net injection, each with the weight of all that it stands for.
    """
    if not problem.minimises_expected_cost:
        return np.flatnonzero(is_working), None
    injections = problem.case.injections
    order = np.argsort(injections.values @ injections.to_nodes.real.sum(axis=0), kind="stable")
    others = order[~is_working[order]]
    count = min(problem.settings.few_samples, len(others) // 4)
    weights = is_working.astype(float)
    weights[others[((np.arange(count) + 0.5) * len(others) / count).astype(int)]] = len(others) / count
    return np.flatnonzero(weights), weights[weights > 0]


def _least_margins(case: Case, point: Point, deviations: np.ndarray) -> np.ndarray:
    """(S,) each sample's least margin in deviations: negative just where it breaks a limit."""
    unit, scores = np.where(deviations > 0, deviations, 1e-12)[:, None], np.full(len(case.injections), np.inf)
    for operating, run in case:
        for columns, _, solved in solved_blocks(case, point, operating):
            least = ((operating.limits.margins(solved) + TOLERANCE) / unit[run]).min(axis=0, initial=np.inf)
            scores[columns] = np.minimum(scores[columns], np.where(solved.states.converged, least, -np.inf))
    return scores
