"""The cones that keep blocks of X semidefinite, and how near each solved block is to rank one."""

import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import Cones
from gridro.qcqp.coordinates import Coordinates
from gridro.sparse import assemble, widen


def square_cones(squares: np.ndarray, width: int) -> Cones:
    """t ≥ u², as ‖(t − 1, 2u)‖ ≤ t + 1."""
    at = 3 * np.arange(len(squares))
    matrix = assemble(
        (len(at) * 3, width), (at, squares, 1.0), (at + 1, squares, 1.0), (at + 2, squares - 1, 2.0)
    )
    return Cones("soc", matrix, np.tile([1.0, -1.0, 0.0], len(at)), 3)


def _block_entries(frame: Coordinates, group: np.ndarray) -> sp.csr_array:
    """(count·size², frame.width) complex: each block's entries, row by row."""
    size = group.shape[1]
    i, j = np.repeat(group, size, axis=1).ravel(), np.tile(group, size).ravel()
    each = np.arange(len(i))
    real, imaginary = (frame.pattern.forms(each, i, j, np.full(len(i), c), len(i)) for c in (1 + 0j, -1j))
    return sp.csr_array((real + 1j * imaginary) @ frame.to_lifted)


def block_cones(frame: Coordinates, group: np.ndarray, real: bool, width: int) -> Cones:
    """With real data the real part of X is enough, since it is semidefinite whenever X is."""
    count, size = group.shape
    if size == 2:
        first, second, re, im = frame.edge_entries(frame.pattern.edge(*group.T)).T
        size = 3 if real else 4
        at = size * np.arange(count)
        terms = [(at, first, 1.0), (at, second, 1.0), (at + 1, first, 1.0), (at + 1, second, -1.0)]
        terms.append((at + 2, re, 2.0))
        if not real:
            terms.append((at + 3, im, 2.0))
        return Cones("soc", assemble((count * size, width), *terms), size=size)
    entries = widen(_block_entries(frame, group), width)
    if real:
        return Cones("psd", sp.csr_array(entries.real), size=size)
    each = np.arange(count * size**2).reshape(count, size, size)
    order = np.block([[each, each + 2 * each.size], [each + each.size, each]])  # [[Re, −Im], [Im, Re]]
    parts = sp.vstack([entries.real, entries.imag, -entries.imag], format="csr")
    parts.eliminate_zeros()
    return Cones("psd", parts[order.ravel()], size=2 * size)


def block_ranks(frame: Coordinates, group: np.ndarray, w: np.ndarray) -> np.ndarray:
    """(count,) each block's λ₂/λ₁ at w, which is zero for rank one."""
    count, size = group.shape
    if size == 2:
        first, second, re, im = w[frame.edge_entries(frame.pattern.edge(*group.T))].T
        entries = np.column_stack([first, re + 1j * im, re - 1j * im, second])
    else:
        entries = _block_entries(frame, group) @ w[: frame.width]
    eigenvalues = np.linalg.eigvalsh(entries.reshape(count, size, size))
    return np.maximum(eigenvalues[:, -2], 0.0) / np.maximum(eigenvalues[:, -1], 1e-12)
