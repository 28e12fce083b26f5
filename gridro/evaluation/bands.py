"""The bands within which voltages and loadings move."""

from dataclasses import dataclass

import numpy as np

from gridro.evaluation.scan import Batch

BAND_SAMPLES = 2000  # bands are taken over at most so many samples, evenly spaced
BAND_QUANTILES = (0.0, 0.05, 0.95, 1.0)


@dataclass(frozen=True, eq=False)
class Bands:
    """The `BAND_QUANTILES`."""

    vm: np.ndarray  # (n, 4) p.u.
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

    def bands(self) -> Bands | None:
        if not self.vm:
            return None
        return Bands(
            *(np.quantile(np.hstack(part), BAND_QUANTILES, axis=1).T for part in (self.vm, self.loading))
        )
