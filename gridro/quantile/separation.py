"""Check the quantile condition, from cheap to dear: screen, search, prove.

With margins[s, j] = yⱼ − ξ[s, j], the condition is that every weighting ν ≥ 0 of the rows has
margins @ ν ≥ 0 in at least k samples. A weighting is violated if it breaks q = S − k + 1 of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.quantile import proof
from gridro.quantile.budget import Budget
from gridro.quantile.safe import row_spreads
from gridro.quantile.screening import Region, screen
from gridro.quantile.search import depths, polish, search

TOLERANCE = 1e-9  # of a row's spread: a mixture of rows that is broken by less may count as kept
_MOST_CUTS = 100

# Whether a region was cleared, and weights (count, m) that stood in the way.
Prover = Callable[[Region, Budget], tuple[bool, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Separation:
    holds: bool | None  # True is proved, False comes with weights, None is undecided
    weights: np.ndarray  # (cuts, m) violated weightings in the caller's units, most violated first


def separate(
    margins: np.ndarray,
    k: int,
    *,
    clock: Clock = Clock(),
    seed: int = 0,
    prove: bool = True,
    work: float = math.inf,
    starts: np.ndarray | None = None,
) -> Separation:
    """Prove the condition for finite margins (S, m), or find weightings that violate it.

    Without `prove`, only what screening settles is proved. `work` limits the proof (see `Budget`).
    `starts` (count, m) are weightings to search from, such as earlier cuts.
    """
    prover = proof.prove if prove else None
    return separate_within(margins, k, Budget(clock, work), prover, seed=seed, starts=starts)


def separate_within(
    margins: np.ndarray,
    k: int,
    budget: Budget,
    prover: Prover | None,
    *,
    seed: int,
    starts: np.ndarray | None = None,
) -> Separation:
    """`separate`, on a budget that several calls share."""
    count, m = margins.shape
    q, negative = count - k + 1, margins < 0
    rows, samples = np.flatnonzero(negative.any(axis=0)), np.flatnonzero(negative.any(axis=1))
    if len(samples) < q:
        return Separation(True, np.zeros((0, m)))
    spreads = row_spreads(margins[:, rows])
    scaled = margins[np.ix_(samples, rows)] / spreads

    def violated(candidates: np.ndarray) -> Separation:
        """Keep the candidates that the caller's own margins show to be violated."""
        candidates = candidates / candidates.sum(axis=1, keepdims=True)
        candidates = candidates[np.unique(candidates.round(9), axis=0, return_index=True)[1]]
        candidates = candidates[np.argsort(depths(scaled, candidates, q), kind="stable")[:_MOST_CUTS]]
        weights = np.zeros((len(candidates), m))
        weights[:, rows] = candidates / spreads
        weights = weights[depths(margins[samples], weights, q) < 0]
        return Separation(False if len(weights) else None, weights)

    single = np.eye(len(rows))[negative.sum(axis=0)[rows] >= q]
    region = screen(Region.whole(scaled + TOLERANCE, q))
    if region.empty and len(single) == 0:
        return Separation(True, np.zeros((0, m)))
    candidates = np.vstack([single, region.violated_rays])
    if region.need > 0 and not region.empty:
        known = np.zeros((0, m)) if starts is None else starts
        known = (known[:, rows] * spreads) @ region.rays.T
        known = known[known.any(axis=1)]
        known /= known.sum(axis=1, keepdims=True)
        found = search(region.margins, region.need, known, np.random.default_rng(seed), budget.clock)
        candidates = np.vstack(
            [candidates, found[depths(region.margins, found, region.need) < 0] @ region.rays]
        )
    if len(candidates) or prover is None:
        return violated(candidates)
    cleared, candidates = prover(region, budget)
    if cleared:
        return Separation(True, np.zeros((0, m)))
    return violated(np.vstack([candidates, polish(scaled, candidates[:_MOST_CUTS], q)]))
