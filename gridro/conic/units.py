"""Centres and units that a problem's own numbers suggest, and the tolerances that are stated in them.

Every method solves in a `Frame`, where its numbers are near 1, and maps the answer back. A frame moves
with the problem when that is shifted or given in other units, so a tolerance means the same in all.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

ROUNDING = 16 * float(np.finfo(float).eps)  # of a sum, as a share of its terms' sizes
_NEAR_ZERO = 1e-2  # a cost below this share of its natural size has no digits of its own to be judged by
_REWEIGHTINGS = 6  # enough for a fit to let go of an outlier that is 16 decades away
_SMALL = 1e7  # rows × columns² up to which dense algebra is quicker than sparse
_RIDGE = 1e-9  # settles the unknowns that no equation does


@dataclass(frozen=True, eq=False)
class Frame:
    """The caller's x is centre + unit · u, where u is about 1 in size. Both are (n,)."""

    centre: np.ndarray
    unit: np.ndarray

    def outward(self, scaled: np.ndarray) -> np.ndarray:
        """The caller's x for each u."""
        return self.centre + self.unit * scaled

    def inward(self, points: np.ndarray) -> np.ndarray:
        """The u for each of the caller's x."""
        return (points - self.centre) / self.unit

    def then(self, inner: "Frame") -> "Frame":
        """The frame that `inner`, which is stated in this one's u, amounts to."""
        return Frame(self.outward(inner.centre), self.unit * inner.unit)

    def seen_from(self, outer: "Frame") -> "Frame":
        """This frame, stated in the u of `outer`."""
        return Frame(outer.inward(self.centre), self.unit / outer.unit)

    @property
    def matrix(self) -> np.ndarray:
        """T such that [1, x] = T[1, u]."""
        matrix = np.diag(np.r_[1, self.unit])
        matrix[1:, 0] = self.centre
        return matrix


def cost_scale(cost: float, natural: float) -> float:
    """What a gap is measured against: the cost itself, unless that is near 0 for its `natural` size."""
    return max(abs(cost), _NEAR_ZERO * natural)


def least_squares(matrix: sp.csr_array, target: np.ndarray) -> np.ndarray:
    """The shortest x that brings matrix @ x nearest to `target`, for entries of about 1."""
    if matrix.shape[0] * matrix.shape[1] ** 2 <= _SMALL:
        dense = matrix.toarray()
        return np.linalg.solve(dense.T @ dense + _RIDGE * np.eye(dense.shape[1]), dense.T @ target)
    normal = matrix.T @ matrix + _RIDGE * sp.eye_array(matrix.shape[1])
    return np.atleast_1d(spsolve(sp.csc_array(normal), matrix.T @ target))


def balancing_factors(exponents: sp.csr_array, sizes: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Logarithms f of factors that bring each term, sizes · exp(exponents @ f), near 1.

    This is the scaling of Curtis and Reid with Huber's loss, so that a few negligible terms or generous
    bounds do not set the units. `trust` weighs the terms.
    """
    misfit, factors, weights = np.log(sizes), np.zeros(exponents.shape[1]), trust
    used = np.unique(exponents.indices)
    exponents = exponents[:, used]
    weighted = exponents.astype(float)
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(weights)
        weighted.data = exponents.data * np.repeat(root, np.diff(exponents.indptr))
        step = least_squares(weighted, -root * misfit)
        factors[used] += step
        misfit = misfit + exponents @ step
        last, weights = weights, trust / np.maximum(np.abs(misfit), 1.0)
        if (weights > last / 1.5).all():
            break
    return factors
