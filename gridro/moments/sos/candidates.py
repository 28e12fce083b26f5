"""Decisions for a polynomial DRO problem: the check of one, and the worst distributions at it."""

from dataclasses import dataclass

import numpy as np

from gridro.conic.solver import Solver
from gridro.moments.distribution import Distribution
from gridro.moments.sos.localizing import CHEAP_SIDE, fits
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.relaxations import PseudoMoments, distribution_of, least_expectation

WorstCases = tuple[Distribution | None, ...]  # one for each expectation; None where none is known


@dataclass(frozen=True, eq=False)
class Candidate:
    """A decision with its cost, and the worst moments for each expectation."""

    x: np.ndarray
    cost: float
    feasible: bool
    pseudo: tuple[PseudoMoments, ...]
    order: int  # of `pseudo`


def examine(problem: DroProblem, x: np.ndarray, order: int, solver: Solver) -> Candidate | None:
    """Test x against the constraints and, by an SDP of its own, each expectation. None if that fails."""
    x = x.copy()
    feasible = problem.yardstick.contains(problem.feasible, x)
    found = []
    for i, table in enumerate(problem.tables):
        worst = least_expectation(problem, table @ np.r_[1, x], order, solver)
        if worst is None:
            return None
        least, pseudo = worst
        found.append(pseudo)
        row = pseudo.moments[: len(table)] @ table
        if problem.minmax and i == 0:
            x[-1] -= least / table[0, -1]
        else:
            feasible &= problem.yardstick.holds(i, least, float(np.abs(row) @ np.abs(np.r_[1, x])))
    return Candidate(x, float(problem.objective(x)), bool(feasible), tuple(found), order)


def worst_cases_at(
    problem: DroProblem, candidate: Candidate, known: WorstCases, solver: Solver
) -> WorstCases:
    """Fill in the worst cases that y* did not give, such as that of an expectation with room to spare."""
    found, order = list(known or [None] * len(problem.expectations)), candidate.order
    for i, table in enumerate(problem.tables):
        coefficients = table @ np.r_[1, candidate.x]
        column = coefficients[:, None] / (np.abs(coefficients).max() or 1.0)
        if found[i] is None:
            found[i] = distribution_of(problem, candidate.pseudo[i], column, order, solver)
        if found[i] is None and fits(problem.support.variables, order + 1, CHEAP_SIDE):
            worst = least_expectation(problem, coefficients, order + 1, solver)
            found[i] = (
                None if worst is None else distribution_of(problem, worst[1], column, order + 1, solver)
            )
    return tuple(found)
