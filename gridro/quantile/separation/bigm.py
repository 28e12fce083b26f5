"""Separation as a big-M program over the weights ν, with one binary variable for each sample."""

import numpy as np
import scipy.sparse as sp

from gridro.quantile.mip import MIP, solve_mip
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.games import solve_games
from gridro.quantile.separation.screening import WeightRegion
from gridro.quantile.separation.subsets import compatible_pairs

_PRINTED_M = 1000.0  # far above any margin, since rows are scaled to samples of order one
_FLOOR = (
    -1e-4
)  # of t where only its sign matters: any clear violation will do, and a low floor loosens each M
_VIOLATED = -1e-7  # a t that is surely negative, given the tolerances below
_EXACT = {"mip_feasibility_tolerance": 1e-9, "mip_abs_gap": 1e-9}
_MOST_PAIRED = 300  # samples, beyond which the rows for their pairs take longer to hand over than they save
# The relaxation is weak and its nodes are cheap, so plain branching is about ten times as fast as with
# HiGHS's cuts, strong branching and heuristics.
_PLAIN_BRANCHING = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


def printed_mip(margins: np.ndarray, q: int, budget: Budget) -> np.ndarray:
    """The most violated weights (0 or 1, m), by the program of Brock et al. with one large M."""
    big = np.full(len(margins), max(_PRINTED_M, np.ptp(margins)))
    return _least_t(margins, q, big, (-np.inf, np.inf), budget)[1]


def tightened_mip(region: WeightRegion, budget: Budget) -> tuple[bool, np.ndarray]:
    """Whether the dual bound rules out a violation, and weights (0 or 1, m) for the caller to check.

    It counts the samples that a weighting can break, each with its own least M. That count takes a margin
    of zero for broken, so where such a tie decides, the sign of t is found as well.
    """
    margins = region.margins / np.abs(region.margins).max(axis=1, keepdims=True, initial=1e-300)
    big = np.maximum(margins.max(axis=1), 0.0)
    most, chosen = _most_broken(margins, region.need, big, budget)
    if most < region.need - 0.5 or len(chosen) < region.need:
        return most < region.need - 0.5, region.rays[:0]
    game = solve_games(margins[None, chosen])
    if game.upper[0] < 0:
        return False, game.weights @ region.rays
    big = big - _FLOOR
    bound, weights = _least_t(margins, region.need, big, (_FLOOR, 0.0), budget, objective_target=_VIOLATED)
    return bound >= 0, weights @ region.rays


def _most_broken(margins: np.ndarray, q: int, big: np.ndarray, budget: Budget) -> tuple[float, np.ndarray]:
    """A bound on how many samples one weighting breaks, and such a set. It stops at the first of q.

    The variables are the broken samples (n,) and the weights (m,).
    """
    n, m = margins.shape
    blocks = [[sp.diags_array(-big), sp.csr_array(-margins)], [None, np.outer([1.0, -1.0], np.ones(m))]]
    floors = [-big, np.array([1.0, -1.0])]
    if n <= _MOST_PAIRED:
        cliques = _clique_cover(~compatible_pairs(margins, budget))
        blocks.append([sp.csr_array(-cliques), None])
        floors.append(-np.ones(len(cliques)))
    cost, rows = np.append(-np.ones(n), np.zeros(m)), sp.block_array(blocks, format="csr")
    mip = MIP(cost, rows, np.concatenate(floors), np.zeros(n + m), np.ones(n + m), n)
    point, bound = _solve(mip, budget, objective_target=0.5 - q, **_PLAIN_BRANCHING)
    return -bound, np.zeros(0, dtype=int) if point is None else np.flatnonzero(point[:n] > 0.5)


def _clique_cover(apart: np.ndarray) -> np.ndarray:
    """(count, n) indicators of sets in which no weighting breaks two samples, greedily until every such
    pair is in one."""
    apart = apart & ~np.eye(len(apart), dtype=bool)
    uncovered, cliques = apart.copy(), [np.zeros((0, len(apart)))]
    for first in range(len(apart)):
        while uncovered[first].any():
            members, candidates, gains = [first], apart[first].copy(), uncovered[first].astype(int)
            while candidates.any():
                members.append(int(np.where(candidates, gains, -1).argmax()))
                candidates &= apart[members[-1]]
                gains += uncovered[members[-1]]
            uncovered[np.ix_(members, members)] = False
            cliques.append(np.bincount(members, minlength=len(apart)).astype(float))
    return np.vstack(cliques)


def _least_t(
    margins: np.ndarray, q: int, big: np.ndarray, box: tuple[float, float], budget: Budget, **options: float
) -> tuple[float, np.ndarray]:
    """Minimise t, with q weighted margins below it. The variables are the freed samples, ν and t."""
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
    point, bound = _solve(mip, budget, **options)
    return bound, np.zeros((0, m)) if point is None else np.maximum(point[None, n:-1], 0.0)


def _solve(mip: MIP, budget: Budget, **options: float) -> tuple[np.ndarray | None, float]:
    if not budget.clock.expired:
        budget.tally.mip_solves += 1
    return solve_mip(mip, budget.clock, budget.tally, **_EXACT, **options)
