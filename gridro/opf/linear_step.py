"""One step of sequential linear programming: the cheapest move that meets linearised rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.lp import solve_lp
from gridro.sparse import scale_rows, selection

# What a row pays for giving by its largest term, against the most that one move can cost: more than any gain.
_VIOLATION_PRICE = 1e5
_NEGLIGIBLE = 1e-9  # of a row's largest term


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Minimise a convex piecewise-linear cost of each move, with values + gradient @ move ≥ 0."""

    breaks: np.ndarray  # (pieces + 1, d) rising moves. The ends are the bounds, and zero lies between them.
    slopes: np.ndarray  # (pieces, d) of the cost between them, rising too
    gradient: np.ndarray | sp.csr_array  # (R, d)
    values: np.ndarray  # (R,)
    # (R, limits) how far each row is eased if its limits are by a whole scale. By default each is one limit.
    easing: sp.csr_array | None = None
    sums: sp.csr_array | None = None  # (sums, d) of moves that must be zero


@dataclass(frozen=True, eq=False)
class LinearStep:
    move: np.ndarray  # (d,)
    cost: float  # its change
    duals: np.ndarray  # (R,)
    shortfalls: np.ndarray  # (R,) by how much each row had to be eased


def linear_step(model: LinearModel, tally: Tally, clock: Clock) -> LinearStep | None:
    """Rows that cannot be met are eased as little as they can be. None if HiGHS fails, or time runs out."""
    # Each variable is the move along one piece, as a part of its decision's reach.
    piece, decision = np.nonzero(np.diff(model.breaks, axis=0) > 0)
    ends = np.column_stack([model.breaks[piece, decision], model.breaks[piece + 1, decision]])
    reach = np.abs(model.breaks).max(axis=0)[decision]
    bounds = (ends - np.clip(0.0, *ends.T)[:, None]) / reach[:, None]
    to_moves = sp.csr_array(scale_rows(selection(decision, model.breaks.shape[1]), reach).T)
    costs, gradient = model.slopes[piece, decision] * reach, sp.csr_array(model.gradient @ to_moves)
    duals, shortfalls = np.zeros(len(model.values)), np.maximum(-model.values, 0.0)
    if len(costs) == 0:
        return LinearStep(np.zeros(to_moves.shape[0]), 0.0, duals, shortfalls)

    # Rows that hold wherever the move ends, or that it cannot change, are left out.
    least = gradient @ bounds.mean(axis=1) - abs(gradient) @ np.ptp(bounds, axis=1) / 2
    largest = abs(gradient).max(axis=1).toarray().ravel() if len(least) else least
    rows = np.flatnonzero((model.values + least < 0) & (largest > _NEGLIGIBLE * largest.max(initial=1.0)))
    row_size = largest[rows]
    gradient = scale_rows(gradient[rows], 1 / row_size)
    gradient.data[np.abs(gradient.data) < _NEGLIGIBLE] = 0.0
    easing = sp.diags_array(row_size, format="csr")
    if model.easing is not None and len(rows):
        easing = model.easing[rows][:, np.unique(model.easing[rows].indices)] * np.median(row_size)

    cost_size, eased = np.abs(costs).max() or 1.0, easing.shape[1]
    sums = sp.csr_array((0, len(costs))) if model.sums is None else model.sums @ to_moves
    tally.lp_steps += 1
    found = solve_lp(
        np.append(costs / cost_size, np.full(eased, _VIOLATION_PRICE)),
        np.vstack([bounds, np.tile([0.0, np.inf], (eased, 1))]),
        at_most=(-sp.hstack([gradient, scale_rows(easing, 1 / row_size)]), model.values[rows] / row_size),
        equal=(sp.hstack([sums, sp.csr_array((sums.shape[0], eased))]), np.zeros(sums.shape[0])),
        tally=tally,
        clock=clock,
    )
    if found is None:
        return None
    along, easings = np.split(found.x, [len(costs)])
    duals[rows], shortfalls[rows] = -found.ineqlin.marginals * cost_size / row_size, easing @ easings
    move = np.clip(to_moves @ along, model.breaks[0], model.breaks[-1])
    return LinearStep(move, float(costs @ along), duals, shortfalls)
