"""Decisions for a polynomial DRO problem: the check of one, and a local search for a nonconvex case."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from gridro.moments.engine import Engine
from gridro.moments.polynomial import Polynomial, affine, collect
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.relaxations import TOLERANCE, PseudoMoments, least_expectation

_STARTS = 12
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Candidate:
    """A decision with its cost, and the worst moments for each expectation."""

    x: np.ndarray
    cost: float
    feasible: bool
    pseudo: tuple[PseudoMoments, ...]


def examine(problem: DroProblem, x: np.ndarray, order: int, engine: Engine) -> Candidate | None:
    """Test x against the constraints and, by an SDP of its own, each expectation. None if that fails."""
    x = x.copy()
    feasible = problem.feasible.violation(x) <= TOLERANCE
    found = []
    for i, table in enumerate(problem.tables):
        worst = least_expectation(problem, table @ np.r_[1, x], order, engine)
        if worst is None:
            return None
        least, pseudo = worst
        found.append(pseudo)
        row = pseudo.moments[: len(table)] @ table
        if problem.minmax and i == 0:
            x[-1] -= least / table[0, -1]
        else:
            feasible &= least >= -TOLERANCE * (np.abs(row) @ np.abs(np.r_[1, x]) + problem.floors[i])
    return Candidate(x, float(problem.objective(x)), bool(feasible), tuple(found))


def local_search(
    problem: DroProblem, mean: np.ndarray, covariance: np.ndarray, order: int, engine: Engine
) -> Candidate | None:
    """A feasible decision: local solves from around `mean`, with a cut for each worst case that is met."""
    values, vectors = np.linalg.eigh(covariance)
    noise = np.random.default_rng(0).normal(size=(_STARTS, len(mean)))
    starts = [mean, *(mean + noise * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)]
    cuts: list[Polynomial] = []
    best, candidate = None, examine(problem, mean, order, engine)
    for _ in range(_ROUNDS):
        if candidate is None or engine.clock.expired:
            break
        cuts += [
            affine(z.moments[: len(t)] @ t) for z, t in zip(candidate.pseudo, problem.tables, strict=True)
        ]
        ends = [_descend(problem, cuts, start) for start in starts]
        if not (reached := [x for x in ends if x is not None]):
            break
        x = min(reached, key=lambda point: float(problem.objective(point)))
        if np.allclose(x, candidate.x, rtol=1e-9, atol=1e-12) and not candidate.feasible:
            break
        candidate = examine(problem, x, order, engine)
        if candidate is not None and candidate.feasible:
            best = candidate if best is None or candidate.cost < best.cost else best
            if candidate.cost - problem.objective(x) <= TOLERANCE / 10 * max(1.0, abs(candidate.cost)):
                break
    return best


def falls_for_ever(problem: DroProblem, x: np.ndarray, order: int, engine: Engine) -> bool:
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
            worst = [least_expectation(problem, row, order, engine) for row in slopes]
            if all(found is not None and found[0] >= 0 for found in worst):
                return True
    return False


def _trend(polynomial: Polynomial, x: np.ndarray, direction: np.ndarray) -> float:
    """The leading coefficient of polynomial(x + s · direction) in s, or 0 if it is constant."""
    along = polynomial.in_frame(x, direction)
    line = collect(along.powers.sum(axis=1, keepdims=True), along.coefficients)
    return float(line.coefficients[-1]) if line.degree else 0.0


def _descend(problem: DroProblem, cuts: list[Polynomial], start: np.ndarray) -> np.ndarray | None:
    sides = {"ineq": [*problem.feasible.nonneg, *cuts], "eq": problem.feasible.zero}
    constraints = [{"type": kind, "fun": p, "jac": p.gradient} for kind, side in sides.items() for p in side]
    with np.errstate(all="ignore"):
        x = minimize(
            problem.objective,
            start,
            jac=problem.objective.gradient,
            method="SLSQP",
            bounds=[(-1e6, 1e6)] * len(start),
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 100},
        ).x
    kept = problem.feasible.violation(x) <= TOLERANCE and all(cut(x) >= -TOLERANCE for cut in cuts)
    return x if kept else None
