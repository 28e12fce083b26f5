"""An inner approximation of the DRO criterion: sample weights that prove it with no search."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.criteria.criterion import Criterion, allowed_violations
from gridro.opf.engine import Engine
from gridro.quantile.separation.certificate import certifies, safe_thresholds, safe_weights

_FAR = 0.3  # standard deviations: beyond this the least margin will do as a floor under the quantile


@dataclass(frozen=True, eq=False)
class InnerApproximation(Criterion):
    weights: np.ndarray  # (S,) zero for the samples that are discarded for good
    k: int = 1

    @staticmethod
    def tight_at(k: int, margins: np.ndarray, duals: np.ndarray, clock: Clock) -> "InnerApproximation":
        converged, weights = np.isfinite(margins[0]), np.zeros(margins.shape[1])
        usable = min(k, int(converged.sum()))
        weights[converged] = safe_weights(margins[:, converged].T + TOLERANCE, usable, duals, clock=clock)
        return InnerApproximation(weights, k)

    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        return f"sample weights prove that every weighted sum of {limits} holds in {self.k} samples"

    def kept(self, margins: np.ndarray, converged: np.ndarray, duals: np.ndarray) -> np.ndarray:
        needed = np.flatnonzero(self.weights)
        return needed if np.isin(needed, converged).all() else needed[:0]

    def quantiles(self, margins: np.ndarray) -> np.ndarray:
        quantiles = margins.min(axis=1)
        if (near := np.flatnonzero(quantiles < _FAR * margins.std(axis=1))).size:
            k, weights = min(self.k, margins.shape[1]), self.weights[self.weights > 0]
            quantiles[near] = -safe_thresholds(-margins[near].T, k, weights)
        return quantiles

    def critical_samples(self, margins: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        """A quantile is the weighted mean of one more sample than may be broken."""
        weights, count = self.weights[self.weights > 0], allowed_violations(self.k, margins.shape[1]) + 1
        weighted = (margins - self.quantiles(margins)[:, None]) * weights
        tail = np.argpartition(weighted, count - 1, axis=1)[:, :count]
        parts = weights[tail] / weights[tail].sum(axis=1, keepdims=True)
        rows = np.arange(len(margins))
        return rows, sp.csr_array((parts.ravel(), (rows.repeat(count), tail.ravel())), shape=margins.shape)

    def confirm(
        self, margins: np.ndarray, known: np.ndarray, engine: Engine, clock: Clock
    ) -> tuple[bool | None, np.ndarray]:
        k, weights = min(self.k, margins.shape[1]), self.weights[self.weights > 0]
        return certifies(margins.T + TOLERANCE, k, weights), known[:0]
