"""Power flows from a table of samples to tables of magnitudes and loadings. Here each row is one sample."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.model import Grid
from gridro.grid.powerflow.states import Columns, FlowInputs


@dataclass(frozen=True, eq=False)
class AffineInputs:
    """S power flows whose injections are fixed + matrix @ sample, and whose setpoints are alike."""

    fixed: np.ndarray  # (n,) complex, p.u. injected
    matrix: sp.csr_array  # (n, c) complex
    values: np.ndarray  # (S, c)
    vm: np.ndarray  # (h, 1)
    q_range: np.ndarray | None = None  # as in FlowInputs

    def take(self, samples: Columns) -> FlowInputs:
        """These samples, by node."""
        power = self.fixed[:, None] + self.matrix @ self.values[samples].T
        return FlowInputs(power, self.vm, None, self.q_range)


class FlowTables:
    """The voltage magnitudes at some nodes, and every branch's loading at its worse end."""

    def __init__(self, grid: Grid, nodes: np.ndarray, count: int) -> None:
        branches = grid.branches
        self.vm = np.empty((count, len(nodes)))  # p.u.
        self.loading_percent = np.empty((count, len(branches)))  # NaN for a branch with no rating
        self.nodes, self.unrated = nodes, np.flatnonzero(~np.isfinite(branches.rating).any(axis=1))
        # From voltages to each end's current in percent, and the node whose |V| makes that MVA, or −1.
        self.currents = sp.csr_array(sp.diags_array(100 / branches.rating.ravel()) @ grid.end_currents)
        self.mva_node = grid.mva_node

    def fill(self, samples: Columns, voltage: np.ndarray) -> None:
        """Write these samples' rows, from their (n, K) voltages."""
        vm, percent, in_mva = np.abs(voltage), np.abs(self.currents @ voltage), self.mva_node >= 0
        percent[in_mva] *= vm[self.mva_node[in_mva]]
        self.vm[samples] = vm[self.nodes].T
        self.loading_percent[samples] = np.maximum(percent[::2], percent[1::2]).T
