"""The master problem as a linear program in the moves of the decisions, with whole numbers for taps."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from gridro.clock import Clock

# What a violation of a whole scale costs, against the most that the cost can move: no gain can pay for it.
_VIOLATION_PRICE = 1e5
_NEGLIGIBLE = 1e-9  # of a row's largest coefficient


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise a convex piecewise-linear cost of each move, with values + gradient @ move ≥ 0."""

    breaks: np.ndarray  # (5, d) rising moves, with zero in the middle. The ends are the bounds.
    slopes: np.ndarray  # (4, d) of the cost between them, rising too
    integer: np.ndarray  # (d,) bool
    gradient: np.ndarray  # (R, d)
    values: np.ndarray  # (R,)
    gives: sp.csr_array  # (R, limits): how far each row gives if its limits do by a whole scale
    sums: sp.csr_array  # (sums, d) of moves that must be zero


@dataclass(frozen=True, eq=False)
class LinearSolution:
    move: np.ndarray  # (d,)
    cost: float  # its change
    duals: np.ndarray  # (R,)
    shortfalls: np.ndarray  # (R,) by how much each row had to give


def solve_lp(program: LinearProgram, clock: Clock) -> LinearSolution | None:
    """Rows that cannot be met give as little as they can. None if HiGHS fails."""
    free = np.flatnonzero(program.breaks[-1] > program.breaks[0])
    breaks, slopes, count = program.breaks[:, free], program.slopes[:, free], len(free)
    # Each variable is a move over its reach, each row has a largest term of one, and so has the cost.
    reach = np.where(program.integer[free], 1.0, np.abs(breaks).max(axis=0))
    cost_size = np.abs(slopes * reach).max(initial=0.0) or 1.0
    gradient = program.gradient[:, free] * reach
    least = np.minimum(gradient * breaks[0] / reach, gradient * breaks[-1] / reach).sum(axis=1)
    rows = np.flatnonzero(program.values + least < 0)  # the others hold wherever the move ends
    gives = program.gives[rows][:, np.unique(program.gives[rows].indices)]
    row_size = np.maximum(np.abs(gradient[rows]).max(axis=1, initial=0.0), 1e-9)
    gradient = gradient[rows] / row_size[:, None]
    gradient[np.abs(gradient) < _NEGLIGIBLE] = 0.0
    give_size = np.median(row_size) if len(rows) else 1.0

    # The variables are the moves, then the cost of each, then how far each limit gives.
    heights = np.cumsum(slopes * np.diff(breaks, axis=0), axis=0)
    intercepts = (heights - heights[1] - slopes * breaks[1:]) / cost_size
    lines = sp.vstack([sp.diags_array(slope * reach / cost_size) for slope in slopes])
    matrix = sp.block_array(
        [
            [sp.csr_array(-gradient), None, sp.diags_array(-give_size / row_size) @ gives],
            [lines, -sp.vstack([sp.eye_array(count)] * len(slopes)), None],
        ],
        format="csr",
    )
    objective = np.repeat([0.0, 1.0, _VIOLATION_PRICE], [count, count, gives.shape[1]])
    bounds = np.vstack([breaks[[0, -1]].T / reach[:, None], np.tile([-np.inf, np.inf], (count, 1))])
    bounds = np.vstack([bounds, np.tile([0.0, np.inf], (gives.shape[1], 1))])
    sums = sp.csr_array(program.sums[:, free] @ sp.diags_array(reach))
    sums.resize((sums.shape[0], len(objective)))
    arguments = {
        "A_ub": matrix,
        "b_ub": np.append(program.values[rows] / row_size, -intercepts.ravel()),
        "A_eq": sums,
        "b_eq": np.zeros(sums.shape[0]),
        "options": {"presolve": False, "time_limit": max(clock.left, 1e-3)},
    }
    if (whole := np.flatnonzero(program.integer[free])).size:  # choose those first, since a MIP has no duals
        found = linprog(
            objective, bounds=bounds, integrality=np.isin(np.arange(len(objective)), whole), **arguments
        )
        if found.x is None:
            return None
        bounds[whole] = found.x[whole, None].round()
    found = linprog(objective, bounds=bounds, **arguments)
    if found.x is None:
        return None
    moves, costs, given = np.split(found.x, [count, 2 * count])
    move, (duals, shortfalls) = np.zeros(len(program.integer)), np.zeros((2, len(program.values)))
    move[free], shortfalls[rows] = moves * reach, gives @ given * give_size
    duals[rows] = -found.ineqlin.marginals[: len(rows)] * cost_size / row_size
    return LinearSolution(move, float(costs.sum() * cost_size), duals, shortfalls)


def convex_slopes(moves: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`breaks` and `slopes` from the changes in cost at two moves to either side, both (4, d).

    Where the cost bends the wrong way, the slopes nearer to zero stand for the rest.
    """
    breaks, heights = np.insert(moves, 2, 0.0, axis=0), np.insert(costs, 2, 0.0, axis=0)
    widths = np.diff(breaks, axis=0)
    slopes = np.divide(np.diff(heights, axis=0), widths, out=np.full(widths.shape, np.nan), where=widths > 0)
    down, up = np.where(np.isnan(slopes[1:3]), slopes[[2, 1]], slopes[1:3])
    middle = np.nan_to_num((down + up) / 2)
    down, up = np.fmin(down, middle), np.fmax(up, middle)
    return breaks, np.array([np.fmin(slopes[0], down), down, up, np.fmax(slopes[3], up)])
