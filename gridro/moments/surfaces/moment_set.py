"""Bounds on the expectations of any functions, and the same bounds as well-scaled rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridro.conic.units import ROUNDING
from gridro.errors import InputError, some
from gridro.moments import checks
from gridro.moments.surfaces.domain import Domain, Function, values_at

MAX_MOMENTS = 500
MET = 1e-9  # a shortfall in a scaled row that counts as none
_INDEPENDENT = 1e-5  # the least share of its spread that a row keeps when the equations are taken out of it


@dataclass(frozen=True, eq=False)
class MomentSet:
    """The distributions on `support` with lower ≤ E[basis(ξ)] ≤ upper: set (7) of Mehrotra and Papp.

    Parameters
    ----------
    support : Domain
        Where the mass lies. Its total is 1 without being asked for.
    basis : callable, optional
        Maps points (K, d) to (K, N), by up to 500 continuous functions. None allows any distribution.
    lower, upper : array_like, (N,)
        Bounds on the expectations, which may be infinite.
    """

    support: Domain
    basis: Function | None = None
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


class MomentRows:
    """Functions whose expectations must be 0 where `equal`, and at most 0 elsewhere.

    They are about 1 in size on `probes`, and the equations are orthonormal there. So the second moment of a
    variable far from 0 turns into its variance, whatever the basis.
    """

    def __init__(self, moment_set: MomentSet, probes: np.ndarray) -> None:
        self._basis = moment_set.basis
        table = self._table(probes)
        lower, upper = _bounds(moment_set, table.shape[1])
        fixed = lower == upper
        sides = [
            np.flatnonzero(kept) for kept in (fixed, ~fixed & (upper < np.inf), ~fixed & (lower > -np.inf))
        ]
        self._picked = np.concatenate(sides)
        self._limits = np.r_[lower[sides[0]], upper[sides[1]], lower[sides[2]]]
        self.equal = np.arange(len(self._picked)) < fixed.sum()

        excess = table[:, self._picked] - self._limits
        # No row gets a unit so fine that its rounding would count as a shortfall.
        finest = (
            ROUNDING / (10 * MET) * np.maximum(np.abs(table).max(axis=0)[self._picked], np.abs(self._limits))
        )
        spread = np.maximum(_size(excess), finest)
        spread[spread == 0] = 1.0
        mix = np.diag(np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides]) / spread)
        equations, bounds = mix[:, self.equal], mix[:, ~self.equal]
        if len(probes) >= fixed.sum() > 0:
            _, sizes, turn = np.linalg.svd(excess @ equations / np.sqrt(len(probes)), full_matrices=False)
            equations = equations @ turn.T
            equations /= np.maximum(sizes, finest @ np.abs(equations)).clip(_INDEPENDENT)
            bounds = bounds - equations @ ((excess @ equations).T @ (excess @ bounds)) / len(probes)
            bounds /= np.maximum(_size(excess @ bounds), finest @ np.abs(bounds)).clip(_INDEPENDENT)
        self._mix = np.c_[equations, bounds]
        self.noise = MET * finest @ np.abs(self._mix)  # the rounding in each row

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values (K, rows) at points (K, d)."""
        return (self._table(points)[:, self._picked] - self._limits) @ self._mix

    def _table(self, points: np.ndarray) -> np.ndarray:
        if self._basis is None:
            return np.zeros((len(points), 0))
        return values_at("basis", self._basis, points, table=True)


def _bounds(moment_set: MomentSet, count: int) -> tuple[np.ndarray, np.ndarray]:
    if count > MAX_MOMENTS:
        raise InputError(f"{count} moments are past the size limit of {MAX_MOMENTS}. Use a lower order.")
    lower, upper = checks.interval(moment_set.lower, moment_set.upper, count)
    if (crossed := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))).size:
        raise InputError(f"The moment set is empty: no value meets the bounds at index {some(crossed)}.")
    return lower, upper


def _size(table: np.ndarray) -> np.ndarray:
    """Each column's root mean square."""
    return np.sqrt((table**2).mean(axis=0))
