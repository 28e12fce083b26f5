"""Search with several tuned rules, so that adding a rule that may do nothing never raises the cost.

The problem is not convex. So each rule is left out in turn, and the search with all of them goes on from the
best of those answers, which it keeps unless it finds a cheaper one.
"""

import logging
from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import with_controls
from gridro.grid.flows import Point, solve_base_case
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.loop import LoopResult, run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.stages import meet_criterion, or_cheaper
from gridro.opf.dispatch.search.starts import carried_over, first_point, first_safe_point

log = logging.getLogger("gridro")

Names = tuple[str, ...]
Searches = dict[Names, tuple[DispatchProblem, LoopResult]]


def search_rules(
    problem: DispatchProblem, criterion: Criterion, start: Point, clock: Clock, done: Searches | None = None
) -> LoopResult:
    """`done` holds the searches with fewer rules, so that none is made twice."""
    done = {} if done is None else done
    fewer = []
    for names in _with_one_left_out(problem):
        if names not in done and not clock.expired:
            log.info("Trying %s", ", ".join(names))
            smaller = DispatchProblem.of(with_controls(problem.case, names), problem.engine, problem.settings)
            part = clock.part(0.4)
            done[names] = smaller, search_rules(smaller, criterion, first_point(smaller, part), part, done)
        if names in done and (best := done[names][1].best) is not None:
            fewer.append((done[names][0], best))
    if not fewer:
        return meet_criterion(problem, criterion, first_safe_point(problem, criterion, start, clock), clock)

    smaller, best = min(fewer, key=lambda pair: pair[1].cost)
    alike = _with_rule_added(problem, smaller, best, _imitating(problem, best))
    incumbent = run_loop(problem, criterion, scenario_flows(problem.case, alike), clock, most_rounds=1).best
    active = _with_rule_added(problem, smaller, best, problem.case.controls.stacked("start"))
    result = meet_criterion(problem, criterion, first_safe_point(problem, criterion, active, clock), clock)
    result = or_cheaper(result, incumbent)
    if clock.expired or (
        result.best is not None and result.best.cost <= best.cost + problem.worthwhile(best.cost)
    ):
        return result
    # A curve that replaces a Q setpoint cannot simply do nothing, so go on from its nearest likeness.
    return or_cheaper(meet_criterion(problem, criterion, alike, clock), result.best)


def _with_one_left_out(problem: DispatchProblem) -> list[Names]:
    rules = problem.case.controls.rules
    tuned = [rule for rule in rules if len(rule.parameters)]
    if len(tuned) < 2:
        return []
    if len(tuned) > problem.settings.most_rules_left_out:
        tuned = tuned[-1:]
    return [tuple(rule.name for rule in rules if rule is not left_out) for left_out in tuned]


def _with_rule_added(
    problem: DispatchProblem, smaller: DispatchProblem, best: Iterate, added: np.ndarray
) -> Point:
    """The answer of a search with fewer rules. The rule that it lacked takes its parameters from `added`."""
    parameters = added.copy()
    found = {rule.name: best.point.setpoints.parameters[run] for rule, run in smaller.case.controls}
    for rule, run in problem.case.controls:
        parameters[run] = found.get(rule.name, parameters[run])
    setpoints = replace(carried_over(problem, best.point.setpoints), parameters=parameters)
    return solve_base_case(problem.case, setpoints, best.point.voltage)


def _imitating(problem: DispatchProblem, best: Iterate) -> np.ndarray:
    """Parameters with which the rules change the least, in the sample that binds the most costly limit."""
    controls, found = problem.case.controls, best.assessment
    parameters, sample = controls.stacked("neutral").copy(), found.kept[0]
    if len(best.duals):
        limit = np.argmax(best.duals * found.deviations)
        sample = found.kept[np.argmin(np.abs(best.flows.margins[limit, found.kept] - found.quantiles[limit]))]
    vm = np.abs(best.flows.states[0].states.voltage[controls.plants.node, sample])
    for rule, run in controls.plant_rules:
        parameters[run] = rule.imitating(best.point.power[controls.plants.units].imag, vm)
    return parameters
