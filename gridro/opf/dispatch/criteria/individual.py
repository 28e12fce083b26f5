"""Individual chance constraints, the `naive` method: each limit holds in k samples."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.opf.dispatch.criteria.criterion import Criterion, allowed_violations, worst_samples
from gridro.sparse import assemble

_MANY_BROKEN = 100  # samples that may break a limit, from which a smoothed quantile finds cheaper setpoints
_WINDOW = 1 / 3  # of those samples, to either side of the quantile: narrow enough to be near it


@dataclass(frozen=True)
class Individual(Criterion):
    k: int = 1
    samples: int = 1  # S

    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        return f"each {limit} holds in at least {self.k} of {self.samples} samples"

    def quantiles(self, margins: np.ndarray) -> np.ndarray:
        allowed = allowed_violations(self.k, margins.shape[1])
        return (
            np.partition(margins, allowed, axis=1)[:, allowed] if allowed else np.fmin.reduce(margins, axis=1)
        )

    def critical_samples(self, margins: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        return worst_samples(margins, allowed_violations(self.k, margins.shape[1]), depths)

    def easier(self) -> Criterion | None:
        if allowed_violations(self.k, self.samples) < _MANY_BROKEN:
            return None
        return Smoothed(self.k, self.samples)


@dataclass(frozen=True)
class Smoothed(Individual):
    """Each quantile is the mean of the samples around it, which is no promise but a good guide.

    Among many samples, those near a quantile change places in the shortest step. A cut for each would hold a
    search at a corner that only these few samples make.
    """

    def quantiles(self, margins: np.ndarray) -> np.ndarray:
        return np.take_along_axis(margins, self._around(margins), axis=1).mean(axis=1)

    def critical_samples(self, margins: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        rows, around = np.arange(len(margins)), self._around(margins)
        return rows, assemble(margins.shape, (rows[:, None], around, 1 / around.shape[1]))

    def _around(self, margins: np.ndarray) -> np.ndarray:
        """(d, window) the samples."""
        allowed = allowed_violations(self.k, margins.shape[1])
        half = min(int(_WINDOW * allowed), self.k - 1)
        ranks = np.argpartition(margins, [allowed - half, allowed + half], axis=1)
        return ranks[:, allowed - half : allowed + half + 1]
