"""What a criterion is.

A criterion gives a *quantile* to any weighted sum of limits, from its margins in the samples, and asks that
it be zero or more. Its *critical samples* show where that quantile comes from. Each is one sample, or an
affine combination of several.
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.opf.engine import Engine


class Criterion(Protocol):
    """Subclass it to get these defaults, which are those of a criterion on each limit alone."""

    @property
    def k(self) -> int:
        """The samples that must converge, and in which the limits must hold if it `counts_samples`."""
        ...

    @property
    def counts_samples(self) -> bool:
        """If so, a sample that breaks no limit plays no part, and a search may leave it out."""
        return True

    @property
    def at_once(self) -> bool:
        """Whether all limits must hold in the same samples."""
        return False

    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        """What holds when the criterion is met, in words."""
        ...

    def caveats(self) -> list[str]:
        """What a user should know of the criterion."""
        return ["The reliability is for each limit alone. For all limits at once, use the joint method."]

    def kept(self, margins: np.ndarray, converged: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """The samples that count, among those that converged."""
        return converged

    def quantiles(self, margins: np.ndarray) -> np.ndarray:
        """(d,) from (d, kept samples) margins."""
        ...

    def critical_samples(self, margins: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        """Up to `depths` critical samples for each row of margins: their rows, and weights (c, kept)."""
        ...

    def confirm(
        self, margins: np.ndarray, known: np.ndarray, engine: Engine, clock: Clock
    ) -> tuple[bool | None, np.ndarray]:
        """Given that each limit passes alone: whether the criterion holds, and weightings that break it."""
        return True, known[:0]

    def easier(self) -> "Criterion | None":
        """A criterion that is near to this one and easier to descend with, for the first rounds."""
        return None

    def stricter(self) -> "Criterion | None":
        """A criterion that implies this one, and may lead to another local optimum."""
        return None

    def inner_approximation(self, margins: np.ndarray, duals: np.ndarray, clock: Clock) -> "Criterion | None":
        """A criterion that implies this one and is tight at these margins, for when `confirm` fails."""
        return None


def allowed_violations(k: int, samples: int) -> int:
    return max(samples - k, 0)


def worst_samples(margins: np.ndarray, skipped: int, depths: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """Each row's `depths` worst samples after its `skipped` worst, as `critical_samples` returns them."""
    last = min(skipped + depths.max(initial=1), margins.shape[1])
    tail = np.argpartition(margins, last - 1, axis=1)[:, :last]
    order = np.argsort(np.take_along_axis(margins, tail, axis=1), axis=1, kind="stable")[:, skipped:]
    row, place = np.nonzero(np.arange(last - skipped) < depths[:, None])
    samples = tail[row, order[row, place]]
    return row, sp.csr_array(
        (np.ones(len(row)), samples, np.arange(len(row) + 1)), (len(row), margins.shape[1])
    )
