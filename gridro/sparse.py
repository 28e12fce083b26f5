"""Sparse-matrix helpers that the physics and the optimisers share."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def assemble(
    shape: tuple[int, int], *terms: tuple[np.ndarray, np.ndarray, np.ndarray | float]
) -> sp.csr_array:
    """The sparse sum of (rows, columns, values) triples, each broadcast together."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
    rows, columns, values = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    matrix = sp.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def selection(columns: np.ndarray, width: int) -> sp.csr_array:
    """The rows of the identity matrix that pick these entries of a vector."""
    count = len(columns)
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def scale_rows(matrix: sp.csr_array, factors: np.ndarray) -> sp.csr_array:
    """diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def real_product(matrix: sp.csr_array, values: np.ndarray) -> np.ndarray:
    """A real matrix times complex values. Taken as twice as many real columns, they cost half as much."""
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype == complex:
        return np.asarray((matrix @ np.ascontiguousarray(values).view(float)).view(complex))
    return matrix @ values


def widen(rows: sp.sparray, width: int) -> sp.csr_array:
    """The same rows, with empty columns added on the right."""
    rows = sp.csr_array(rows)
    return sp.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], width))


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """(count,) the number of each node's connected component, for (p, 2) edges."""
    links = sp.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(links, directed=False)[1]
