"""Distributionally robust polynomial optimisation by Algorithm 4.4 of Nie, Yang, Zhong and Zhou.

This file is the algorithm. `lifts` goes on where its optimality check fails, `retries` runs it in
well-scaled frames, and `tolerance` says when an error counts as none.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

import cvxpy as cp
import sympy

from gridro.checks import check_whole
from gridro.clock import time_budget
from gridro.conic.convex import is_infeasible
from gridro.conic.solver import Solver, check_solver
from gridro.moments.sos.candidates import WorstCases, examine
from gridro.moments.sos.lifts import with_lifts
from gridro.moments.sos.localizing import CHEAP_SIDE, fits, moment_cone, require_fit
from gridro.moments.sos.outcome import DroOutcome, MomentSolution
from gridro.moments.sos.problem import DroModel, DroProblem, read_problem
from gridro.moments.sos.rays import linear_is_unbounded
from gridro.moments.sos.relaxations import (
    DroRelaxed,
    central_member,
    distribution_of,
    proved_value,
    relax,
)
from gridro.moments.sos.retries import in_frames

Polynomials: TypeAlias = sympy.Basic | Iterable[sympy.Basic | float]
Symbols: TypeAlias = sympy.Symbol | Iterable[sympy.Symbol]
MomentConditions = Callable[[Callable[..., cp.Expression]], cp.Constraint | Iterable[cp.Constraint]]

_EXTRA_ORDERS = 3


def solve_moment_dro(
    *,
    objective: sympy.Expr | float,
    decisions: Symbols,
    randoms: Symbols,
    support: Polynomials,
    moments: MomentConditions | None = None,
    constraints: Polynomials = (),
    expectation: Polynomials | None = None,
    order: int | None = None,
    max_order: int | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> MomentSolution:
    """Minimise a polynomial, with expectations that must hold for every distribution in a moment set.

    Parameters
    ----------
    objective : SymPy polynomial
        If it has random terms, its worst-case expectation is minimised. They must be linear in the decisions.
    decisions, randoms : SymPy symbols
        The decision variables and the random ones.
    support : SymPy polynomials that are ≥ 0, inequalities, or `Eq`
        A bounded set of the random variables. Write an interval as `(t - a) * (b - t)`: two linear bounds
        can need a higher order.
    moments : callable, optional
        A function of `E` that returns linear, second-order or semidefinite cvxpy constraints, such as
        `lambda E: [E(t**2) <= 1]`. `E` takes a polynomial, a list or a matrix. The mass is 1 unless you
        constrain `E(1)` yourself, and always with a random objective.
    constraints : as `support`
        On the decisions. They need not be convex.
    expectation : SymPy polynomials, optional
        Each must be ≥ 0 on average under every distribution, and be linear in the decisions.
    order, max_order : int, optional
        The first and last relaxation order. By default it starts at the least possible, and rises by up to 3
        while the moment matrix has at most 36 rows. The size limit is 70 rows and order 12.
    solver : str, optional
        The conic solver. The default is Clarabel.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    MomentSolution
        The status, the decision and its cost, a lower bound, and the worst-case distributions.

    Raises
    ------
    InputError
        If the support is empty or unbounded, the moment set is empty or not convex, an expression is not a
        polynomial of the required form, or the problem is past the size limit.
    """
    model = read_problem(objective, decisions, constraints, expectation, randoms, support, moments)
    orders = _orders(model, order, max_order)
    with time_budget(time_limit) as clock:
        conic = Solver(check_solver(solver), clock)
        return in_frames(model, partial(with_lifts, algorithm_4_4, orders=orders, solver=conic), conic)


def algorithm_4_4(problem: DroProblem, orders: range, lift: int, solver: Solver) -> DroOutcome:
    """Raise the order k until the worst-case moments y* come from distributions, then check the decision.

    `lift` is d₁. If no order gives distributions there is no bound, but a decision may still be feasible.
    """
    outcome, solved = DroOutcome(problem.yardstick, orders[0]), []
    for order in orders:
        central_member(problem.support, problem.conditions, order, solver)  # refuses an empty moment set
        relaxed = relax(problem, order, lift, solver)  # Step 1: solve (4.1)-(4.2)
        if relaxed.status == "solved":
            outcome = DroOutcome(problem.yardstick, order, relaxed)
            solved.append((order, relaxed))
            measures = _distributions(problem, relaxed, order, solver)  # Steps 2 and 3: (4.3) and its atoms
            if measures is not None:
                outcome = outcome.bounded(proved_value(problem, relaxed, measures), measures)
                break
        elif _has_no_decision(problem, order, lift, solver):
            return DroOutcome(problem.yardstick, order, verdict="infeasible")
        elif relaxed.status == "unbounded" and not problem.curved.any():
            if linear_is_unbounded(problem, order, solver):
                return DroOutcome(problem.yardstick, order, verdict="unbounded")
        elif relaxed.status in ("unbounded", "time"):
            break
    # Theorem 4.2: a decision is optimal if it is feasible and its cost meets the bound.
    for order, relaxed in reversed(solved):
        if outcome.best is None and relaxed.x is not None:
            outcome = outcome.improved(examine(problem, relaxed.x, order, solver), outcome.measures or ())
    return outcome


def _distributions(problem: DroProblem, relaxed: DroRelaxed, order: int, solver: Solver) -> WorstCases | None:
    """A distribution for each expectation that binds, or None if one of them has none at this order."""
    found = []
    for pseudo, table in zip(relaxed.pseudo, problem.tables, strict=True):
        found.append(None if pseudo is None else distribution_of(problem, pseudo, table, order, solver))
        if pseudo is not None and found[-1] is None:
            return None
    return tuple(found)


def _has_no_decision(problem: DroProblem, order: int, lift: int, solver: Solver) -> bool:
    """Whether the constraints contradict each other, or distributions leave every decision short."""
    shortfall = relax(problem, order, lift, solver, margin=True)
    if shortfall.status != "solved":
        return is_infeasible(moment_cone(problem.feasible, lift, problem.curved).unit_mass, solver)
    if problem.yardstick.holds(int(problem.yardstick.expectations.argmin()), -shortfall.value, 0.0):
        return False
    measures = _distributions(problem, shortfall, order, solver)
    return measures is not None and proved_value(problem, shortfall, measures) > 0


def _orders(problem: DroModel, order: int | None, max_order: int | None) -> range:
    count = problem.support.variables
    first = problem.least_order if order is None else check_whole("order", order, problem.least_order)
    require_fit(count, first, "random variables")
    if max_order is not None:
        require_fit(count, check_whole("max_order", max_order, first), "random variables")
        return range(first, max_order + 1)
    return range(first, first + 1 + sum(fits(count, first + 1 + k, CHEAP_SIDE) for k in range(_EXTRA_ORDERS)))
