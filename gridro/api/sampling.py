"""Which samples are independent: their blocks, and whether the held-out ones repeat the training ones."""

from dataclasses import dataclass
from typing import cast

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.certify.independence import HeldOut, Trained
from gridro.grid.scenarios.times import Block, Blocks, blocks_of


@dataclass(frozen=True, eq=False)
class Sampling:
    """All that the evidence needs to know of a solve's samples, besides their values."""

    blocks: Blocks | None  # of the training samples
    trained: Trained
    held: HeldOut | None

    @staticmethod
    def of(inputs: Inputs, options: Options) -> "Sampling":
        """Raises `InputError` if the samples have no such blocks as the options ask for."""
        samples, block, trained = (
            inputs.samples,
            cast(Block | None, options.block),
            Trained.on(inputs.samples),
        )
        held = None if inputs.holdout is None else HeldOut.of(inputs.holdout, trained, block)
        if samples is None:
            return Sampling(None, trained, held)
        if samples.times is None and held is not None and not options.certify and block != "none":
            block = None  # days and weeks are meant for the held-out samples
        return Sampling(blocks_of(samples, block), trained, held)
