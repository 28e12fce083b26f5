"""The worst values seen in any sample, whether or not a limit applies to them."""

import numpy as np

from gridro.documents import Extreme, Extremes, plain_index
from gridro.evaluation.scan import Batch
from gridro.grid.network.model import Grid


class ExtremeRecorder:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.highest, self.lowest = np.full((2, len(grid.meters)), np.nan)  # |V|²
        self.loading = np.full(len(grid.branches), np.nan)

    def add(self, batch: Batch) -> None:
        solved, loading = batch.solved, batch.loading
        self.highest = np.fmax(self.highest, np.fmax.reduce(solved.vm_squared, axis=1))
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(solved.vm_squared, axis=1))
        self.loading = np.fmax(self.loading, np.fmax.reduce(loading, axis=1))

    def document(self) -> Extremes:
        grid, branches, node = self.grid, self.grid.branches, self.grid.meters.node
        bus = grid.nodes.bus[node]
        buses = np.full(len(bus), "bus"), grid.bus_index(bus), grid.nodes.name[node], grid.meters.phase
        highest, lowest = np.sqrt(np.where(bus >= 0, [self.highest, self.lowest], np.nan))
        of_branches = branches.element, branches.index, branches.name, np.zeros(len(branches))
        return {
            "max_vm_pu": _extreme(highest, 1, *buses),
            "min_vm_pu": _extreme(lowest, -1, *buses),
            "max_loading_percent": _extreme(self.loading, 1, *of_branches),
        }


def _extreme(
    values: np.ndarray, sign: int, element: np.ndarray, index: np.ndarray, name: np.ndarray, phase: np.ndarray
) -> Extreme | None:
    if np.isnan(values).all():
        return None
    at = np.nanargmax(sign * values)
    found: Extreme = {
        "value": float(values[at]),
        "element": str(element[at]),
        "index": plain_index(index[at]),
        "name": str(name[at]),
    }
    if phase[at]:
        found["phase"] = int(phase[at])
    return found
