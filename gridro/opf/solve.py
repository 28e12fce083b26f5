"""The dispatch model: choose setpoints now, so that the limits hold when the loads come."""

import logging
from dataclasses import replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.grid.case import Case
from gridro.grid.flows import Point, solve_base_case
from gridro.notes import warning
from gridro.opf.decisions import Decisions, decisions_of
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.loop import LoopResult
from gridro.opf.dispatch.problem import DispatchProblem, base_case_is_exact
from gridro.opf.dispatch.search.screening import missing_at_the_mean
from gridro.opf.dispatch.search.security import SecureResult, narrowed, refine, search
from gridro.opf.dispatch.search.starts import UnboundedCost, first_point
from gridro.opf.engine import Engine
from gridro.opf.explain.diagnosis import cut_short, diagnose_base_case, diagnose_samples, fixed_voltage_clash
from gridro.opf.explain.hints import tested_hints
from gridro.opf.explain.last_qcqp import relax_last_qcqp
from gridro.opf.explain.prices import with_final_duals
from gridro.opf.goal import Goal, at_the_mean
from gridro.opf.model.limit_rows import for_proofs
from gridro.opf.model.ties import shared_evenly, with_plants_valued
from gridro.opf.nominal.solve import in_outages, message_at_the_mean, plain_opf, secure_opf, with_bound
from gridro.opf.nominal.stacking import can_stack
from gridro.opf.outcome import UNBOUNDED, Outcome, stopped_early
from gridro.qcqp.relaxation import relax

log = logging.getLogger("gridro")

_REPORT_SECONDS = 20.0  # for the last QCQP's relaxation, which changes no setpoint
_HINT_SECONDS = 20.0
# A limit binds if its quantile is within so many deviations of zero: with no dual, and with one.
_BINDS, _BINDS_WITH_DUAL = 0.02, 0.3
_POLISHES = 3  # each leaves a small part of the margin that the one before left
_INTACT = 0.4  # of the time, for the plain OPF that goes before one with outages


def dispatch(case: Case, goal: Goal, engine: Engine, clock: Clock, with_relaxation: bool = True) -> Outcome:
    """Meet the goal at the least cost, or say what is in the way.

    The relaxation of a dispatch on samples only reports on it, and `with_relaxation` can leave that out.
    Its shadow prices are then those of its last step.
    """
    decisions = decisions_of(case)
    outcome = fixed_voltage_clash(case, decisions)
    if outcome is None:
        if goal.is_nominal:
            outcome = _at_the_mean(case, decisions, goal, engine, clock)
        else:
            outcome = _on_the_samples(case, goal, engine, clock, with_relaxation)
    notes = [*decisions.notes, *outcome.notes]
    if outcome.status == "infeasible":
        notes = [*tested_hints(case, goal, outcome, engine, clock.part(0.9, _HINT_SECONDS)), *notes]
    if outcome.relaxation.kind == "soc":
        advice = "Raise the time limit" if engine.master == "sdp" else "Use --master sdp"
        notes.append(
            warning(
                "The SDP would take too long here, so the bound is that of the weaker SOC relaxation. "
                f"{advice} to wait for the SDP."
            )
        )
    return replace(outcome, notes=tuple(notes))


def safe_outcome(case: Case, goal: Goal, result: LoopResult) -> Outcome:
    """The outcome of a search that found a safe iterate."""
    best, notes = result.best, []
    assert best is not None
    if reason := stopped_early(result.termination):
        notes.append(warning(f"{reason}, so these are the cheapest safe setpoints found by then."))
    if result.termination == Termination.NOTHING_TO_DECIDE:
        subject = "in this network can be controlled, so the network's own values"
        if case.controls.rules and case.operation.controls:
            subject = "is left to decide, so the fixed rules"
        notes.append(f"Nothing {subject} were checked.")
    setpoints = shared_evenly(case, decisions_of(case), best.point.setpoints)
    return Outcome(
        "feasible",
        f"By AC power flow, {goal.criterion.promise()}{in_outages(case)}.",
        result.termination,
        solve_base_case(case, setpoints, best.point.voltage),
        binding=_binding(best),
        duals=best.duals,
        notes=tuple(notes),
    )


def unsafe_outcome(
    problem: DispatchProblem, goal: Goal, start: Point, result: LoopResult, clock: Clock
) -> Outcome:
    """The outcome of a search from `start` that found no safe iterate."""
    closest, whole = start if result.last is None else result.last.point, problem.case
    if isinstance(result, SecureResult):
        problem = narrowed(problem, result.working)
    if stopped_early(result.termination):
        return cut_short(problem, goal, closest, result.termination, whole)
    return diagnose_samples(problem, goal, closest, result.termination, clock, whole)


def _at_the_mean(case: Case, decisions: Decisions, goal: Goal, engine: Engine, clock: Clock) -> Outcome:
    """Where the QCQP is not the whole problem, the mean is one sample in which every limit must hold."""
    bounds = []
    if case.operation.controls is None and base_case_is_exact(case, decisions):
        if not case.outages:
            return plain_opf(case, engine, clock)
        alone = case.with_outages(())
        intact = plain_opf(alone, engine, clock.part(_INTACT))
        if intact.point is None:
            return intact
        if can_stack(case, decisions):
            return secure_opf(case, intact, engine, clock)
        if missing_at_the_mean(case, intact.point, alone, clock) == []:
            return replace(intact, message=message_at_the_mean(case, intact.relaxation.gap))
        bounds.append(intact.relaxation)
    outcome = _on_the_samples(case.on(case.injections.at_mean), at_the_mean(goal), engine, clock, False)
    return outcome if outcome.point is None else with_bound(case, outcome, bounds)


def _on_the_samples(case: Case, goal: Goal, engine: Engine, clock: Clock, with_relaxation: bool) -> Outcome:
    problem = DispatchProblem.of(with_plants_valued(case), engine)
    with_prices = with_relaxation or goal.samples == 1
    intact = narrowed(problem, problem.case.with_outages(())) if case.outages else problem
    try:
        start = first_point(intact, clock.part(0.3))
    except UnboundedCost:
        return UNBOUNDED
    if not start.converged:
        model = intact.model
        relaxed = relax(for_proofs(model, model.balanced, with_angle_cuts=False), engine.solver, clock)
        return diagnose_base_case(model, relaxed, engine, clock)
    result = search(problem, goal, start, clock)
    if goal.samples == 1:
        result = _polished(problem, goal, result, clock)
    if result.best is None:
        return unsafe_outcome(problem, goal, start, result, clock)
    priced = with_final_duals(problem, result.best, clock.part(0.5)) if with_prices else result.best
    outcome = safe_outcome(case, goal, replace(result, best=priced))
    is_one_qcqp = problem.has_exact_model and problem.case is case and not case.outages
    if with_relaxation and is_one_qcqp and not clock.expired:
        log.info("Solving the relaxation of the last QCQP")
        last = relax_last_qcqp(problem, result.best, clock.part(0.8, _REPORT_SECONDS))
        outcome = replace(outcome, relaxation=last.summary, last_qcqp=last)
    return outcome


def _polished(problem: DispatchProblem, goal: Goal, result: LoopResult, clock: Clock) -> LoopResult:
    """The loop ends by aiming inside the limits. With one sample, it costs little to win that margin back."""
    for _ in range(_POLISHES):
        if result.best is None or result.termination != Termination.CONVERGED:
            break
        again = refine(problem, goal, result.best, clock.part(0.5))
        if again.best is None or again.best.cost > result.best.cost - problem.worthwhile(result.best.cost):
            break
        result = replace(result, best=again.best)
    return result


def _binding(iterate: Iterate) -> np.ndarray:
    """The most costly first."""
    quantiles, deviations, duals = iterate.assessment.quantiles, iterate.assessment.deviations, iterate.duals
    within = np.where(duals > 0, _BINDS_WITH_DUAL, _BINDS) * deviations + 1e-6
    binds = np.flatnonzero(quantiles < within)
    return binds[np.lexsort((quantiles[binds], -(duals * deviations)[binds]))]
