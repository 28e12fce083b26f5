"""What independent samples show of a method's promise. docs/guarantee.md has the theorem.

Setpoints that miss the reliability have one limit that misses it, and the least of all limits' bounds is no
higher than that limit's. So the least bound needs no correction for the number of limits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridro.documents import Certificate, Narrowing
from gridro.evaluation.bounds import blocks_needed, rate_interval, rate_lower_bound, shows_rate
from gridro.grid.scenarios.times import Blocks
from gridro.quantile.guarantee import least_samples

TESTING_PART, HOLDOUT = "testing part", "holdout"


@dataclass(frozen=True)
class Promise:
    """What is to be shown: that each limit holds with this reliability, or that all hold at once."""

    reliability: float
    confidence: float
    at_once: bool = False


@dataclass(frozen=True, eq=False)
class BlockCounts:
    """How many samples hold in each of the D days of which independent blocks are made.

    A bound is the least of those at the blocks' length and at every shorter one. So longer blocks never show
    more, as they otherwise might by the luck of their order.
    """

    each: np.ndarray  # (w, D) for the limits that may have the least bound; the most broken one is first
    together: np.ndarray  # (D,) for all limits at once
    sizes: np.ndarray  # (D,)
    blocks: Blocks

    @staticmethod
    def of(holds: np.ndarray, converged: np.ndarray, blocks: Blocks) -> "BlockCounts":
        """From where each limit `holds` (m, S), and which samples `converged` (S,)."""
        together = holds.all(axis=0) & converged
        broken = holds[~holds.all(axis=1)]
        if len(broken) == 0:
            broken = together[None]
        broken = broken[np.argsort(broken.sum(axis=1), kind="stable")]
        if blocks.independent:  # the bound then depends on the count alone
            broken = broken[:1]
        *each, at_once, sizes = blocks.per_day(np.vstack([broken, together, np.ones_like(together)]))
        return BlockCounts(_undominated(np.array(each)), at_once, sizes, blocks)

    @property
    def block(self) -> str | None:
        """What the blocks are, such as "days"; None for single samples."""
        return None if self.blocks.independent else self.blocks.description

    @property
    def samples(self) -> int:
        return int(self.sizes.sum())

    def rate(self, at_once: bool) -> float:
        """That of all limits at once, or else that of the most broken one."""
        return int(self._rows(at_once)[0].sum()) / max(self.samples, 1)

    def lower_bound(self, at_once: bool, confidence: float) -> float:
        """The one-sided bound on that rate."""
        bound = 1.0
        for held, sizes in _at_each_length(self._rows(at_once), self.sizes, self.blocks):
            if bound > 0 and not shows_rate(held, sizes, bound, confidence):
                bound = min(bound, float(np.min(rate_lower_bound(held, sizes, confidence))))
        return bound

    def interval(self, at_once: bool, confidence: float) -> tuple[float, float]:
        """The two-sided interval of that rate."""
        counts = _at_each_length(self._rows(at_once), self.sizes, self.blocks)
        ends = np.array([rate_interval(held, sizes, confidence) for held, sizes in counts])
        return float(ends[:, 0].min()), float(ends[:, 1, 0].max())

    def _rows(self, at_once: bool) -> np.ndarray:
        return self.together[None] if at_once else self.each


def shows(holds: np.ndarray, blocks: Blocks, promise: Promise) -> bool:
    """Whether the (S,) samples that hold would get a certificate. If not, no part of them would."""
    held, sizes = blocks.per_day(np.array([holds, np.ones_like(holds)]))
    counts = _at_each_length(held, sizes, blocks)
    return all(shows_rate(held, sizes, promise.reliability, promise.confidence) for held, sizes in counts)


def _at_each_length(
    held: np.ndarray, sizes: np.ndarray, blocks: Blocks
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for firsts in blocks.groupings:
        yield np.add.reduceat(held, firsts, axis=-1), np.add.reduceat(sizes, firsts)


def certificate(counts: BlockCounts, promise: Promise, source: str) -> Certificate:
    """The certificate of setpoints that were fixed before these samples were seen, as a result gives it."""
    bound = counts.lower_bound(promise.at_once, promise.confidence)
    certified = bound >= promise.reliability
    found: Certificate = {
        "certified": certified,
        "reliability": bound,
        "confidence": promise.confidence,
        "samples": counts.samples,
        "blocks": counts.blocks.count,
        "source": source,
        "block": counts.block,
        "samples_needed": None if certified else _samples_needed(counts, promise),
    }
    if narrowing := narrowing_of(counts.blocks, promise):
        found["narrowed_by"] = narrowing
    return found


def narrowing_of(blocks: Blocks, promise: Promise) -> Narrowing:
    """What narrows a certificate on these blocks, or stands in its way, whatever holds in them."""
    if blocks.independent or shows(np.ones(len(blocks.labels), dtype=bool), blocks, promise):
        return blocks.narrowing
    least = least_samples(promise.reliability, promise.confidence)
    needed = max(math.ceil(least * blocks.count / max(blocks.worth, 1.0) - 1e-9), blocks.count + 1)
    return blocks.narrowing | {
        "few_blocks": {"block": blocks.description, "blocks": blocks.count, "needed": needed}
    }


def percent_down(rate: float) -> str:
    """Rounded down, so that a rate which misses a reliability never reads as that reliability."""
    return f"{math.floor(1e4 * rate + 1e-9) / 100:.4g}%"


def _samples_needed(counts: BlockCounts, promise: Promise) -> int | None:
    """How many would show the promise, if the rate and the mean size of a block stayed as they are."""
    tested = counts.blocks.count
    blocks = blocks_needed(counts.rate(promise.at_once), promise.reliability, promise.confidence)
    if blocks is None:
        return None
    # Unequal blocks are worth fewer equal ones, since the bound allows for a broken one of the largest size.
    return math.ceil(max(blocks / counts.blocks.worth, (tested + 1) / tested) * counts.samples - 1e-9)


def _undominated(counts: np.ndarray) -> np.ndarray:
    """Leave out each row that no day puts below an earlier one, since its bound is no lower."""
    kept = []
    while len(counts):
        kept.append(counts[0])
        counts = counts[(counts < counts[0]).any(axis=1)]
    return np.array(kept)
