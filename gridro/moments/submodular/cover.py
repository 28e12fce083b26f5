"""SDPs (8) and (10): the quadratic with the least expectation that covers every loss on the box."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.conic.convex import minimise
from gridro.conic.solver import Solver
from gridro.conic.units import Frame
from gridro.moments.submodular.forms import bordered, least_value
from gridro.moments.submodular.nonempty import CentralMoments

_STEADY = 1e-3  # the unit of a variable with no variance, as a share of its range


@dataclass(frozen=True)
class Cover:
    """The SDP's value lies between `bound` and `cost`, which no distribution exceeds at the decisions."""

    status: str
    cost: float = math.inf
    bound: float = -math.inf
    spread: float = 0.0  # how much the cost varies near the solution


def standard_frame(moments: CentralMoments) -> Frame:
    """In standard units, each term of a quadratic is about as large as what it adds to the expectation."""
    return Frame(
        moments.mean, np.where(moments.std > 0, moments.std, _STEADY * (moments.upper - moments.lower))
    )


def least_cover(
    objective: Any,
    constraints: list[Any],
    losses: list[Any],
    moments: CentralMoments,
    entrywise: bool,
    solver: Solver,
) -> Cover:
    """Minimise `objective` plus the cover's expectation. `losses` are forms in the `standard_frame`."""
    size, frame = len(moments.mean), standard_frame(moments)
    second = bordered(moments.covariance / np.outer(frame.unit, frame.unit), np.zeros(size), 1.0)
    np.fill_diagonal(second[1:, 1:], moments.std > 0)
    # Each row is an affine function of [1, ξ] that is 0 on one face of the box and positive inside.
    floors = _shortened(np.c_[-frame.inward(moments.lower), np.eye(size)])
    ceilings = _shortened(np.c_[frame.inward(moments.upper), -np.eye(size)])
    left, right = (floors, ceilings) if entrywise else (np.r_[floors, ceilings], np.eye(1, size + 1))

    def remainder(cover: Any, multipliers: Any, loss: Any) -> Any:
        half = left.T @ multipliers @ right
        return cover - (half + half.T) / 2 - loss

    cover = cp.Variable((size + 1, size + 1), symmetric=True)  # y₀, y and Y
    above = np.triu_indices(size + 1, 1)
    shape = [cover[above[0][size:], above[1][size:]] <= 0] if entrywise and size > 1 else []
    if not entrywise:
        shape = [cover[1:, 1:] >> 0]
    pairs = [(cp.Variable((len(left), len(right)), nonneg=True), loss) for loss in losses]
    covered = [remainder(cover, z, loss) >> 0 for z, loss in pairs]
    solution = minimise(
        objective + cp.sum(cp.multiply(second, cover)), [*constraints, *shape, *covered], solver
    )
    if solution.status != "solved":
        return Cover(solution.status)

    # Put the solver's point exactly in its cones, and charge whatever that costs. E|[1, ξ]|² ≤ n + 1.
    top = np.array(cover.value)
    if entrywise:
        top -= np.pad(1 - np.eye(size), (1, 0)) * np.maximum(top, 0.0)
    else:
        top[1:, 1:] -= min(np.linalg.eigvalsh(top[1:, 1:])[0], 0.0) * np.eye(size)
    least = min(least_value(remainder(top, np.maximum(z.value, 0.0), loss.value)) for z, loss in pairs)
    cost = float(objective.value + np.vdot(second, top) - min(least, 0.0))
    spread = max(solution.cost_unit, *(np.abs(loss.value[1:]).max() for loss in losses))
    return Cover("solved", cost, solution.bound, float(spread))


def _shortened(rows: np.ndarray) -> np.ndarray:
    return rows / np.abs(rows).max(axis=1, keepdims=True)
