"""Proofs that the objective has no lower bound: a feasible decision, and a ray along which it falls."""

from dataclasses import replace

import numpy as np

from gridro.conic.solver import Solver
from gridro.conic.units import Frame
from gridro.moments.polynomial import Polynomial, Region, affine, collect
from gridro.moments.sos.candidates import examine
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.relaxations import least_expectation, relax
from gridro.moments.sos.tolerance import TOLERANCE


def linear_is_unbounded(problem: DroProblem, order: int, solver: Solver) -> bool:
    """For a problem that is linear in the decisions. Its rays solve it without its constant terms."""
    count, lift = problem.feasible.variables, problem.least_lift

    def slopes(polynomials: tuple[Polynomial, ...]) -> tuple[Polynomial, ...]:
        varying = [p.terms(p.powers[:, :count].any(axis=1)) for p in polynomials]
        return tuple(p.times(1 / p.size) for p in varying)

    box = [affine(np.r_[1, side]) for side in np.r_[np.eye(count), -np.eye(count)]]
    directions = Region(count, (*slopes(problem.feasible.nonneg), *box), slopes(problem.feasible.zero))
    plain, ones = Frame(np.zeros(count), np.ones(count)), np.ones(len(problem.expectations))
    units = replace(problem.yardstick, decisions=plain, feasible=directions, expectations=ones)
    rays = replace(problem, feasible=directions, expectations=slopes(problem.expectations), yardstick=units)
    start, direction = relax(problem, order, lift, solver, margin=True).x, relax(rays, order, lift, solver).x
    if start is None or direction is None:
        return False
    point, ray = examine(problem, start, order, solver), examine(rays, direction, order, solver)
    return bool(point and point.feasible and ray and ray.feasible and ray.cost < -100 * TOLERANCE)


def falls_for_ever(problem: DroProblem, x: np.ndarray, order: int, solver: Solver) -> bool:
    """Whether the ray from the feasible x, away from the origin, shows the objective to be unbounded."""
    if not x.any():
        return False
    outward = x / np.abs(x).max()
    for direction in (outward.round(3), outward):
        if (
            _trend(problem.objective, x, direction) < 0
            and all(_trend(p, x, direction) >= 0 for p in problem.feasible.nonneg)
            and all(_trend(p, x, direction) == 0 for p in problem.feasible.zero)
        ):
            slopes = [row for table in problem.tables if (row := table[:, 1:] @ direction).any()]
            worst = [least_expectation(problem, row, order, solver) for row in slopes]
            if all(found is not None and found[0] >= 0 for found in worst):
                return True
    return False


def _trend(polynomial: Polynomial, x: np.ndarray, direction: np.ndarray) -> float:
    """The leading coefficient of polynomial(x + s · direction) in s, or 0 if it is constant."""
    along = polynomial.in_frame(Frame(x, direction))
    line = collect(along.powers.sum(axis=1, keepdims=True), along.coefficients)
    return float(line.coefficients[-1]) if line.degree else 0.0
