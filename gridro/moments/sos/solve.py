"""Distributionally robust polynomial optimisation by Algorithm 4.4 of Nie, Yang, Zhong and Zhou."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gridro.checks import check_whole
from gridro.clock import time_budget
from gridro.errors import InputError
from gridro.moments.distribution import Distribution, tidy
from gridro.moments.engine import Engine
from gridro.moments.polynomial import affine, evaluate, monomials, positions
from gridro.moments.sos.candidates import Candidate, examine, falls_for_ever, local_search
from gridro.moments.sos.localizing import CHEAP_SIDE, fits, require_fit
from gridro.moments.sos.problem import DroProblem, Frame, read_problem, rescaled
from gridro.moments.sos.relaxations import (
    TOLERANCE,
    Relaxed,
    distribution_of,
    least_expectation,
    no_decisions,
    proved_value,
    relax,
    require_distribution,
)
from gridro.moments.sos.support import enclosing_frame
from gridro.qcqp.conic import check_solver

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "failed"]
_EXTRA_ORDERS = 3
_LIFTS = (0, 1, 1, 2, 2)  # what each round adds to d₁ when the optimality check fails


@dataclass(frozen=True, eq=False)
class MomentSolution:
    """`x` has passed every constraint if `status` is "feasible", and meets `lower_bound` if "optimal"."""

    status: Status
    message: str
    objective: float | None
    lower_bound: float | None
    x: np.ndarray | None
    order: int  # k, the last relaxation order
    worst_cases: tuple[Distribution | None, ...] = ()  # for a random objective, then for each expectation

    @property
    def worst_case(self) -> Distribution | None:
        """The first of `worst_cases`, or None where no distribution was found."""
        return self.worst_cases[0] if self.worst_cases else None


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What is known so far, in the scaled problem."""

    order: int
    floor: float  # the problem's `cost_floor`
    verdict: Status = "failed"  # stands while there is no `best`
    best: Candidate | None = None
    bound: float = -math.inf
    worst_cases: tuple[Distribution | None, ...] = ()
    focus: np.ndarray | None = None  # the moments of the last worst case, proved or not

    @property
    def closed(self) -> bool:
        if self.best is None:
            return self.verdict != "failed"
        return abs(self.best.cost - self.bound) <= TOLERANCE * max(self.floor, abs(self.best.cost))

    @property
    def blurred(self) -> bool:
        """Whether rounding, and not a gap in the relaxation, may be what keeps it open."""
        gap = math.inf if self.best is None else self.best.cost - self.bound
        return not self.closed and not 1e3 * TOLERANCE < gap < math.inf


def solve_moment_dro(
    *,
    objective: Any,
    decisions: Any,
    randoms: Any,
    support: Any,
    moments: Callable[..., Any] | None = None,
    constraints: Any = (),
    expectation: Any = None,
    order: int | None = None,
    max_order: int | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> MomentSolution:
    """Minimise `objective` subject to `constraints` ≥ 0 and E[`expectation`] ≥ 0 for every distribution.

    All are SymPy polynomials. The distributions are those of `randoms` on the bounded set `support` ≥ 0
    that meet `moments(E)`, a list of convex cvxpy constraints on expected values such as `E(t**2) <= 1`.
    An objective with random terms is minimised in its worst-case expectation. Whatever is inside an
    expectation must be linear in the decisions. The relaxation order rises from `order`, by default
    the least possible, to `max_order`, by default up to three more while the SDPs stay small.
    """
    problem = read_problem(objective, decisions, constraints, expectation, randoms, support, moments)
    orders = _orders(problem, order, max_order)
    with time_budget(time_limit) as clock:
        engine = Engine(check_solver(solver), clock)
        whole, first = rescaled(problem, *enclosing_frame(problem.support, engine))
        outcome, frame = _solve(whole, orders, engine), first
        for scaled, other_frame in _other_frames(problem, first, outcome.focus):
            if not outcome.blurred or clock.expired:
                break
            try:
                other = _solve(scaled, orders, engine)
            except InputError:  # the moment set looks empty only because this frame does not suit it
                continue
            if other.best is None:
                better = other.verdict == "infeasible" and outcome.best is None
            else:
                x = other.best.x * other_frame.units / first.units
                better = (other.closed or outcome.best is None) and _confirmed(whole, x, other.order, engine)
            if better:
                outcome, frame = other, other_frame
        return _report(outcome, frame, problem.minmax, clock.expired)


def _other_frames(
    problem: DroProblem, first: Frame, focus: np.ndarray | None
) -> Iterator[tuple[DroProblem, Frame]]:
    """Mass in a small part of the support is resolved better in the caller's units, or close up."""
    yield rescaled(
        problem, np.zeros_like(first.centre), np.ones_like(first.centre), np.ones_like(first.units)
    )
    if focus is not None:
        count = problem.support.variables
        squares = positions(monomials(count, 2), 2 * np.eye(count, dtype=int))
        mean = focus[1 : count + 1].clip(-1, 1)
        deviation = np.sqrt((focus[squares] - mean**2).clip(0, 1))
        for zoom in (3e-2, 1e-3):
            if deviation.min() < 3 * zoom:
                yield rescaled(
                    problem, first.centre + first.spread * mean, first.spread * deviation.clip(zoom)
                )


def _confirmed(whole: DroProblem, x: np.ndarray, order: int, engine: Engine) -> bool:
    """Whether x also passes at the scale of the whole support. A closer frame can overlook distant mass."""
    coarse = replace(whole, minmax=False, floors=(1.0,) * len(whole.floors))
    candidate = examine(coarse, x, order, engine)
    return candidate is not None and candidate.feasible


def _orders(problem: DroProblem, order: int | None, max_order: int | None) -> range:
    count = problem.support.variables
    first = problem.least_order if order is None else check_whole("order", order, problem.least_order)
    require_fit(count, first, "random variables")
    if max_order is not None:
        require_fit(count, check_whole("max_order", max_order, first), "random variables")
        return range(first, max_order + 1)
    return range(first, first + 1 + sum(fits(count, first + 1 + k, CHEAP_SIDE) for k in range(_EXTRA_ORDERS)))


def _solve(problem: DroProblem, orders: range, engine: Engine) -> _Outcome:
    """Algorithm 4.4 and the check of Theorem 4.2. Where that fails, search locally and lift further."""
    outcome, tightened = _Outcome(orders[0], problem.cost_floor), problem
    for extra in _LIFTS:
        lift = problem.least_lift + extra
        if (extra and not fits(int(tightened.curved.sum()), lift, CHEAP_SIDE)) or engine.clock.expired:
            break
        relaxed, order, measures = _raise_order(tightened, range(outcome.order, orders.stop), lift, engine)
        outcome = replace(outcome, order=order)
        if outcome.best is None and relaxed.status == "infeasible" and measures is not None:
            return replace(outcome, verdict="infeasible", bound=-math.inf)
        if relaxed.status == "solved" and measures is not None:
            outcome = replace(outcome, bound=max(outcome.bound, proved_value(problem, relaxed, measures)))
        if binding := [z for z in relaxed.pseudo if z is not None]:
            outcome = replace(outcome, focus=binding[0].moments)

        if relaxed.x is not None:
            outcome = _improved(outcome, examine(problem, relaxed.x, order, engine), measures or ())
        if not problem.curved.any():
            if relaxed.status == "unbounded":
                shortfall = relax(problem, order, lift, engine, margin=True)
                point = None if shortfall.x is None else examine(problem, shortfall.x, order, engine)
                outcome = replace(outcome, verdict="unbounded" if point and point.feasible else "failed")
            break
        if outcome.closed:
            break

        size = problem.feasible.variables
        mean = np.zeros(size) if relaxed.x is None else relaxed.x
        covariance = np.eye(size) if relaxed.covariance is None else relaxed.covariance
        outcome = _improved(outcome, local_search(problem, mean, covariance, order, engine), ())
        if (
            outcome.best
            and outcome.bound == -math.inf
            and falls_for_ever(problem, outcome.best.x, order, engine)
        ):
            return replace(outcome, verdict="unbounded", best=None)
        if outcome.best and not outcome.closed and order + 1 in orders:
            # The order that suits y* can still overstate the worst case at another decision.
            sharper = _improved(outcome, examine(problem, outcome.best.x, order + 1, engine), ())
            if sharper.best and sharper.best.cost < outcome.best.cost - TOLERANCE:
                outcome = replace(sharper, order=order + 1)
        outcome = _with_worst_cases(problem, outcome, engine)
        # A higher lift cannot help where it is the worst case that has no distribution.
        if outcome.closed or (relaxed.status == "solved" and measures is None):
            break
        tightened = _with_cuts(_with_cuts(tightened, measures or ()), outcome.worst_cases)
    return _with_worst_cases(problem, outcome, engine)


def _raise_order(
    problem: DroProblem, orders: range, lift: int, engine: Engine
) -> tuple[Relaxed, int, tuple[Distribution | None, ...] | None]:
    """Steps 1 to 3: the first order whose moments y* all come from distributions, and those.

    They make the value a lower bound, or prove infeasibility. If no order gives them they are None,
    and the relaxation is the last one that was solved.
    """
    last = Relaxed("failed"), orders[0]
    for order in orders:
        require_distribution(problem, order, engine)
        relaxed = proof = relax(problem, order, lift, engine)
        if relaxed.status == "solved":
            last = relaxed, order
        else:
            proof = relax(problem, order, lift, engine, margin=True)
            if proof.status != "solved" and no_decisions(problem, lift, engine):
                return Relaxed("infeasible"), order, ()
            if proof.value > TOLERANCE * min(problem.floors):
                relaxed = Relaxed("infeasible")
            elif relaxed.status in ("unbounded", "time") and proof.status != "infeasible":
                return (relaxed, order, None) if last[0].x is None else (*last, None)
            else:
                continue
        measures = tuple(
            None if z is None else distribution_of(problem, z, table, order, engine)
            for z, table in zip(proof.pseudo, problem.tables, strict=True)
        )
        if any(z is not None and found is None for z, found in zip(proof.pseudo, measures, strict=True)):
            continue
        if relaxed.status == "solved" or proved_value(problem, proof, measures) > 0:
            return relaxed, order, measures
    return *last, None


def _improved(
    outcome: _Outcome, candidate: Candidate | None, worst_cases: tuple[Distribution | None, ...]
) -> _Outcome:
    if candidate is None or not candidate.feasible or (outcome.best and outcome.best.cost <= candidate.cost):
        return outcome
    outcome = replace(outcome, best=candidate, worst_cases=worst_cases)
    # By complementarity, y* is a worst case only at a decision that meets the bound.
    return outcome if outcome.closed else replace(outcome, worst_cases=())


def _with_worst_cases(problem: DroProblem, outcome: _Outcome, engine: Engine) -> _Outcome:
    """Fill in the worst cases that y* did not give, such as that of an expectation with room to spare."""
    if outcome.best is None:
        return outcome
    found = list(outcome.worst_cases or [None] * len(problem.expectations))
    for i, table in enumerate(problem.tables):
        coefficients = table @ np.r_[1, outcome.best.x]
        column = coefficients[:, None] / (np.abs(coefficients).max() or 1.0)
        if found[i] is None:
            found[i] = distribution_of(problem, outcome.best.pseudo[i], column, outcome.order, engine)
        higher = outcome.order + 1
        if found[i] is None and fits(problem.support.variables, higher, CHEAP_SIDE):
            worst = least_expectation(problem, coefficients, higher, engine)
            found[i] = None if worst is None else distribution_of(problem, worst[1], column, higher, engine)
    return replace(outcome, worst_cases=tuple(found))


def _with_cuts(problem: DroProblem, worst_cases: tuple[Distribution | None, ...]) -> DroProblem:
    """Add each distribution's expectation as a constraint, so that it binds on higher moments of x too."""
    basis = monomials(problem.support.variables, problem.degree)
    cuts = [
        affine(case.weights @ evaluate(basis, case.atoms) @ table)
        for case, table in zip(worst_cases, problem.tables, strict=False)
        if case is not None
    ]
    return replace(problem, feasible=replace(problem.feasible, nonneg=(*problem.feasible.nonneg, *cuts)))


def _report(outcome: _Outcome, frame: Frame, minmax: bool, timed_out: bool) -> MomentSolution:
    bound = frame.offset + frame.cost * outcome.bound if math.isfinite(outcome.bound) else None
    if timed_out:
        reason = "The time ran out."
    elif bound is None:
        reason = f"No relaxation up to order {outcome.order} gave a bound that passed its checks."
        reason += " Bound the decisions, rescale the variables, or raise max_order."
    else:
        reason = "A gap to the lower bound remains."
    if outcome.best is None:
        message = {
            "infeasible": "No decision meets the constraints and the expectations for every distribution.",
            "unbounded": "The objective has no lower bound. Bound the decisions.",
        }.get(outcome.verdict, f"No feasible decision was found. {reason}")
        return MomentSolution(outcome.verdict, message, None, bound, None, outcome.order)
    cost = frame.offset + frame.cost * outcome.best.cost
    x = frame.units * outcome.best.x
    return MomentSolution(
        "optimal" if outcome.closed else "feasible",
        "The decision meets the lower bound." if outcome.closed else f"Optimality is not proved. {reason}",
        cost,
        None if bound is None else min(bound, cost),
        x[:-1] if minmax else x,
        outcome.order,
        tuple(
            case and tidy(frame.centre + frame.spread * case.atoms, case.weights)
            for case in outcome.worst_cases
        ),
    )
