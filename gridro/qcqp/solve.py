"""From the relaxation to a checked point of the QCQP itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.qcqp.local import solve_locally
from gridro.qcqp.problem import FEASIBILITY, GAP, QCQP
from gridro.qcqp.recovery import recover
from gridro.qcqp.refinement import SLIGHT, refine
from gridro.qcqp.relaxation import Relaxed, free_nodes, relax

RANK_ONE = 1e-5  # the largest λ₂/λ₁ that is put down to the solver's accuracy
MANY_OPTIMA = "The rank is above one since the relaxation has several optima, which the solver mixes."
_RESTARTS = 4  # of IPOPT, from phases that are perturbed more and more
_WRONG_BOUND = 100 * GAP  # a bound further above a feasible cost than this is wrong, and not just rounded
_NEGLIGIBLE = FEASIBILITY / 100  # a violation that leaves the tolerance to the caller's own checks
_DIAGONAL_ROOM = 1e-7  # lets blocks that a solve left just outside their cones be completed
_INSIDE = 1e-6  # raises the free diagonal entries, so that their blocks are strictly within their cones
_SMALL = 60  # nodes up to which restarts are cheap enough to spend on a better local optimum
_REASONS = {
    "infeasible": "No point meets the rows: not even the relaxation has one.",
    "unbounded": "The relaxation is unbounded. Add a row that bounds x, such as a limit on its norm.",
    "time": "The time ran out before the relaxation was solved. Raise the time limit.",
    "failed": "The solver failed on the relaxation. Rescale the rows, or try another solver.",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The point is given only if it was checked against every row."""

    status: str  # "optimal", "feasible", "infeasible" or "failed"
    message: str
    x: np.ndarray | None = None
    u: np.ndarray | None = None
    z: np.ndarray | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    residual: float | None = None  # the point's `QCQP.violation`
    recovered_residual: float | None = None  # the same for the point read off X, before any repair
    rank: float | None = None  # the highest λ₂/λ₁ among the blocks of the relaxation that it came from

    @property
    def exact(self) -> bool:
        """A feasible point meets the relaxation's bound."""
        return self.status == "optimal"


def recover_solution(
    problem: QCQP,
    relaxed: Relaxed,
    solver: str | None = None,
    clock: Clock = Clock(),
    tally: Tally | None = None,
) -> Solution:
    """Recover x from the relaxation, and let IPOPT repair it if it breaks a row or leaves a gap.

    Parameters
    ----------
    problem : QCQP
    relaxed : Relaxed
        Its relaxation, solved or not.
    solver : str, optional
        For the least trace, where the relaxation leaves diagonal entries free.
    clock : Clock
    tally : Tally, optional
        Counts the runs of IPOPT, and an SDP step if the point is the one from rank reduction.

    Returns
    -------
    Solution
        A checked point with its gap, or the reason why there is none.
    """
    if relaxed.status == "time" and clock.interrupted.is_set():
        return Solution("failed", "The solve was interrupted before the relaxation was solved.")
    if relaxed.status != "solved":
        return Solution(
            "infeasible" if relaxed.status == "infeasible" else "failed", _REASONS[relaxed.status]
        )
    x, u = recover(problem, _least_trace(problem, relaxed.z, solver, clock)), problem.aux_values(relaxed.z)
    u = np.clip(u, problem.aux_lower, problem.aux_upper)
    best = check_point(problem, x, u, relaxed.bound)
    residual = best.residual
    if residual is not None and _NEGLIGIBLE < residual <= SLIGHT:
        refined = check_point(problem, *refine(problem, x, u, relaxed.z), relaxed.bound)
        if refined.exact:
            best = refined
    recovered, tally = best, tally or Tally()
    for attempt, start in enumerate(starting_points(x)):
        enough = best.x is not None and attempt > 0 and len(x) > _SMALL
        if best.exact or enough or (attempt > 0 and clock.expired):
            break
        local = solve_locally(problem, start, u, clock)
        tally.ipopt_steps += 1
        found = check_point(problem, local.x, local.u, relaxed.bound)
        if found.objective is not None and (best.objective is None or found.objective < best.objective):
            best = found
    if best is recovered and best.x is not None:
        tally.sdp_steps += 1
    return replace(best, recovered_residual=residual, rank=float(relaxed.ranks.max(initial=0.0)))


def check_point(problem: QCQP, x: np.ndarray, u: np.ndarray, bound: float) -> Solution:
    """Evaluate a point in the original problem, and compare its cost with a lower bound."""
    z = problem.lift(x, u)
    residual, cost = problem.violation(z), problem.cost(z)
    known = bound if math.isfinite(bound) else None
    if residual > FEASIBILITY:
        message = "The relaxation is not exact here, and IPOPT found no point that meets the rows."
        return Solution("failed", message, bound=known, residual=residual)
    if not is_credible(problem, bound, cost):
        return Solution(
            "feasible", "The point meets every row. No bound is known.", x, u, z, cost, residual=residual
        )
    gap = problem.gap(cost, bound)
    if gap <= GAP:
        status, message = "optimal", "The point meets every row and the relaxation's bound."
    else:
        status, message = "feasible", f"The point meets every row, {gap:.3%} above the relaxation's bound."
    return Solution(status, message, x, u, z, cost, min(bound, cost), gap, residual)


def is_credible(problem: QCQP, bound: float, cost: float) -> bool:
    """Whether there is a bound, and a feasible point of this cost does not contradict it."""
    return math.isfinite(bound) and problem.gap(bound, cost) <= _WRONG_BOUND


def starting_points(x: np.ndarray) -> Iterator[np.ndarray]:
    """x itself, and then seeded perturbations of it that have no zero entry."""
    yield x
    rng = np.random.default_rng(0)
    sizes = np.abs(x) + 0.1 * (np.abs(x).mean() or 1.0)
    for spread in np.geomspace(0.1, np.pi, _RESTARTS):
        yield sizes * np.exp(1j * (np.angle(x) + rng.normal(0, spread, len(x))))


def _least_trace(problem: QCQP, z: np.ndarray, solver: str | None, clock: Clock) -> np.ndarray:
    """Break the tie among the entries that nothing reads, by the least trace that completes X."""
    pattern, free = problem.pattern, np.flatnonzero(free_nodes(problem))
    if len(free) == 0:
        return z
    used = problem.used_columns()[: pattern.width]
    pinned = np.flatnonzero(used)
    size = np.abs(z[pinned]).max(initial=0.0) or 1.0
    trace = (np.arange(pattern.width) < pattern.nodes).astype(float)
    targets = z[pinned] / size
    room = np.where(pinned < pattern.nodes, _DIAGONAL_ROOM, 0.0)
    completion = QCQP(
        pattern, trace, sp.eye_array(pattern.width, format="csr")[pinned], targets + room, targets + room
    )
    completed = relax(completion, solver, clock)
    z = z.copy()
    if completed.status == "solved":
        z[: pattern.width][~used] = completed.z[~used] * size
        z[free] += _INSIDE * (z[free] + size)
    else:
        z[free] = size * pattern.nodes
    return z
