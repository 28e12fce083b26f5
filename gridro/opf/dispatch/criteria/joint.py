"""A joint chance constraint: all limits hold at once in k samples. The other samples are discarded."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.criteria.criterion import Criterion, allowed_violations, worst_samples
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.quantile.joint.discard import discard_scenarios

_UNPRICED_DUAL = 0.3  # of the mean dual: a guess at what limits with no dual yet would cost to keep
_NO_CONCERN = 0.1  # standard deviations: a margin beyond this says nothing about a sample
_DISCARD_FIRST = -1e3  # standard deviations: a sample with this margin is discarded before any other


@dataclass(frozen=True)
class Joint(Criterion):
    k: int = 1
    samples: int = 1  # S

    @property
    def at_once(self) -> bool:
        return True

    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        return f"all {limits} hold at once in at least {self.k} of {self.samples} samples"

    def caveats(self) -> list[str]:
        return []

    def kept(self, margins: np.ndarray, converged: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Discard the samples that cost the most to keep, as the duals value their margins."""
        safe = converged[(margins >= -TOLERANCE)[:, converged].all(axis=0)]
        rows = np.flatnonzero((duals > 0) | (margins < 0).any(axis=1))
        margins, priced = margins[np.ix_(rows, converged)], duals[rows] > 0
        spreads = margins.std(axis=1) + TOLERANCE
        scaled, duals = margins / spreads[:, None], (duals[rows] * spreads)[priced]
        # The limits with no dual yet would get one if they had to hold where they now break.
        scaled = np.vstack([scaled[priced], scaled[~priced].min(axis=0, initial=_NO_CONCERN)])
        duals = np.append(duals, _UNPRICED_DUAL * duals.mean() if priced.any() else 1.0)
        if len(safe) >= self.k:  # keep to a choice that holds now, so that the cost only falls
            scaled = np.where(np.isin(converged, safe), scaled, _DISCARD_FIRST)
        discarded = discard_scenarios(scaled.T, allowed_violations(self.k, len(converged)), duals)
        return np.delete(converged, discarded)

    def quantiles(self, margins: np.ndarray) -> np.ndarray:
        return margins.min(axis=1)

    def critical_samples(self, margins: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        return worst_samples(margins, 0, depths)

    def easier(self) -> Criterion:
        """Its duals show which limits are costly, and so which samples to discard."""
        alone = Individual(self.k, self.samples)
        return alone.easier() or alone
