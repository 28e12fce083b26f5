"""The outcome of a plain OPF, with or without outages: its point, its bound and its prices."""

from dataclasses import replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import base_margins
from gridro.grid.case import Case, with_q_limits_kept
from gridro.grid.flows import solve_base_case
from gridro.notes import warning
from gridro.opf.engine import Engine
from gridro.opf.explain.diagnosis import diagnose_base_case
from gridro.opf.model.formulation import formulate
from gridro.opf.model.limit_rows import with_limits
from gridro.opf.model.ties import shared_evenly, with_plants_valued
from gridro.opf.nominal.optimum import LocalOptimum, is_unbounded, optimal_flow
from gridro.opf.nominal.preventive import relaxable, secure_optimum
from gridro.opf.outcome import UNBOUNDED, LastQCQP, Outcome, Relaxation, binding_in_base_case, stopped_early
from gridro.qcqp.problem import FEASIBILITY, GAP, relative_gap
from gridro.qcqp.solve import check_point

# The relaxation with outages only sharpens a bound that is already known.
_OUTAGE_BOUND_SECONDS = 15.0
_NO_OPTIMUM = "Warning: IPOPT reached no optimum from any start, so cheaper setpoints may exist."


def plain_opf(case: Case, engine: Engine, clock: Clock) -> Outcome:
    """For a case with no outages, whose QCQP is exact."""
    # At the mean, a generator that would saturate can as well lower its voltage setpoint.
    limited = with_q_limits_kept(case) if case.operation.enforce_q_limits else case
    model, valued = formulate(limited), with_plants_valued(limited)
    found, relaxed = optimal_flow(model, model if valued is limited else formulate(valued), engine, clock)
    if found is None:
        if is_unbounded(model, relaxed, engine, clock):
            return UNBOUNDED
        return diagnose_base_case(model, relaxed, engine, clock)
    setpoints = shared_evenly(limited, model.decisions, found.point.setpoints)
    point = solve_base_case(limited, setpoints, found.point.voltage)
    with_rows = with_limits(model, model.balanced)
    solution = check_point(with_rows.problem, point.voltage, model.auxiliaries(point), relaxed.bound)
    last = LastQCQP(model, with_rows, relaxed, solution)
    termination, notes = _ending(found, clock)
    return Outcome(
        "optimal" if solution.exact else "feasible",
        message_at_the_mean(case, solution.gap),
        termination,
        point,
        solution.bound,
        last.summary,
        binding_in_base_case(limited.limits.kind, base_margins(limited, point)),
        found.duals,
        found.prices,
        notes=notes,
        last_qcqp=last,
        case=limited if case.operation.enforce_q_limits else None,
    )


def secure_opf(case: Case, found: Outcome, working: Case, engine: Engine, clock: Clock) -> Outcome:
    """Add prices and a bound to the answer of a search at the mean, where `stacking.can_stack` allows.

    The QCQP has the `working` outages. Its optimum replaces the answer if it keeps the limits in them all.
    """
    assert found.point is not None
    guide = with_plants_valued(case).with_outages(working.outages)
    if optimum := secure_optimum(guide, found.point, engine, clock.part(0.5)):
        point = solve_base_case(case, optimum.point.setpoints, optimum.point.voltage)
        margins, duals = base_margins(case, point), np.zeros(len(case.limits))
        if point.converged and (margins >= -FEASIBILITY).all():
            duals[case.numbers_of(working)] = optimum.duals
            binding = binding_in_base_case(case.limits.kind, margins)
            binding = binding[np.isin(binding, case.numbers_of(working))]
            found = replace(found, point=point, binding=binding, duals=duals, prices=optimum.prices)
    relaxed = engine.relax(relaxable(working), clock, _OUTAGE_BOUND_SECONDS)
    return replace(found, relaxation=Relaxation(bound=relaxed.bound, kind=relaxed.kind))


def with_bound(case: Case, outcome: Outcome, relaxations: list[Relaxation]) -> Outcome:
    """A checked point, held against the best bound among relaxations with fewer outages."""
    assert outcome.point is not None
    cost = outcome.point.cost
    # A bound well above a feasible cost is wrong. One just above it is rounding.
    known = [
        (each.bound, each.kind)
        for each in relaxations
        if each.bound is not None and np.isfinite(each.bound) and relative_gap(each.bound, cost) <= 100 * GAP
    ]
    if not known:
        return replace(outcome, message=message_at_the_mean(case, None), relaxation=Relaxation())
    bound, kind = max(known, key=lambda pair: pair[0])
    gap = relative_gap(cost, bound, min(abs(cost), 1.0) or 1.0)
    return replace(
        outcome,
        status="optimal" if gap <= GAP else "feasible",
        message=message_at_the_mean(case, gap),
        lower_bound=min(bound, cost),
        relaxation=Relaxation(gap <= GAP, min(bound, cost), gap, kind),
    )


def message_at_the_mean(case: Case, gap: float | None) -> str:
    """`gap` is that to a lower bound, if one is known."""
    where = " at the mean of the samples" if case.injections.values.size else ""
    message = f"The setpoints keep every limit in an AC power flow{where}{in_outages(case)}."
    if gap is None:
        return f"{message} No bound on the cost is known."
    if gap > GAP:
        return f"{message} The cost is within {100 * gap:.3g}% of the least possible."
    return message


def in_outages(case: Case) -> str:
    """How to end a sentence on what holds."""
    count = len(case.outages)
    if count == 0:
        return ""
    return ", also in the outage" if count == 1 else f", also in each of the {count} outages"


def _ending(found: LocalOptimum, clock: Clock) -> tuple[Termination, tuple[str, ...]]:
    if clock.expired:
        termination = Termination.of_expired(clock)
        when = (
            "before IPOPT reached an optimum" if found.duals is None else "while the cost was being bounded"
        )
        return termination, (warning(f"{stopped_early(termination)} {when}."),)
    if found.duals is None:
        return Termination.SOLVER_FAILED, (warning(_NO_OPTIMUM),)
    return Termination.CONVERGED, ()
