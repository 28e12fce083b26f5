"""The dispatch model: choose setpoints now, so that the limits hold when the loads come."""

import logging
from dataclasses import replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import base_margins
from gridro.grid.case import Case, Objective
from gridro.grid.flows import Point, solve_base_case
from gridro.notes import warning
from gridro.opf.decisions import Decisions, decisions_of
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.stages import Found, Start, search
from gridro.opf.dispatch.search.starts import UnboundedCost
from gridro.opf.engine import Engine
from gridro.opf.explain.diagnosis import diagnose, diagnose_base_case, fixed_voltage_clash, is_ruled_out
from gridro.opf.explain.hints import tested_hints
from gridro.opf.explain.last_qcqp import is_one_qcqp, relax_last_qcqp
from gridro.opf.explain.prices import with_final_duals
from gridro.opf.goal import Goal, at_the_mean
from gridro.opf.model.formulation import base_case_is_exact, formulate
from gridro.opf.model.limit_rows import for_proofs
from gridro.opf.model.ties import shared_evenly, with_plants_valued
from gridro.opf.nominal.solve import in_outages, message_at_the_mean, plain_opf, secure_opf, with_bound
from gridro.opf.nominal.stacking import can_stack
from gridro.opf.outcome import UNBOUNDED, Outcome, stopped_early
from gridro.qcqp.problem import FEASIBILITY
from gridro.qcqp.relaxation import relax

log = logging.getLogger("gridro")

_REPORT_SECONDS = 20.0  # for the last QCQP's relaxation, which changes no setpoint
_HINT_SECONDS = 20.0
# A limit binds if its quantile is within so many deviations of zero: with no dual, and with one.
_BINDS, _BINDS_WITH_DUAL = 0.02, 0.3
_INTACT = 0.4  # of the time, for the plain OPF that goes before one with outages


def dispatch(case: Case, goal: Goal, engine: Engine, clock: Clock, with_relaxation: bool = True) -> Outcome:
    """Meet the goal at the least cost, or say what is in the way.

    The relaxation of a dispatch on samples only reports on it, and `with_relaxation` can leave that out.
    """
    if engine.master != "auto":
        case.grid.require_balanced(f"--master {engine.master}")
    decisions = decisions_of(case)
    outcome = fixed_voltage_clash(case, decisions)
    try:
        if outcome is None and goal.is_nominal:
            outcome = _at_the_mean(case, decisions, goal, engine, clock)
        elif outcome is None:
            outcome = _on_the_samples(case, goal, engine, clock, with_relaxation)
    except UnboundedCost:
        outcome = UNBOUNDED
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


def safe_outcome(case: Case, found: Found, best: Iterate) -> Outcome:
    """The outcome of a search that found a safe iterate. `best` is that one, perhaps with better duals."""
    working, notes = found.working, []
    if reason := stopped_early(found.termination):
        notes.append(warning(f"{reason}, so these are the cheapest safe setpoints found by then."))
    if found.termination == Termination.SOLVER_FAILED:
        notes.append(warning("A solver failed in the search, so cheaper safe setpoints may exist."))
    if found.termination == Termination.NOTHING_TO_DECIDE:
        subject = "in this network can be controlled, so the network's own values"
        if case.controls.rules and case.operation.controls:
            subject = "is left to decide, so the fixed rules"
        notes.append(f"Nothing {subject} were checked.")
    return Outcome(
        "feasible",
        f"By AC power flow, {working.goal.criterion.promise()}{in_outages(case)}.",
        found.termination,
        final_point(case, working.whole.decisions, best.point),
        binding=working.limits[_binding(best)],
        duals=working.of_all_limits(best.duals),
        notes=tuple(notes),
    )


def final_point(case: Case, decisions: Decisions, point: Point) -> Point:
    """The same power flow at the case's own costs, with alike units at one node sharing their total."""
    return solve_base_case(case, shared_evenly(case, decisions, point.setpoints), point.voltage)


def _at_the_mean(case: Case, decisions: Decisions, goal: Goal, engine: Engine, clock: Clock) -> Outcome:
    """Where the QCQP is not the whole problem, the mean is one sample in which every limit must hold."""
    at_mean, bounds, start = case.on(case.injections.at_mean), [], None
    is_exact = case.operation.objective is Objective.AT_THE_MEAN and base_case_is_exact(case, decisions)
    if is_exact:
        intact = plain_opf(case.with_outages(()), engine, clock.part(_INTACT if case.outages else 1.0))
        if not case.outages or (intact.point is None and not stopped_early(intact.termination)):
            return intact
        if intact.point is not None:
            if (base_margins(case, intact.point) >= -FEASIBILITY).all():
                return replace(intact, message=message_at_the_mean(case, intact.relaxation.gap))
            bounds, start = [intact.relaxation], Start(intact.point, np.zeros(len(case.limits)))
    problem = DispatchProblem.of(with_plants_valued(at_mean), engine)
    found = search(problem, at_the_mean(goal), clock, start, is_ruled_out)
    outcome = _outcome(at_mean, found, clock)
    if outcome.point is None:
        return outcome
    if is_exact and can_stack(case, decisions):
        outcome = secure_opf(at_mean, outcome, at_mean.with_outages(found.working.outages), engine, clock)
    return with_bound(case, outcome, [*bounds, outcome.relaxation])


def _on_the_samples(case: Case, goal: Goal, engine: Engine, clock: Clock, with_relaxation: bool) -> Outcome:
    problem = DispatchProblem.of(with_plants_valued(case), engine)
    found = search(problem, goal, clock, None, is_ruled_out)
    outcome = _outcome(case, found, clock)
    if not (with_relaxation and found.is_safe) or clock.expired:
        return outcome
    if problem.case is not case or not is_one_qcqp(case, problem.decisions):
        return outcome
    log.info("Solving the relaxation of the last QCQP")
    last = relax_last_qcqp(found.state.problem, found.state.best, clock.part(0.8, _REPORT_SECONDS))
    return replace(outcome, relaxation=last.summary, last_qcqp=last)


def _outcome(case: Case, found: Found, clock: Clock) -> Outcome:
    state, engine = found.state, found.state.problem.engine
    if found.is_safe:
        return safe_outcome(case, found, with_final_duals(state.problem, state.best, clock.part(0.5)))
    has_qcqp = case.grid.phases is None
    if state.best.point.converged or found.is_ruled_out or stopped_early(found.termination) or not has_qcqp:
        return diagnose(found, clock)
    model = formulate(case.with_outages(()))
    relaxed = relax(for_proofs(model, model.balanced, with_angle_cuts=False), engine.solver, clock)
    return diagnose_base_case(model, relaxed, engine, clock)


def _binding(iterate: Iterate) -> np.ndarray:
    """The most costly first."""
    quantiles, deviations, duals = iterate.assessment.quantiles, iterate.assessment.deviations, iterate.duals
    within = np.where(duals > 0, _BINDS_WITH_DUAL, _BINDS) * deviations + 1e-6
    binds = np.flatnonzero(quantiles < within)
    return binds[np.lexsort((quantiles[binds], -(duals * deviations)[binds]))]
