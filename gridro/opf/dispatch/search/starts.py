"""The stages that choose where the loop begins."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import case_on, with_q_limits_kept
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.dispatch.loop import run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.state import SearchState
from gridro.opf.model.formulation import formulate
from gridro.opf.model.limit_rows import with_limits
from gridro.opf.nominal.optimum import first_start, least_violation, local_optimum
from gridro.qcqp.relaxation import relax

_UNBOUNDED_SECONDS = 5.0  # to find out whether a cost has no floor


class UnboundedCost(Exception):
    """Some controllable unit gains without end."""


def optimum_at_the_mean(state: SearchState, clock: Clock) -> SearchState:
    """The units' setpoints that are best for the mean, or else break its limits least. Rules stay neutral."""
    problem, case, engine = state.problem, state.problem.case.with_outages(()), state.problem.engine
    operation = replace(case.operation, controls=None, enforce_q_limits=False)
    model = formulate(case_on(case.grid, case.injections, operation))
    if found := local_optimum(model, first_start(model), engine, clock):
        point = found.point
    else:
        relaxed = relax(
            with_limits(model, model.balanced).problem, engine.solver, clock.part(0.5, _UNBOUNDED_SECONDS)
        )
        if relaxed.status == "unbounded":
            raise UnboundedCost
        point = least_violation(model, engine, clock) or state.latest.point
    setpoints = replace(point.setpoints, parameters=state.latest.point.setpoints.parameters)
    return state.moved_to(state.trial(problem.decisions.vector(setpoints), clock))


def q_ranges_as_limits(state: SearchState, clock: Clock) -> SearchState:
    """Where generators may saturate, move to setpoints with which they seldom do.

    At the optimum for the mean, many sit on a Q limit. Each then saturates in half the samples, where its
    voltage setpoint has no gradient. Keeping the Q ranges as chance constraints is a smooth problem, and a
    few rounds of it give a far better start, even where it has no solution.
    """
    problem, criterion, settings = state.problem, state.criterion, state.problem.settings
    case, count = with_q_limits_kept(problem.case.with_outages(())), len(problem.case.injections)
    smooth = DispatchProblem.of(
        case, problem.engine, replace(settings, most_rounds=settings.search.smooth_rounds)
    )
    allowed = (count - criterion.k) // (settings.search.limits_apart if criterion.at_once else 1)
    flows = scenario_flows(case, smooth.point(state.vector(state.latest), state.latest.point))
    last = run_loop(
        smooth, assess(smooth, Individual(count - allowed, count), flows, clock), clock, until_safe=True
    ).last
    return state.moved_to(state.trial(state.vector(last), clock))


def safe_start(state: SearchState, clock: Clock) -> SearchState:
    """Put all tuned rules to work, until the limits that they mend just pass."""
    return state.moved_to(_just_safe(state, state.problem.free, clock))


def each_rule_alone(state: SearchState, clock: Clock) -> SearchState:
    """The problem is not convex, so adding a rule could raise the cost. This prevents that."""
    found = state
    for others in held_for_each_rule(state):
        if not clock.expired:
            free = state.problem.free & ~others
            found = found.descended(_just_safe(state, free, clock), clock, free)
    return found


def held_for_each_rule(state: SearchState) -> list[np.ndarray]:
    """For each rule with free parameters, a (d,) mask of the parameters of all other rules."""
    masks, parameters = [], state.problem.decisions.parameters
    for _, run in state.problem.case.controls:
        if state.problem.free[parameters][run].any():
            masks.append(np.arange(parameters.stop) >= parameters.start)
            masks[-1][parameters][run] = False
    return masks


def with_parameters(state: SearchState, vector: np.ndarray, field: str, which: np.ndarray) -> np.ndarray:
    """The vector, with the parameters in the (d,) mask at one field of `Parameters`, such as "strictest"."""
    parameters, values = state.problem.decisions.parameters, vector.copy()
    values[parameters] = state.problem.case.controls.stacked(field)
    return np.where(which, values, vector)


def _just_safe(state: SearchState, free: np.ndarray, clock: Clock) -> Iterate:
    """Go from the rules' start towards their strictest parameters, by Brent's method.

    For caps that ends at the largest safe equal cap. A cap above the samples that bind has no gradient, so a
    descent that began there would not see it.
    """
    settings, scale, now = (
        state.problem.settings.search,
        state.problem.case.limits.scale,
        state.vector(state.latest),
    )
    neutral, start, strictest = (
        with_parameters(state, now, field, free) for field in ("neutral", "start", "strictest")
    )
    origin = now.copy()
    for others in held_for_each_rule(state):
        if np.array_equal(now[~others], neutral[~others]):  # a rule that is tuned already stays as it is
            origin[~others] = start[~others]
    way = np.where(strictest != start, strictest - origin, 0.0)

    @cache
    def trial(part: float) -> Iterate:
        if part == 0 and np.array_equal(origin, now):
            return state.latest
        return state.trial(origin + part * way, clock, confirm=False)

    def margins(part: float) -> np.ndarray:
        found = trial(part).assessment
        return found.quantiles / scale if found.unsolved == 0 else -np.ones(len(scale))

    part, broken = 0.0, margins(0.0) < -TOLERANCE
    if broken.any() and way.any() and not clock.expired:
        # The strictest end may break other limits, such as those that the plants' power relieves.
        eased = broken & (margins(0.5) > margins(0.0))
        far = 0.5 if eased.any() and (margins(0.5)[eased] > 0).all() else 1.0
        if (mended := broken & (margins(far) > 0)).any():
            aim = settings.start_precision * margins(far)[mended].min()

            def room(part: float) -> float:
                return 0.0 if clock.expired else float(margins(part)[mended].min() - aim)

            part = brentq(
                room, 0.0, far, xtol=settings.start_precision, maxiter=settings.start_steps, disp=False
            )
    if trial(part) is state.latest:
        return state.latest
    return assess(state.problem, state.criterion, trial(part).flows, clock)
