"""A search in which generators may saturate, from setpoints with which they seldom do.

At the optimum for the mean, many generators sit on a Q limit. Each then saturates in half the samples, where
its voltage setpoint has no gradient, and steps from there are poor. Keeping the Q ranges as chance
constraints is a smooth problem. A few rounds of it give a far better start, even where it has no solution.
"""

import logging

import numpy as np

from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import with_q_limits_kept
from gridro.grid.flows import Point, solve_base_case
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.loop import LoopResult, run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search import working_set
from gridro.opf.dispatch.search.stages import or_cheaper
from gridro.opf.goal import Goal

log = logging.getLogger("gridro")

_ROUNDS = 3  # two steps: the first makes room, and the second mends what that broke
# Where all limits must hold at once, about so many break in different samples, so each gets that part.
_APART = 8
_BISECTIONS = 5  # of the way back to the cheaper start, which leaves 3% of it


def search_saturating(problem: DispatchProblem, goal: Goal, start: Point, clock: Clock) -> LoopResult:
    """`working_set.search`, with a start of its own where generators may saturate."""
    roomy = _with_room_in_q(problem, goal, start, clock.part(0.4))
    if roomy is None:
        return working_set.search(problem, goal, start, clock)
    safe = _cheapest_safe_between(problem, goal, roomy, start, clock.part(0.3))
    if safe is None:
        return working_set.search(problem, goal, roomy, clock)
    return or_cheaper(working_set.refine(problem, goal, safe, clock), safe)


def _with_room_in_q(problem: DispatchProblem, goal: Goal, start: Point, clock: Clock) -> Point | None:
    case = problem.case
    if not case.operation.enforce_q_limits or goal.samples == 1 or not problem.decisions.chosen.any():
        return None
    smooth = DispatchProblem.of(with_q_limits_kept(case.with_outages(())), problem.engine, problem.settings)
    if not smooth.has_exact_model or len(smooth.case.limits) == len(case.intact.limits):
        return None
    log.info("Starting with the generators' Q ranges as limits")
    count = min(problem.settings.few_samples, goal.samples)
    rows = np.random.default_rng(problem.engine.seed).choice(goal.samples, count, replace=False)
    smooth, allowed = smooth.on(case.injections.take(rows)), count - goal.thinned(count).k
    criterion = Individual(count - allowed // (_APART if goal.criterion.at_once else 1), count)
    flows = scenario_flows(smooth.case, solve_base_case(smooth.case, start.setpoints, start.voltage))
    last = run_loop(smooth, criterion, flows, clock, until_safe=True, most_rounds=_ROUNDS).last
    if last is None:
        return None
    point = solve_base_case(case, last.point.setpoints, last.point.voltage)
    return point if point.converged else None


def _cheapest_safe_between(
    problem: DispatchProblem, goal: Goal, roomy: Point, cheap: Point, clock: Clock
) -> Iterate | None:
    """By bisection. None if the roomy end is not safe itself."""
    decisions, case = problem.decisions, problem.case
    origin = decisions.vector(roomy.setpoints)
    way = decisions.vector(cheap.setpoints) - origin

    def safe_at(part: float) -> Iterate | None:
        point = solve_base_case(case, decisions.setpoints(origin + part * way), roomy.voltage)
        return run_loop(problem, goal.criterion, scenario_flows(case, point), clock, most_rounds=1).best

    best, safe, unsafe = safe_at(0.0), 0.0, 1.0
    for _ in range(_BISECTIONS):
        if best is None or clock.expired:
            break
        part = (safe + unsafe) / 2
        if found := safe_at(part):
            best, safe = found, part
        else:
            unsafe = part
    return best
