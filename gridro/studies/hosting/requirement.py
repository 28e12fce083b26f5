"""How many samples a hosting capacity must hold in, and what that proves.

Each sample has a first size at which it breaks a limit, whatever the other samples are. So the capacity is a
lower confidence bound on a quantile of those sizes, and needs no split of the samples. For independent
samples it is an order statistic. For blocks it is the largest size whose rate has a lower bound at or above
the reliability: that bound falls as the size rises, so only its test at the true quantile can mislead.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridro.documents import Narrowing
from gridro.errors import InputError
from gridro.evaluation.certificate import Promise, narrowing_of, shows
from gridro.grid.scenarios.times import Blocks
from gridro.notes import warning
from gridro.quantile.guarantee import check_k, choose_k, least_samples, reliability_of


@dataclass(frozen=True, eq=False)
class Requirement:
    """All limits must hold at once in `k` samples. With `by_blocks`, the blocks' bound must pass as well."""

    k: int
    reliability: float
    confidence: float
    blocks: Blocks
    by_blocks: bool
    certified: bool  # passing shows the reliability, for a plan that was not fitted to the samples
    narrowing: Narrowing
    notes: tuple[str, ...] = ()

    @property
    def allowed(self) -> int:
        return len(self.blocks.labels) - self.k

    def passes(self, broken: np.ndarray) -> bool:
        """From (S,) broken samples. One more broken sample never makes it pass."""
        if broken.sum() > self.allowed:
            return False
        return not self.by_blocks or _blocks_pass(self, np.packbits(broken).tobytes())


@lru_cache(maxsize=256)  # a search comes back to the same sets of samples
def _blocks_pass(requirement: Requirement, broken: bytes) -> bool:
    holds = np.unpackbits(np.frombuffer(broken, np.uint8), count=len(requirement.blocks.labels)) == 0
    return shows(holds, requirement.blocks, Promise(requirement.reliability, requirement.confidence))


def requirement_for(blocks: Blocks, reliability: float, confidence: float, k: int | None) -> Requirement:
    """What to ask of these samples. A given `k` replaces the reliability."""
    if k is not None:
        return _with_k(blocks, check_k(k, len(blocks.labels)), confidence)
    count, needed = len(blocks.labels), least_samples(reliability, confidence)
    if count < needed:
        raise InputError(
            f"{count} samples are too few for reliability {reliability:g} at confidence {confidence:g}: "
            f"that needs at least {needed}. Add samples, or ask for less."
        )
    blocks, promise = blocks.leaving(needed), Promise(reliability, confidence)
    k, narrowing = choose_k(count, reliability, confidence), narrowing_of(blocks, promise)
    asked = Requirement(
        k,
        reliability,
        confidence,
        blocks,
        by_blocks=not blocks.independent,
        certified="alike_rows" not in narrowing,
        narrowing=narrowing,
        notes=tuple(blocks.length_notes),
    )
    if "few_blocks" not in narrowing:
        return asked
    few, shorter = narrowing["few_blocks"], _longest_that_can_pass(blocks, promise)
    doubt = f"that takes {few['needed']} {few['block']}, and the samples have {few['blocks']}"
    if shorter is not None:  # so that blocks which are too long never give more than shorter ones
        note = _not_certified(f"{doubt}. They are found in {shorter.description}")
        return replace(asked, blocks=shorter, certified=False, notes=(note,))
    # The samples that are no copies decide what share must hold.
    distinct = max(int(blocks.counted.sum()), needed)
    k = max(k, math.ceil(choose_k(distinct, reliability, confidence) * count / distinct))
    note = _not_certified(f"{doubt}. They count as if they were independent")
    return replace(asked, k=k, by_blocks=False, certified=False, notes=(note,))


def _with_k(blocks: Blocks, k: int, confidence: float) -> Requirement:
    reliability = reliability_of(k, len(blocks.labels), confidence)
    blocks = blocks.leaving(math.inf)
    asked = Requirement(k, reliability, confidence, blocks, False, False, blocks.lacks)
    if blocks.independent:
        return replace(asked, certified=not blocks.narrowing.keys() & {"alike_rows", "short_blocks"})
    doubt = "k was given, and counts the samples of a time series as if they were independent"
    return replace(asked, notes=(_not_certified(doubt),))


def _longest_that_can_pass(blocks: Blocks, promise: Promise) -> Blocks | None:
    """Among shorter blocks than these."""
    all_hold, longest = np.ones(len(blocks.labels), dtype=bool), None
    for shorter in map(blocks.of_length, range(1, blocks.length)):
        if not shows(all_hold, shorter, promise):
            break
        longest = shorter
    return longest


def _not_certified(doubt: str) -> str:
    return warning(f"Warning: the capacities are not certified: {doubt}.")
