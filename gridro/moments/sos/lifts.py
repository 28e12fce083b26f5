"""What follows where the optimality check of Algorithm 4.4 fails: a local search, cuts and a higher d₁."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridro.conic.solver import Solver
from gridro.moments.polynomial import affine, evaluate, monomials
from gridro.moments.sos.candidates import WorstCases, examine, worst_cases_at
from gridro.moments.sos.local import local_search
from gridro.moments.sos.localizing import CHEAP_SIDE, fits
from gridro.moments.sos.outcome import DroOutcome
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.rays import falls_for_ever

Algorithm = Callable[[DroProblem, range, int, Solver], DroOutcome]  # for a problem, its orders and a lift

_LIFTS = (1, 1, 2, 2)  # what each further round adds to d₁; a repeat has the cuts of the round before


def with_lifts(algorithm: Algorithm, problem: DroProblem, orders: range, solver: Solver) -> DroOutcome:
    """Run `algorithm` at the least lift, and at higher ones while nonlinear decisions leave a gap."""
    outcome = _searched(problem, algorithm(problem, orders, problem.least_lift, solver), solver)
    tightened, curved = problem, int(problem.curved.sum())
    for extra in _LIFTS:
        lift = problem.least_lift + extra
        if outcome.closed or not curved or not fits(curved, lift, CHEAP_SIDE) or solver.clock.expired:
            break
        # A higher lift cannot help where it is the worst case that has no distribution.
        if outcome.relaxed.status == "solved" and outcome.measures is None:
            break
        tightened = _with_cuts(tightened, outcome.measures or (), _obstacles(problem, outcome, solver))
        higher = algorithm(tightened, range(outcome.order, orders.stop), lift, solver)
        if higher.verdict == "infeasible" and outcome.best is None:
            return higher
        outcome = replace(outcome, order=higher.order, relaxed=higher.relaxed)
        outcome = outcome.bounded(higher.bound, higher.measures).improved(higher.best, higher.worst_cases)
        outcome = _searched(problem, outcome, solver)
    return outcome


def _searched(problem: DroProblem, outcome: DroOutcome, solver: Solver) -> DroOutcome:
    """After a local search if a gap is open, and with the worst cases at the best decision."""
    if problem.curved.any() and not outcome.closed:
        size, relaxed = problem.feasible.variables, outcome.relaxed
        mean = np.zeros(size) if relaxed.x is None else relaxed.x
        covariance = np.eye(size) if relaxed.covariance is None else relaxed.covariance
        outcome = outcome.improved(local_search(problem, mean, covariance, outcome.order, solver))
        best, order = outcome.best, outcome.order
        if best and outcome.bound == -math.inf and falls_for_ever(problem, best.x, order, solver):
            return DroOutcome(problem.yardstick, order, verdict="unbounded")
    if outcome.best is None:
        return outcome
    found = worst_cases_at(problem, outcome.best, outcome.worst_cases, solver)
    return replace(outcome, worst_cases=found)


def _obstacles(problem: DroProblem, outcome: DroOutcome, solver: Solver) -> WorstCases:
    """The worst cases at the best decision, or while none is feasible, at the relaxation's."""
    if outcome.best is not None or outcome.relaxed.x is None:
        return outcome.worst_cases
    candidate = examine(problem, outcome.relaxed.x, outcome.order, solver)
    return () if candidate is None else worst_cases_at(problem, candidate, (), solver)


def _with_cuts(problem: DroProblem, *groups: WorstCases) -> DroProblem:
    """Add each distribution's expectation as a constraint, so that it binds on higher moments of x too."""
    basis = monomials(problem.support.variables, problem.degree)
    cuts = [
        affine(case.weights @ evaluate(basis, case.atoms) @ table)
        for cases in groups
        for case, table in zip(cases, problem.tables, strict=False)
        if case is not None
    ]
    return replace(problem, feasible=replace(problem.feasible, nonneg=(*problem.feasible.nonneg, *cuts)))
