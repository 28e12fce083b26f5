"""Regulators and switched capacitors, as currents in a circuit that was factored at their base positions.

A device at another position takes the further currents w = Δ·r, where r are its conductors' voltages. It may
be far stiffer than the network, so each step solves for its own part in r exactly, by the Woodbury identity:
w ← w + (I − Δ·Z)⁻¹ (Δ·r − w). What it does to other devices is weak, and is left to the iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.phases import Adjustable
from gridro.sparse import selection


class Devices:
    """The d devices' matrices at each position, as the E entries of block-diagonal matrices."""

    def __init__(self, elements: Sequence[Adjustable], impedance: np.ndarray) -> None:
        """`impedance` (q, q) is Z: from all devices' currents to their voltages."""
        sizes = np.array([len(element.conductors) for element in elements], dtype=int)
        self.last = np.array([len(element.admittance) - 1 for element in elements], dtype=int)
        self.device = np.arange(len(elements)).repeat(sizes**2)  # (E,)
        self.rows, self.columns = np.nonzero(np.equal.outer(*[np.arange(len(sizes)).repeat(sizes)] * 2))
        # (Δ or the inverse, forward or adjoint, E, positions)
        self.tables = np.zeros((2, 2, len(self.rows), self.last.max(initial=0) + 1), dtype=complex)
        for at, (element, first) in enumerate(zip(elements, sizes.cumsum() - sizes, strict=True)):
            own = slice(first, first + sizes[at])
            forward = element.admittance - element.admittance[element.position], impedance[own, own]
            adjoint = tuple(matrix.conj().swapaxes(-1, -2) for matrix in forward)
            for way, (change, seen) in enumerate((forward, adjoint)):
                inverse = np.linalg.inv(np.eye(sizes[at]) - change @ seen)
                for kind, table in enumerate((change, inverse)):
                    self.tables[kind, way, self.device == at, : len(table)] = table.reshape(len(table), -1).T
        self._sums = selection(self.rows, len(impedance)).T.tocsr()

    def at(self, positions: np.ndarray, adjoint: bool = False) -> "PlacedDevices":
        """With each sample's own (d, K) positions."""
        entry, place = np.arange(len(self.rows))[:, None], positions[self.device]
        change, inverse = (table[entry, place] for table in self.tables[:, int(adjoint)])
        return PlacedDevices(change, inverse, self.columns, self._sums)


@dataclass(frozen=True, eq=False)
class PlacedDevices:
    change: np.ndarray  # (E, K)
    inverse: np.ndarray
    columns: np.ndarray  # (E,)
    sums: sp.csr_array  # (q, E)

    def stepped(self, currents: np.ndarray, voltages: np.ndarray) -> np.ndarray:
        """The next (q, K) currents, from the last ones and the voltages that those gave."""
        missing = self.sums @ (self.change * voltages[self.columns]) - currents
        return np.asarray(currents + self.sums @ (self.inverse * missing[self.columns]))
