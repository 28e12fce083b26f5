"""A sparsity pattern that is sorted once, and filled many times."""

import numpy as np
import scipy.sparse as sp


class SortedPattern:
    """Where a list of entries stands in a square matrix. Entries at one place add up."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        places, place = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self._size, self._rows = size, places % size
        self._starts = np.searchsorted(places, size * np.arange(size))
        self._sums = sp.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))

    def blocks(self, values: np.ndarray) -> sp.csc_array:
        """The block-diagonal matrix with one block for each column of `values`, (entries, K)."""
        block = np.arange(values.shape[1])[:, None]
        data, rows = (self._sums @ values).T.ravel(), (self._rows + self._size * block).ravel()
        starts = np.append(self._starts + len(self._rows) * block, len(data))
        shape = (self._size * len(block),) * 2
        matrix = sp.csc_array((data, rows.astype(np.intc), starts.astype(np.intc)), shape)  # as SuperLU needs
        matrix.eliminate_zeros()
        return matrix
