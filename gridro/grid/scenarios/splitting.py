"""Split one table into training and held-out samples."""

import numpy as np

from gridro.checks import check_probability
from gridro.errors import InputError
from gridro.grid.scenarios.runs import is_time_series
from gridro.grid.scenarios.samples import Samples
from gridro.grid.scenarios.times import NO_BLOCKS, Blocks, blocks_of

_BLOCKS = 50  # into which a time series without dates is cut
_TESTED = 59  # held-out blocks that the default reliability takes, at the default confidence


def split_blocks(
    samples: Samples, blocks: Blocks, fraction: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Split rows at random by whole blocks. The split depends on the labels and the seed alone.

    Parameters
    ----------
    samples, blocks
        The samples, and their blocks.
    fraction
        Of the blocks, for the second part. Each part gets at least one block.
    seed
        Of the random draw.

    Returns
    -------
    tuple of numpy.ndarray
        The rows of the first part and those of the second, each in rising order.

    Raises
    ------
    InputError
        If the fraction is not between 0 and 1, or there are fewer than two blocks.
    """
    check_probability("fraction to split off", fraction)
    if len(blocks.labels) != len(samples):
        raise InputError(
            f"The blocks are those of {len(blocks.labels)} samples, not of these {len(samples)}."
        )
    if blocks.count < 2:
        raise InputError(
            f"The samples cannot be split into whole {blocks.description}, as they make only one. "
            "Give more samples, or a second file."
        )
    second = min(max(round(fraction * blocks.count), 1), blocks.count - 1)
    chosen = (np.random.default_rng(seed).permutation(blocks.count) < second)[blocks.labels]
    return np.flatnonzero(~chosen), np.flatnonzero(chosen)


def split(
    samples: Samples, fraction: float, seed: int, block: str | None = None
) -> tuple[Samples, Samples, str]:
    """Hold out a fraction of the samples: whole days where there are times, or else rows or runs of them.

    Parameters
    ----------
    samples
        All samples.
    fraction
        To hold out.
    seed
        Of the random draw.
    block
        As in `blocks_of`. With None, times that lie within one day are split as rows without times are.

    Returns
    -------
    tuple
        Training samples, held-out samples, and a note on how they were drawn.

    Raises
    ------
    InputError
        If one side would be empty, or the samples have no such blocks.
    """
    count = len(samples)
    held = round(fraction * count) if 0 < fraction < 1 else 0
    if not 0 < held < count:
        raise InputError(
            f"A held-out fraction of {fraction:g} leaves no samples on one side, out of {count}. "
            "Give a fraction between 0 and 1, such as 0.2, or a file."
        )
    blocks = (
        None
        if block is None and samples.times is None
        else blocks_of(samples, block).leaving(_TESTED / fraction)
    )
    if blocks is not None and block != NO_BLOCKS and (block is not None or blocks.count > 1):
        kept, apart = split_blocks(samples, blocks, fraction, seed)
        how = f"as {blocks.take(apart).count} of {blocks.count} whole {blocks.description} drawn at random"
    else:
        length = max(min(count // _BLOCKS, held), 1) if block is None and is_time_series(samples) else 1
        run = np.arange(count) // length
        order = np.argsort(np.random.default_rng(seed).permutation(run[-1] + 1)[run], kind="stable")
        kept, apart = np.sort(order[held:]), np.sort(order[:held])
        how = f"in random blocks of {length} neighbouring rows" if length > 1 else "at random"
    note = f"{len(apart)} of {count} samples were held out, {how} (seed {seed})."
    return samples.take(kept), samples.take(apart), note
