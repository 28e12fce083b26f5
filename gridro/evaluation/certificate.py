"""What independent samples show of a method's promise. docs/guarantee.md has the theorem.

Setpoints that miss the reliability have one limit that misses it, and the least of all limits' bounds is no
higher than that limit's. So the least bound needs no correction for the number of limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridro.documents import Certificate
from gridro.evaluation.bounds import blocks_needed, rate_interval, rate_lower_bound
from gridro.grid.scenarios.times import Blocks

TESTING_PART, HOLDOUT = "testing part", "holdout"


@dataclass(frozen=True)
class Promise:
    """What is to be shown: that each limit holds with this reliability, or that all hold at once."""

    reliability: float
    confidence: float
    at_once: bool = False


@dataclass(frozen=True, eq=False)
class BlockCounts:
    """How many samples hold in each of B independent blocks."""

    each: np.ndarray  # (w, B) for the limits that may have the least bound; the most broken one is first
    together: np.ndarray  # (B,) for all limits at once
    sizes: np.ndarray  # (B,)
    block: str | None  # what the blocks are, such as "days"; None for single samples

    @staticmethod
    def of(holds: np.ndarray, converged: np.ndarray, blocks: Blocks) -> "BlockCounts":
        """From where each limit `holds` (m, S), and which samples `converged` (S,)."""
        sizes, together = blocks.sizes, holds.all(axis=0) & converged
        broken = holds[~holds.all(axis=1)]
        if len(broken) == 0:
            broken = together[None]
        broken = broken[np.argsort(broken.sum(axis=1), kind="stable")]
        if blocks.independent:  # the bound then depends on the count alone
            return BlockCounts(broken[:1].astype(int), together.astype(int), sizes, None)
        order, firsts = np.argsort(blocks.labels, kind="stable"), np.cumsum(sizes) - sizes
        counts = np.add.reduceat(np.vstack([broken, together])[:, order], firsts, axis=1, dtype=int)
        return BlockCounts(_undominated(counts[:-1]), counts[-1], sizes, blocks.description)

    @property
    def samples(self) -> int:
        return int(self.sizes.sum())

    def rate(self, at_once: bool) -> float:
        """That of all limits at once, or else that of the most broken one."""
        return int(self._rows(at_once)[0].sum()) / self.samples

    def lower_bound(self, at_once: bool, confidence: float) -> float:
        """The one-sided bound on that rate."""
        return float(np.min(rate_lower_bound(self._rows(at_once), self.sizes, confidence)))

    def interval(self, at_once: bool, confidence: float) -> tuple[float, float]:
        """The two-sided interval of that rate."""
        lower, upper = map(np.asarray, rate_interval(self._rows(at_once), self.sizes, confidence))
        return float(lower.min()), float(upper[0])

    def _rows(self, at_once: bool) -> np.ndarray:
        return self.together[None] if at_once else self.each


def certificate(counts: BlockCounts, promise: Promise, source: str) -> Certificate:
    """The certificate of setpoints that were fixed before these samples were seen, as a result gives it."""
    bound = counts.lower_bound(promise.at_once, promise.confidence)
    certified = bound >= promise.reliability
    return {
        "certified": certified,
        "reliability": bound,
        "confidence": promise.confidence,
        "samples": counts.samples,
        "blocks": len(counts.sizes),
        "source": source,
        "block": counts.block,
        "samples_needed": None if certified else _samples_needed(counts, promise),
    }


def percent_down(rate: float) -> str:
    """Rounded down, so that a rate which misses a reliability never reads as that reliability."""
    return f"{math.floor(1e4 * rate + 1e-9) / 100:.4g}%"


def _samples_needed(counts: BlockCounts, promise: Promise) -> int | None:
    """How many would show the promise, if the rate and the mean size of a block stayed as they are."""
    tested = len(counts.sizes)
    blocks = blocks_needed(counts.rate(promise.at_once), promise.reliability, promise.confidence)
    if blocks is None:
        return None
    # Unequal blocks are worth fewer equal ones, since the bound allows for a broken one of the largest size.
    worth = counts.samples / int(counts.sizes.max())
    return math.ceil(max(blocks / worth, (tested + 1) / tested) * counts.samples - 1e-9)


def _undominated(counts: np.ndarray) -> np.ndarray:
    """Leave out each row that no block puts below an earlier one, since its bound is no lower."""
    kept = []
    while len(counts):
        kept.append(counts[0])
        counts = counts[(counts < counts[0]).any(axis=1)]
    return np.array(kept)
