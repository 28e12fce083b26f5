"""Rows with the same samples, as the P and the Q of a load at a fixed power factor are once scaled.

Among twins, only the one with the least value matters to the quantile condition.
"""

import numpy as np


def twin_groups(samples: np.ndarray, tolerance: float) -> np.ndarray:
    """(m,) numbers from zero up, which columns of (S, m) samples share if they agree within `tolerance`."""
    # Twins lie side by side in the order of almost any weighted sum.
    order = np.argsort(np.random.default_rng(0).random(len(samples)) @ samples, kind="stable")
    differs = np.abs(np.diff(samples[:, order], axis=1)).max(axis=0) > tolerance
    groups = np.zeros(samples.shape[1], dtype=int)
    groups[order[1:]] = np.cumsum(differs)
    return groups


def least_in_group(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's least among `values`, whose first axis runs over the rows."""
    least = np.full((groups.max(initial=-1) + 1, *values.shape[1:]), np.inf)
    np.minimum.at(least, groups, values)
    return least
