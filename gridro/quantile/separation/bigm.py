"""Separation as a big-M program: minimise t over weights ν, with all but k − 1 weighted margins below t."""

import numpy as np
import scipy.sparse as sp

from gridro.quantile.mip import MIP, solve_mip
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.screening import WeightRegion

_PRINTED_M = 1000.0  # far above any margin, since rows are scaled to samples of order one
_FLOOR = -1e-4  # of t in the tightened program: any clear violation will do, and a low floor loosens each M
_VIOLATED = -1e-7  # a t that is surely negative, given the tolerances below
_EXACT = {"mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 1e-9}


def printed_mip(margins: np.ndarray, q: int, budget: Budget) -> np.ndarray:
    """The most violated weights (0 or 1, m), by the program of Brock et al. with one large M."""
    big = np.full(len(margins), max(_PRINTED_M, np.ptp(margins)))
    return _solve(margins, q, big, (-np.inf, np.inf), budget)[1]


def tightened_mip(region: WeightRegion, budget: Budget) -> tuple[bool, np.ndarray]:
    """Whether the dual bound rules out a violation, and weights (0 or 1, m) for the caller to check.

    Only the sign of t matters. So t is boxed near zero, each sample gets its own least M, and the
    search stops at the first violation.
    """
    margins = region.margins / np.abs(region.margins).max(axis=1, keepdims=True, initial=1e-300)
    big = np.maximum(margins.max(axis=1), 0.0) - _FLOOR
    bound, weights = _solve(margins, region.need, big, (_FLOOR, 0.0), budget, objective_target=_VIOLATED)
    return bound >= 0, weights @ region.rays


def _solve(
    margins: np.ndarray, q: int, big: np.ndarray, box: tuple[float, float], budget: Budget, **options: float
) -> tuple[float, np.ndarray]:
    """The variables are the freed samples (n,), the weights (m,) and t."""
    n, m = margins.shape
    rows = sp.block_array(
        [
            [sp.diags_array(big), sp.csr_array(-margins), np.ones((n, 1))],
            [-np.ones((1, n)), None, None],
            [None, np.outer([1.0, -1.0], np.ones(m)), None],
        ],
        format="csr",
    )
    floors = np.concatenate([np.zeros(n), [q - n, 1.0, -1.0]])
    lower, upper = np.append(np.zeros(n + m), box[0]), np.append(np.ones(n + m), box[1])
    mip = MIP(np.append(np.zeros(n + m), 1.0), rows, floors, lower, upper, n)
    if not budget.clock.expired:
        budget.tally.mip_solves += 1
    point, bound = solve_mip(mip, budget.clock, budget.tally, **_EXACT, **options)
    return bound, np.zeros((0, m)) if point is None else np.maximum(point[None, n:-1], 0.0)
