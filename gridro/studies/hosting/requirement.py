"""How many samples a hosting capacity must hold in, and what that proves.

Each sample has a first size at which it breaks a limit, whatever the other samples are. So the capacity is a
lower confidence bound on a quantile of those sizes, and needs no split of the samples. For independent
samples it is an order statistic. For blocks it is the largest size whose rate has a lower bound at or above
the reliability: that bound falls as the size rises, so only its test at the true quantile can mislead.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridro.errors import InputError
from gridro.evaluation.bounds import rate_lower_bound
from gridro.grid.scenarios.times import Blocks
from gridro.notes import is_warning, warning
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
    notes: tuple[str, ...] = ()

    @property
    def allowed(self) -> int:
        return len(self.blocks.labels) - self.k

    def passes(self, broken: np.ndarray) -> bool:
        """From (S,) broken samples. One more broken sample never makes it pass."""
        if broken.sum() > self.allowed:
            return False
        return not self.by_blocks or _blocks_pass(self, np.packbits(broken).tobytes())


@lru_cache(maxsize=256)  # a search comes back to the same sets of samples, and the bound is slow
def _blocks_pass(requirement: Requirement, broken: bytes) -> bool:
    blocks = requirement.blocks
    holds = np.unpackbits(np.frombuffer(broken, np.uint8), count=len(blocks.labels)) == 0
    bound = rate_lower_bound(np.bincount(blocks.labels, holds), blocks.sizes, requirement.confidence)
    return bool(bound >= requirement.reliability)


def requirement_for(blocks: Blocks, reliability: float, confidence: float, k: int | None) -> Requirement:
    """What to ask of these samples. A given `k` replaces the reliability."""
    count, needed = len(blocks.labels), least_samples(reliability, confidence)
    if k is not None:
        k, reliability = check_k(k, count), reliability_of(k, count, confidence)
        doubt = "k was given, and counts the samples of a time series as if they were independent"
    elif count < needed:
        raise InputError(
            f"{count} samples are too few for reliability {reliability:g} at confidence {confidence:g}: "
            f"that needs at least {needed}. Add samples, or ask for less."
        )
    elif blocks.independent or blocks.count < needed:
        k = choose_k(count, reliability, confidence)
        doubt = (
            f"that takes {needed} {blocks.description}, and the samples have {blocks.count}. They "
            "count as if they were independent"
        )
    else:
        return Requirement(math.ceil(reliability * count), reliability, confidence, blocks, True, True)
    if blocks.independent:  # as the user may have declared of rows that are alike, which gets a warning
        return Requirement(k, reliability, confidence, blocks, False, not any(map(is_warning, blocks.notes)))
    note = warning(f"Warning: the capacities are not certified: {doubt}.")
    return Requirement(k, reliability, confidence, blocks, False, False, (note,))
