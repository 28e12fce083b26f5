"""Check the quantile condition in layers of rising cost: screen, search, prove.

With margins[s, j] = yⱼ − ξ[s, j], the condition is that every weighting ν ≥ 0 of the rows has
margins @ ν ≥ 0 in at least k samples. A weighting is violated if it breaks q = S − k + 1 of them.
"""

from dataclasses import dataclass

import numpy as np

from gridro.quantile.separation import proof
from gridro.quantile.separation.bigm import printed_mip, tightened_mip
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.certificate import row_spreads
from gridro.quantile.separation.screening import WeightRegion, screen
from gridro.quantile.separation.search import deepest, polish, search, weighted_quantiles

TOLERANCE = 1e-9  # of a row's spread: a mixture of rows that is broken by less may count as kept
_MOST_CUTS = 100  # from one call: more only slow the master down
_SAME_DIGITS = 9  # weightings that agree to so many digits are one cut


@dataclass(frozen=True, eq=False)
class Separation:
    holds: bool | None  # True is proved, False comes with weights, None is undecided
    weights: np.ndarray  # (cuts, m) violated weightings in the caller's units, most violated first


def separate(
    margins: np.ndarray,
    k: int,
    budget: Budget,
    *,
    method: str = "tuned",
    seed: int = 0,
    prove: bool = True,
    starts: np.ndarray | None = None,
) -> Separation:
    """Prove the condition, or find weightings that violate it.

    Parameters
    ----------
    margins : (S, m) array
        By how much each row holds in each sample. All must be finite.
    k : int
        The number of samples in which every weighted sum of rows must hold.
    budget : Budget
        When its time or its work runs out, the answer is undecided. A big-M program heeds only the time.
    method : {"tuned", "mip", "printed"}
        "tuned" is a search and a branch and bound of gridro's own. "mip" is a tightened big-M program, and
        "printed" the program of Brock et al. Both are solved by HiGHS whenever any margin is negative.
    seed : int
        Of the search.
    prove : bool
        If False, "tuned" proves only what screening settles.
    starts : (count, m) array, optional
        Weightings to search from, such as earlier cuts.

    Returns
    -------
    Separation
        The verdict, and the violated weightings.
    """
    q = len(margins) - k + 1
    proved = Separation(True, np.zeros((0, margins.shape[1])))
    broken_samples = np.count_nonzero((margins < 0).any(axis=1))
    if broken_samples == 0 or (method == "tuned" and broken_samples < q):
        return proved
    if method == "printed":
        weights = printed_mip(margins, q, budget)
        weights = weights[weighted_quantiles(margins, weights, q) < 0]
        if len(weights):
            return Separation(False, weights)
        # With so large an M the solver's tolerances blur the sign of t, so the tightened program proves it.
    broken = _Broken.of(margins, q)
    region = screen(broken.region())
    if method != "tuned":
        # The big-M program decides. Screening only makes it smaller, and the search only adds cuts.
        settled = region.empty or region.need <= 0
        cleared, candidates = tightened_mip(broken.region() if settled else region, budget)
        if cleared and len(broken.violated_rows()) == 0:
            return proved
        more = _searched(broken, region, budget, seed, starts) if method == "mip" else broken.violated_rows()
        return broken.refuted_by(np.vstack([broken.polished(candidates), more]))
    candidates = _searched(broken, region, budget, seed, starts)
    if len(candidates) or not (prove or region.empty):
        return broken.refuted_by(candidates)
    if region.empty:
        return proved
    cleared, candidates = proof.prove(region, budget)
    return proved if cleared else broken.refuted_by(broken.polished(candidates))


@dataclass(frozen=True, eq=False)
class _Broken:
    """The samples and rows that have a negative margin. No others can take part in a violation."""

    margins: np.ndarray  # (n, m) of those samples, in the caller's units
    rows: np.ndarray  # (r,)
    spreads: np.ndarray  # (r,)
    scaled: np.ndarray  # (n, r) in units of each row's spread
    q: int

    @staticmethod
    def of(margins: np.ndarray, q: int) -> "_Broken":
        negative = margins < 0
        rows, samples = np.flatnonzero(negative.any(axis=0)), np.flatnonzero(negative.any(axis=1))
        spreads = row_spreads(margins[:, rows])
        return _Broken(margins[samples], rows, spreads, margins[np.ix_(samples, rows)] / spreads, q)

    def region(self) -> WeightRegion:
        return WeightRegion.whole(self.scaled + TOLERANCE, self.q)

    def violated_rows(self) -> np.ndarray:
        """(count, r) the rows that are violated alone. These get no tolerance."""
        return np.eye(len(self.rows))[(self.scaled < 0).sum(axis=0) >= self.q]

    def polished(self, candidates: np.ndarray) -> np.ndarray:
        if len(self.scaled) < self.q:
            return candidates[:0]
        return np.vstack([candidates, polish(self.scaled, candidates[:_MOST_CUTS], self.q)])

    def refuted_by(self, candidates: np.ndarray) -> Separation:
        """Keep the candidates (count, r) that the caller's own margins show to be violated."""
        candidates = candidates / candidates.sum(axis=1, keepdims=True)
        candidates = candidates[np.unique(candidates.round(_SAME_DIGITS), axis=0, return_index=True)[1]]
        candidates = deepest(self.scaled, candidates, self.q, _MOST_CUTS)
        weights = np.zeros((len(candidates), self.margins.shape[1]))
        weights[:, self.rows] = candidates / self.spreads
        weights = weights[weighted_quantiles(self.margins, weights, self.q) < 0]
        return Separation(False if len(weights) else None, weights)


def _searched(
    broken: _Broken, region: WeightRegion, budget: Budget, seed: int, starts: np.ndarray | None
) -> np.ndarray:
    """(count, r) the violated weightings that screening and the search find."""
    candidates = np.vstack([broken.violated_rows(), region.violated_rays])
    if region.need <= 0 or region.empty:
        return candidates
    known = np.zeros((0, len(region.rays)))
    if starts is not None:
        known = (starts[:, broken.rows] * broken.spreads) @ region.rays.T
        known = known[known.any(axis=1)]
        known /= known.sum(axis=1, keepdims=True)
    found = search(region.margins, region.need, known, np.random.default_rng(seed), budget.clock)
    violated = weighted_quantiles(region.margins, found, region.need) < 0
    return np.vstack([candidates, found[violated] @ region.rays])
