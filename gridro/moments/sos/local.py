"""A local search for a feasible decision, where the relaxation of a nonconvex problem gives none."""

import numpy as np
from scipy.optimize import minimize

from gridro.conic.solver import Solver
from gridro.moments.polynomial import Polynomial, affine
from gridro.moments.sos.candidates import Candidate, examine
from gridro.moments.sos.problem import DroProblem
from gridro.moments.sos.tolerance import TOLERANCE

_STARTS = 12
_ROUNDS = 40


def local_search(
    problem: DroProblem, mean: np.ndarray, covariance: np.ndarray, order: int, solver: Solver
) -> Candidate | None:
    """A feasible decision: local solves from around `mean`, with a cut for each worst case that is met."""
    values, vectors = np.linalg.eigh(covariance)
    noise = np.random.default_rng(0).normal(size=(_STARTS, len(mean)))
    starts = [mean, *(mean + noise * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)]
    cuts: list[Polynomial] = []
    best, candidate = None, examine(problem, mean, order, solver)
    for _ in range(_ROUNDS):
        if candidate is None or solver.clock.expired:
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
        candidate = examine(problem, x, order, solver)
        if candidate is not None and candidate.feasible:
            best = candidate if best is None or candidate.cost < best.cost else best
            if candidate.cost - problem.objective(x) <= problem.yardstick.gap(candidate.cost) / 10:
                break
    return best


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
    kept = problem.yardstick.contains(problem.feasible, x) and all(cut(x) >= -TOLERANCE for cut in cuts)
    return x if kept else None
