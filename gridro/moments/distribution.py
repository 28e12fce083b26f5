"""Distributions on finitely many points: the form in which every worst case is returned."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Distribution:
    """Probabilities `weights` (r,), which sum to 1, at the points `atoms` (r, p)."""

    atoms: np.ndarray
    weights: np.ndarray


def tidy(atoms: np.ndarray, weights: np.ndarray) -> Distribution:
    """Drop atoms without weight, and sort the rest by their coordinates."""
    atoms, weights = atoms[weights > 0], weights[weights > 0]
    order = np.lexsort(atoms.T[::-1])
    return Distribution(atoms[order], weights[order] / weights.sum())
