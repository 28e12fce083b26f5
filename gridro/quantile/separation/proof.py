"""Decide a region of weightings by branch and bound.

Splitting a region makes its rays more alike, so screening settles more samples and a certificate comes
closer. That is quick when few rows matter, however many samples there are. Branching on samples is quicker
once few are open, or where each row breaks samples of its own.
"""

import numpy as np

from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.certificate import seek_certificate
from gridro.quantile.separation.screening import WeightRegion, screen
from gridro.quantile.separation.subsets import search_subsets

_FEW = 300  # open samples, up to which branching on them beats splitting the region
_MOST = 6000  # samples whose table of pairs fits in memory
_STEPS = 12  # of the search for a certificate in each region, which goes on from its parent's weights
_THIN = 0.05  # a split leaves at least this part of an edge on each side, so that regions shrink
_REGION_WORK, _STEP_WORK = 20_000, 10_000  # the fixed cost of NumPy's calls, in the units of `Budget`


def prove(whole: WeightRegion, budget: Budget) -> tuple[bool, np.ndarray]:
    """Whether the whole region was cleared, and weights (count, m) that stood in the way."""
    none = whole.rays[:0]
    stack = [(whole, np.ones(whole.samples.max(initial=0) + 1))]
    while stack:
        if budget.spent:
            return False, none
        region, known = stack.pop()
        budget.charge(_REGION_WORK + 5 * region.margins.size)
        region = screen(region)
        if len(region.violated_rays):
            return False, region.violated_rays
        if region.empty:
            continue
        budget.charge(_STEPS * (_STEP_WORK + 2 * region.margins.size))
        certified, w = seek_certificate(region.margins, region.need, known[region.samples], _STEPS)
        if certified:
            continue
        if _suits_subsets(region):
            finished, weights = search_subsets(region.margins * w[:, None], region.need, budget)
            if len(weights) or not finished:
                return False, weights @ region.rays
            continue
        known = known.copy()
        known[region.samples] = w
        stack += [(half, known) for half in _split(region)]
    return True, none


def _suits_subsets(region: WeightRegion) -> bool:
    n = len(region.samples)
    return n <= _FEW or (n <= _MOST and 4 * region.need <= n)


def _split(region: WeightRegion) -> list[WeightRegion]:
    """Cut the edge between two rays on which the most samples change sign, where half of them have."""
    margins = region.margins
    negative = (margins < 0).astype(np.float32)
    only = negative.T @ (1 - negative)  # [i, j]: samples that ray i breaks and ray j does not
    i, j = np.unravel_index(np.argmax((only + 0.5) * (only.T + 0.5)), only.shape)
    changing = negative[:, i] != negative[:, j]
    crossings = margins[changing, i] / (margins[changing, i] - margins[changing, j])
    t = np.clip(np.median(crossings), _THIN, 1 - _THIN)
    halves = []
    for replaced in (i, j):
        rays, values = region.rays.copy(), margins.copy()
        rays[replaced] = (1 - t) * region.rays[i] + t * region.rays[j]
        values[:, replaced] = (1 - t) * margins[:, i] + t * margins[:, j]
        halves.append(WeightRegion(rays, values, region.samples, region.need))
    return halves
