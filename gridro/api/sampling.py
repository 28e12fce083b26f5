"""Which samples are independent: their blocks, and whether the held-out ones repeat the training ones."""

from dataclasses import dataclass

from gridro.api.inputs import Inputs
from gridro.api.options import Options
from gridro.certify.independence import HeldOut, Trained
from gridro.certify.split import TESTING_SHARE
from gridro.grid.scenarios.times import NO_BLOCKS, Blocks, blocks_of
from gridro.quantile.guarantee import least_samples


@dataclass(frozen=True, eq=False)
class Sampling:
    """All that the evidence needs to know of a solve's samples, besides their values."""

    blocks: Blocks | None  # of the training samples
    trained: Trained
    held: HeldOut | None

    @staticmethod
    def of(inputs: Inputs, options: Options) -> "Sampling":
        """Raises `InputError` if the samples have no such blocks as the options ask for."""
        samples, block, trained = inputs.samples, options.block, Trained.on(inputs.samples)
        held = None if inputs.holdout is None else HeldOut.of(inputs.holdout, trained, block)
        if samples is None:
            return Sampling(None, trained, held).suited_to(options)
        if samples.times is None and held is not None and not options.certify and block != NO_BLOCKS:
            block = None  # days and weeks are meant for the held-out samples
        return Sampling(blocks_of(samples, block), trained, held).suited_to(options)

    def suited_to(self, options: Options) -> "Sampling":
        """With blocks that are as long as the weather needs, and still enough to show the reliability."""
        needed = least_samples(options.asked_reliability, options.confidence)
        return Sampling(
            None if self.blocks is None else self.blocks.leaving(needed / TESTING_SHARE),
            self.trained,
            None if self.held is None else self.held.leaving(needed),
        )
