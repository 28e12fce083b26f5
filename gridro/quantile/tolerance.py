"""The unit of each stochastic row's tolerance, for the solve and for every rate of its point."""

import numpy as np

from gridro.quantile.separation.certificate import row_spreads


def row_scales(samples: np.ndarray, k: int, sizes: np.ndarray | float = 1.0) -> np.ndarray:
    """(m,) the larger of each row's spread and the size of its k-th least sample.

    `sizes` are the rows' largest coefficients. A row whose samples are all zero gets its size, up to one.
    """
    quantiles = np.partition(samples, k - 1, axis=0)[k - 1]
    scales = np.maximum(np.abs(quantiles), row_spreads(samples, plausible=sizes))
    return np.where(samples.any(axis=0), scales, np.minimum(sizes, 1.0))
