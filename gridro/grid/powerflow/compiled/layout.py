"""Sparse matrices and LU factors, as the flat arrays that the kernels read."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU


class Rows(NamedTuple):
    """A CSR matrix. Its indices are unsigned, which spares Numba a test for negative ones."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Substitution(NamedTuple):
    """Forward and back substitution, as one list of steps on a work vector x.

    Step r is x[targets[r]] ← scales[r] · x[targets[r]] − (row r of `rows`) · x.
    """

    targets: np.ndarray
    scales: np.ndarray
    rows: Rows
    equation_at: np.ndarray  # where in x each entry of the right-hand side goes
    unknown_at: np.ndarray  # where in x each entry of the solution ends


class ZBusNetwork(NamedTuple):
    """What a Z-bus step reads."""

    factors: Substitution  # of the admittances among `rest`
    rest: np.ndarray  # the nodes that are no slack
    no_load: Rows  # from all nodes' voltages, of which it reads the slacks', to V₀ at `rest`


class ChordNetwork(NamedTuple):
    """What a chord Newton step reads."""

    factors: Substitution  # of the central Jacobian
    ybus: Rows
    p_spread: Rows
    response_at: np.ndarray  # (2, n) the row of the response tile that replaces an angle or magnitude, or −1


class Program(NamedTuple):
    """Steps on a complex vector x that begins with its inputs. Step r is x[targets[r]] ← (row r) · x."""

    targets: np.ndarray
    rows: Rows


class PortNetwork(NamedTuple):
    """What a step on the ports and devices of a grid with phases reads."""

    program: Program
    senses: Rows  # over the work vector
    shunt: np.ndarray  # (a,) as in `PortLaw`
    follows: np.ndarray  # (a,) each port's place in `terms`, or −1 if its power is constant
    terms: np.ndarray  # (f, 2, 4) for P and Q: c₀, c₁, c₂ and e of c₀ + c₁·m + c₂·mᵉ, where m is |u|²
    starts: np.ndarray  # (q + 1,) where each row of the devices' matrices begins among their entries
    columns: np.ndarray  # (E,)
    device: np.ndarray  # (E,)
    tables: np.ndarray  # (2, E, positions) as in `Devices`


class PortTiles(NamedTuple):
    """The samples in hand, with complex rows as in `Tiles`."""

    voltage: np.ndarray
    power: np.ndarray
    entries: np.ndarray  # of the devices' two matrices, at each sample's positions
    missing: np.ndarray  # the currents that the devices lack, and one row to spare
    work: np.ndarray


class Tiles(NamedTuple):
    """The samples in hand. Row 2i holds the real part of entry i, and row 2i + 1 its imaginary part."""

    voltage: np.ndarray
    response: np.ndarray
    power: np.ndarray
    work: np.ndarray


class Stops(NamedTuple):
    """When an iteration ends."""

    steps: int
    tolerance: float
    diverged: float


class AffineTable(NamedTuple):
    """The injections fixed + matrix @ sample, for a table of samples in any memory order."""

    fixed: np.ndarray
    matrix: Rows
    values: np.ndarray  # flat
    columns: int
    sample_stride: int
    column_stride: int


class Meters(NamedTuple):
    """What is read from the solved voltages."""

    nodes: np.ndarray  # whose magnitudes are wanted
    currents: Rows  # (2b, n) to each branch end's current over its rating
    mva_node: np.ndarray  # (2b,) the node whose |V| turns that into apparent power, or −1


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Indices for a kernel."""
    return indices.astype(np.uint32)


def rows_of(matrix: sp.sparray | np.ndarray) -> Rows:
    """A matrix for a kernel."""
    rows = sp.csr_array(matrix)
    return Rows(unsigned(rows.indptr), unsigned(rows.indices), np.array(rows.data))


def substitution_of(factors: SuperLU, transposed: bool = False) -> Substitution:
    """The steps that solve the factored system, or its transpose."""
    lower, upper, equation_at, unknown_at = factors.L, factors.U, factors.perm_r, factors.perm_c
    if transposed:
        lower, upper, equation_at, unknown_at = upper.T, lower.T, unknown_at, equation_at
    size = factors.shape[0]
    backwards = np.arange(size)[::-1]
    targets = np.concatenate([np.arange(size), backwards])
    scales = 1 / np.concatenate([lower.diagonal(), upper.diagonal()[backwards]])
    steps = sp.csr_array(sp.vstack([lower.tocsr(), upper.tocsr()[backwards]]))
    step = np.repeat(np.arange(2 * size), np.diff(steps.indptr))
    steps.data = np.where(steps.indices == targets[step], 0.0, steps.data * scales[step])
    steps.eliminate_zeros()
    needed = np.flatnonzero((np.diff(steps.indptr) > 0) | (scales != 1))
    return Substitution(
        unsigned(targets[needed]),
        scales[needed],
        rows_of(steps[needed]),
        unsigned(equation_at),
        unsigned(unknown_at),
    )
