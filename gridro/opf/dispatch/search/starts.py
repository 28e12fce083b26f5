"""Where a dispatch begins."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case, case_on
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.setpoints import Setpoints
from gridro.opf.dispatch.assessment import assess
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.model.formulation import Formulation, formulate
from gridro.opf.model.limit_rows import with_limits
from gridro.opf.nominal.optimum import first_start, least_violation, local_optimum, own_point
from gridro.qcqp.relaxation import relax

_UNBOUNDED_SECONDS = 5.0  # to find out whether a cost has no floor
_INSIDE = 2e-3  # how sharp the first safe point is, as a part of the way and of the room at its end


class UnboundedCost(Exception):
    """Some controllable unit gains without end."""


def first_point(problem: DispatchProblem, clock: Clock) -> Point:
    """The best setpoints for the mean, or else those that break its limits least. It may not converge."""
    case, decisions = problem.case, problem.decisions
    has_setpoints = decisions.chosen[: decisions.parameters.start].any()
    if problem.has_exact_model:
        if not has_setpoints and (own := own_point(problem.model)).converged:
            return own
        return _best_for_the_mean(problem, problem.model, clock)
    # The rules' parameters are left to the samples. The other setpoints are chosen as if there were shares.
    setpoints, guess = decisions.setpoints(decisions.vector(case.own_setpoints())), None
    if has_setpoints:
        plain = _best_for_the_mean(problem, formulate(_with_default_operation(case)), clock)
        if plain.converged:
            setpoints, guess = carried_over(problem, plain.setpoints), plain.voltage
    return solve_base_case(case, replace(setpoints, parameters=case.controls.stacked("start")), guess)


def carried_over(problem: DispatchProblem, setpoints: Setpoints) -> Setpoints:
    """Setpoints from under other rules, with those that are no choice here back at their own values."""
    decisions, neutral = problem.decisions, problem.case.controls.stacked("neutral")
    return decisions.setpoints(decisions.vector(replace(setpoints, parameters=neutral)))


def first_safe_point(problem: DispatchProblem, criterion: Criterion, start: Point, clock: Clock) -> Point:
    """Go from `start` towards the strictest parameters, until the limits that this mends just pass.

    For caps that is the largest safe equal cap. A cap above the samples that bind has no gradient, so a
    search that began there would not see it.
    """
    case, count, origin = problem.case, len(problem.case.limits), start.setpoints.parameters
    strictest = case.controls.stacked("strictest")
    way = np.where(strictest != case.controls.stacked("start"), strictest - origin, 0.0)
    if problem.has_exact_model or not way.any():
        return start

    @cache
    def trial(part: float) -> tuple[Point, np.ndarray]:
        """The point, and each limit's quantile as a part of its scale."""
        point = solve_base_case(case, replace(start.setpoints, parameters=origin + part * way), start.voltage)
        flows, no_sums = scenario_flows(case, point), np.zeros((0, count))
        found = assess(problem, criterion, flows, np.zeros(count), no_sums, clock, confirm=False)
        if found is None or len(found.kept) < criterion.k or not point.converged:
            return point, np.full(count, -1.0)
        return point, found.quantiles / case.limits.scale

    if (trial(0.0)[1] >= -TOLERANCE).all():
        return start
    # The strictest end may break other limits, such as those that the plants' power relieves.
    far = 0.5
    mended = (trial(0.0)[1] < -TOLERANCE) & (trial(far)[1] > trial(0.0)[1])
    if trial(far)[1][mended].min(initial=np.inf) < 0 or not mended.any():
        far = 1.0
        mended = (trial(0.0)[1] < -TOLERANCE) & (trial(far)[1] > 0)
    if not mended.any() or clock.expired:
        return start
    aim, steps = _INSIDE * trial(far)[1][mended].min(), problem.settings.trust_region.start_steps

    def room(part: float) -> float:
        return float(trial(part)[1][mended].min() - aim)

    part = brentq(room, 0.0, far, xtol=_INSIDE, maxiter=steps, disp=False)
    return trial(part)[0]


def _with_default_operation(case: Case) -> Case:
    return case_on(case.grid, case.injections, replace(case.operation, controls=None, enforce_q_limits=False))


def _best_for_the_mean(problem: DispatchProblem, model: Formulation, clock: Clock) -> Point:
    engine = problem.engine
    if not model.decisions.chosen.any():
        return own_point(model)
    if found := local_optimum(model, first_start(model), engine, clock):
        return found.point
    limited = with_limits(model, model.balanced)
    if relax(limited.problem, engine.solver, clock.part(0.5, _UNBOUNDED_SECONDS)).status == "unbounded":
        raise UnboundedCost
    return least_violation(model, engine, clock) or own_point(model)
