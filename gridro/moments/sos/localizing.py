"""Moment and localizing matrices of a region, and their dual, the truncated quadratic module."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridro.conic.cones import Cones
from gridro.errors import InputError
from gridro.moments.polynomial import Polynomial, Region, monomials, positions

MAX_SIDE = 70  # rows of a moment matrix; an interior-point step costs their sixth power
CHEAP_SIDE = 36  # the order rises by itself only this far
MAX_ORDER = 12  # past this, a matrix of monomial moments is singular in double precision


@dataclass(frozen=True, eq=False)
class MomentCone:
    """𝒮[g]: the moments on `basis` that lie in `cones`. The first of those holds the moment matrix."""

    basis: np.ndarray
    cones: list[Cones]

    @property
    def unit_mass(self) -> list[Cones]:
        """The same, with a mass of 1."""
        return [*self.cones, Cones("zero", sp.eye_array(1, len(self.basis), format="csr"), -1.0)]

    def nonnegative_polynomial(self) -> Any:
        """The coefficients of a free member of the dual cone, QM[g]."""
        total = cp.Constant(np.zeros(len(self.basis)))
        for run in self.cones:
            if run.kind == "psd":
                total += run.matrix.T @ cp.vec(cp.Variable((run.size, run.size), PSD=True), order="C")
            else:
                total += run.matrix.T @ cp.Variable(run.rows, nonneg=run.kind == "nonneg")
        return total


def fits(variables: int, order: int, side: int = MAX_SIDE) -> bool:
    """Whether a relaxation of this order is within the size limits."""
    return order <= MAX_ORDER and math.comb(variables + order, order) <= side


def require_fit(variables: int, order: int, noun: str) -> None:
    if not fits(variables, order):
        raise InputError(
            f"Order {order} in {variables} {noun} needs a moment matrix with "
            f"{math.comb(variables + order, order)} rows. The size limit is {MAX_SIDE} rows and order "
            f"{MAX_ORDER}. Lower the degree or the order, or use solve_moment_robust."
        )


def moment_cone(region: Region, order: int, curved: np.ndarray | None = None) -> MomentCone:
    """The cone of order `order`. Variables outside the mask `curved` get first moments only.

    Such variables may share no constraint with a curved one, and must appear linearly.
    """
    curved = np.ones(region.variables, dtype=bool) if curved is None else curved
    identity = np.eye(region.variables, dtype=int)

    def multipliers(polynomial: Polynomial, degree: int) -> np.ndarray:
        flat = polynomial.powers[:, ~curved].any()
        return monomials(int(curved.sum()), 0 if flat else degree) @ identity[curved]

    one = Polynomial(np.zeros((1, region.variables), dtype=int), np.ones(1))
    basis = np.concatenate([multipliers(one, 2 * order), identity[~curved]])
    cones = []
    for polynomial in (one, *region.nonneg):
        half = multipliers(polynomial, order - (polynomial.degree + 1) // 2)
        block = _shifted(polynomial, (half[:, None] + half).reshape(-1, region.variables), basis)
        cones.append(Cones("psd" if len(half) > 1 else "nonneg", block, size=len(half)))
    cones += [Cones("zero", _shifted(p, multipliers(p, 2 * order - p.degree), basis)) for p in region.zero]
    return MomentCone(basis, cones)


def _shifted(polynomial: Polynomial, shifts: np.ndarray, basis: np.ndarray) -> sp.csr_array:
    """Row i holds the coefficients of polynomial · x^shifts[i]."""
    columns = positions(basis, shifts[:, None] + polynomial.powers).ravel()
    rows = np.repeat(np.arange(len(shifts)), len(polynomial.powers))
    values = np.tile(polynomial.coefficients, len(shifts))
    return sp.csr_array((values, (rows, columns)), shape=(len(shifts), len(basis)))
