"""Split the samples into a part to fit on and a part to test on."""

import math
from dataclasses import dataclass

import numpy as np

from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.splitting import split_blocks
from gridro.grid.scenarios.times import Blocks
from gridro.opf.goal import Goal
from gridro.quantile.guarantee import least_samples

# Of the blocks. More of them make the test sharper and the fit poorer: see docs/guarantee.md.
TESTING_SHARE = 0.65
_MOST_TESTING_SHARE = 0.9  # where only a larger share lets any candidate pass


@dataclass(frozen=True, eq=False)
class Parts:
    """The samples, split by whole blocks."""

    samples: Samples
    blocks: Blocks
    fitting: np.ndarray  # rows
    testing: np.ndarray

    @staticmethod
    def of(samples: Samples, blocks: Blocks, goal: Goal, seed: int) -> "Parts":
        """The split depends on the blocks and the seed alone."""
        least = least_samples(goal.reliability, goal.confidence)
        share = TESTING_SHARE
        if TESTING_SHARE * blocks.worth < least <= _MOST_TESTING_SHARE * blocks.worth:
            # The testing part may draw all the blocks that are short of rows.
            enough = math.ceil(least + blocks.count - blocks.worth)
            share = min(enough / blocks.count, _MOST_TESTING_SHARE)
        return Parts(samples, blocks, *split_blocks(samples, blocks, share, seed))

    @property
    def testing_blocks(self) -> Blocks:
        return self.blocks.take(self.testing)
