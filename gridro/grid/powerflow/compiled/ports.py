"""The port iteration's kernels, behind the interface of their NumPy counterparts."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU

from gridro.grid.powerflow.compiled import kernels
from gridro.grid.powerflow.compiled.lanes import new_tiles
from gridro.grid.powerflow.compiled.layout import (
    PortNetwork,
    PortTiles,
    Program,
    Stops,
    rows_of,
    unsigned,
)
from gridro.grid.powerflow.phases.devices import Devices
from gridro.grid.powerflow.phases.ports import PortLaw
from gridro.grid.powerflow.states import DIVERGED


class CompiledPorts:
    """Steps on a ports and q currents of devices. The inputs are their drives, then the setpoints."""

    def __init__(self, program: Program, senses: sp.csr_array, law: PortLaw, devices: Devices) -> None:
        """`senses` reads the work vector that the program leaves."""
        count, follows = len(law.shunt), np.full(len(law.shunt), -1)
        follows[law.following] = np.arange(len(law.following))
        terms = np.array([law.constant, law.square, law.other, law.exponent / 2])[..., 0].transpose(2, 1, 0)
        blocks = np.searchsorted(devices.rows, np.arange(senses.shape[0] - count + 1))
        self._network = PortNetwork(
            program,
            rows_of(senses.astype(complex)),
            law.shunt[:, 0].astype(complex),
            follows,
            np.ascontiguousarray(terms),
            unsigned(blocks),
            unsigned(devices.columns),
            unsigned(devices.device),
            np.ascontiguousarray(devices.tables[:, 0]),
        )
        self._rows = 2 * np.array(
            [senses.shape[0], count, 2 * len(devices.rows), len(blocks), senses.shape[1]]
        )

    def iterate(
        self,
        voltage: np.ndarray,
        inputs: np.ndarray,
        positions: np.ndarray,
        power: np.ndarray,
        steps: int,
        tolerance: float,
    ) -> np.ndarray:
        """In place in the first two. Returns the (K,) size of each one's last step."""
        sizes, tiles = np.empty(power.shape[1]), PortTiles(*new_tiles(*self._rows.tolist()))
        stops, power = Stops(steps, tolerance, DIVERGED), np.require(power, complex, ("C", "W"))
        kernels.iterate_ports(self._network, tiles, stops, power, positions, voltage, inputs, sizes)
        return sizes


class CompiledStates:
    """From a circuit's inputs to its unknowns, and to the squares of what some rows read of those."""

    def __init__(self, factors: SuperLU, drives: sp.csr_array, read: sp.csr_array) -> None:
        self._program, unknowns = substitution_program(
            factors, drives, sp.eye_array(read.shape[1], format="csr")
        )
        self._unknowns, self._read = unsigned(unknowns.indices), rows_of((read @ unknowns).astype(complex))
        self._rows = 2 * unknowns.shape[1]

    def write(self, inputs: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """Fills the unknowns, and returns the squares."""
        squares = np.empty((len(self._read.starts) - 1, inputs.shape[1]))
        (work,) = new_tiles(self._rows + 1)
        kernels.expand(self._program, self._unknowns, self._read, work, inputs, unknowns, squares)
        return squares


def dense_program(impedance: np.ndarray) -> tuple[Program, sp.csr_array]:
    """No steps, and the rows that read the inputs themselves."""
    return Program(unsigned(np.zeros(0)), rows_of(np.zeros((0, 1), dtype=complex))), sp.csr_array(impedance)


def substitution_program(
    factors: SuperLU, drives: sp.csr_array, senses: sp.csr_array
) -> tuple[Program, sp.csr_array]:
    """The steps that solve for `drives` times the inputs, and `senses` as rows over the work vector.

    Steps whose value is always zero, or that no sense needs, are left out.
    """
    (size, inputs), lower, upper = drives.shape, sp.csr_array(factors.L), sp.csr_array(factors.U)
    drives, senses = drives[np.argsort(factors.perm_r)], senses[:, np.argsort(factors.perm_c)]
    is_driven = _reached(lower.T, np.flatnonzero(np.diff(drives.indptr)))
    is_needed = _reached(upper, np.unique(senses.indices))
    scale, driven = 1 / upper.diagonal(), sp.diags_array(1.0 * is_driven)
    forward = sp.hstack([drives, -sp.tril(lower, -1) @ driven], format="csr")
    backward = sp.diags_array(scale) @ (driven - sp.triu(upper, 1))
    backward = sp.hstack([sp.csr_array((size, inputs)), backward], format="csr")
    first, second = np.flatnonzero(is_driven), np.flatnonzero(is_needed)[::-1]
    # Only the entries in use get a place in the work vector, so that it stays in the cache.
    used = np.append(np.arange(inputs), inputs + np.flatnonzero(is_driven | is_needed))
    steps = sp.csr_array(sp.vstack([forward[first], backward[second]]), dtype=complex)[:, used]
    steps.eliminate_zeros()
    targets = np.searchsorted(used, inputs + np.append(first, second))
    senses = sp.hstack([sp.csr_array((senses.shape[0], inputs)), senses], format="csr")[:, used]
    return Program(unsigned(targets), rows_of(steps)), senses


def _reached(links: sp.sparray, starts: np.ndarray) -> np.ndarray:
    """(n,) bool: all that these rows lead to, from each row to the columns of its entries."""
    size, entries = links.shape[0], sp.coo_array(links)
    rows, columns = np.append(entries.row, np.full(len(starts), size)), np.append(entries.col, starts)
    graph = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size + 1, size + 1))
    return np.isin(np.arange(size), breadth_first_order(graph, size, return_predecessors=False))
