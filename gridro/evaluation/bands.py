"""The bands within which voltages and loadings move."""

from dataclasses import dataclass

import numpy as np

from gridro.evaluation.extremes import ExtremeRecorder
from gridro.evaluation.scan import Batch

BAND_SAMPLES = 2000  # quantiles are taken over at most so many samples, evenly spaced
BAND_QUANTILES = (0.0, 0.05, 0.95, 1.0)


@dataclass(frozen=True, eq=False)
class Bands:
    """The `BAND_QUANTILES`."""

    vm: np.ndarray  # (v, 4) p.u., at the grid's meters
    loading: np.ndarray  # (b, 4) percent


class BandRecorder:
    def __init__(self, samples: int) -> None:
        self.counts = np.isin(np.arange(samples), np.linspace(0, samples - 1, BAND_SAMPLES).round())
        self.vm: list[np.ndarray] = []
        self.loading: list[np.ndarray] = []

    def add(self, batch: Batch) -> None:
        if (which := self.counts[batch.samples] & batch.solved.states.converged).any():
            self.vm.append(np.sqrt(batch.solved.vm_squared[:, which]))
            self.loading.append(batch.loading[:, which])

    def bands(self, extremes: ExtremeRecorder) -> Bands | None:
        """They reach to the `extremes` of all samples, so that a figure hides no breach."""
        if not self.vm:
            return None
        vm, loading = (
            np.quantile(np.hstack(part), BAND_QUANTILES, axis=1).T for part in (self.vm, self.loading)
        )
        vm[:, 0], vm[:, -1], loading[:, -1] = (
            np.sqrt(extremes.lowest),
            np.sqrt(extremes.highest),
            extremes.loading,
        )
        return Bands(vm, loading)
