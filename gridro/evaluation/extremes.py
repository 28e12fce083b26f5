"""The worst values seen in any sample, whether or not a limit applies to them."""

import numpy as np

from gridro.documents import Extreme, Extremes
from gridro.evaluation.scan import Batch
from gridro.grid.network.model import Grid


class ExtremeRecorder:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.highest, self.lowest = np.full((2, len(grid.nodes)), np.nan)  # |V|²
        self.loading = np.full(len(grid.branches), np.nan)

    def add(self, batch: Batch) -> None:
        solved, loading = batch.solved, batch.loading
        self.highest = np.fmax(self.highest, np.fmax.reduce(solved.vm_squared, axis=1))
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(solved.vm_squared, axis=1))
        self.loading = np.fmax(self.loading, np.fmax.reduce(loading, axis=1))

    def document(self) -> Extremes:
        nodes, branches = self.grid.nodes, self.grid.branches
        buses = (np.full(len(nodes), "bus"), nodes.bus, nodes.name)
        highest, lowest = np.sqrt(np.where(nodes.bus >= 0, [self.highest, self.lowest], np.nan))
        return {
            "max_vm_pu": _extreme(highest, 1, *buses),
            "min_vm_pu": _extreme(lowest, -1, *buses),
            "max_loading_percent": _extreme(self.loading, 1, branches.element, branches.index, branches.name),
        }


def _extreme(
    values: np.ndarray, sign: int, element: np.ndarray, index: np.ndarray, name: np.ndarray
) -> Extreme | None:
    if np.isnan(values).all():
        return None
    at = np.nanargmax(sign * values)
    return {
        "value": float(values[at]),
        "element": str(element[at]),
        "index": int(index[at]),
        "name": str(name[at]),
    }
