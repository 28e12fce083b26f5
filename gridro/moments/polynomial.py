"""Sparse polynomials in NumPy, and the semi-algebraic regions that they cut out."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from gridro.conic.units import Frame

_fractions = np.frompyfunc(Fraction, 1, 1)
_binomials = np.frompyfunc(math.comb, 2, 1)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ coefficients[t] · x^powers[t], with `powers` of shape (terms, variables).

    A caller's polynomial has `Fraction`s for coefficients until it is put in a frame. In floating point, the
    terms of (x − 10⁴)⁴ would cancel to nothing but rounding.
    """

    powers: np.ndarray
    coefficients: np.ndarray

    @property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max(initial=0))

    @property
    def size(self) -> float:
        """The largest coefficient, or 1 for the zero polynomial."""
        return float(np.abs(self.coefficients).max(initial=0.0)) or 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return evaluate(self.powers, points) @ self.coefficients

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return differentiate(self.powers, points) @ self.coefficients

    def magnitude(self, points: np.ndarray) -> np.ndarray:
        """The sum of the terms' sizes, which an error in the value is measured against."""
        return np.abs(evaluate(self.powers, points)) @ np.abs(self.coefficients)

    def times(self, factor: float) -> "Polynomial":
        return Polynomial(self.powers, self.coefficients * factor)

    def plus(self, other: "Polynomial") -> "Polynomial":
        return collect(np.r_[self.powers, other.powers], np.r_[self.coefficients, other.coefficients])

    def terms(self, kept: np.ndarray | np.bool_) -> "Polynomial":
        """The sum of the terms in the mask `kept`."""
        return Polynomial(self.powers[kept], self.coefficients[kept])

    def in_frame(self, frame: Frame) -> "Polynomial":
        """The same function of the frame's u, rounded to floating point only once it is centred."""
        powers, coefficients = self.powers, _fractions(self.coefficients)
        for i in np.flatnonzero((frame.centre != 0) & powers.any(axis=0)):
            term, kept = np.nonzero(powers[:, [i]] >= np.arange(powers[:, i].max() + 1))
            powers, old = powers[term], powers[term, i]
            shifts = np.array([Fraction(frame.centre[i]) ** k for k in range(old.max() + 1)])
            coefficients = coefficients[term] * _binomials(old, kept) * shifts[old - kept]
            powers[:, i] = kept
        exact = collect(powers, coefficients)
        return collect(exact.powers, exact.coefficients.astype(float) * evaluate(exact.powers, frame.unit))


def collect(powers: np.ndarray, coefficients: np.ndarray) -> Polynomial:
    """Add up like terms, and drop those that cancel: exactly for fractions, and to rounding for floats."""
    unique, where = np.unique(powers, axis=0, return_inverse=True)
    total = np.zeros(len(unique), dtype=coefficients.dtype)
    np.add.at(total, where.ravel(), coefficients)
    if coefficients.dtype == object:
        return Polynomial(unique, total).terms(total != 0)
    sizes = np.bincount(where.ravel(), np.abs(coefficients), len(unique))
    return Polynomial(unique, total).terms(np.abs(total) > 4e-16 * sizes)


def affine(coefficients: np.ndarray) -> Polynomial:
    """coefficients[0] + coefficients[1:] · x."""
    return collect(monomials(len(coefficients) - 1, 1), coefficients)


@cache
def monomials(variables: int, degree: int) -> np.ndarray:
    """The powers of [x]_degree in graded order, so that each lower degree is a leading block."""
    rows = [
        np.bincount(np.array(factors, dtype=int), minlength=variables)
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(variables), total)
    ]
    table = np.array(rows)
    table.flags.writeable = False
    return table


def positions(basis: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The row of `basis` that holds each of `powers`, which may have any leading shape."""
    index = {row: i for i, row in enumerate(map(tuple, basis.tolist()))}
    rows = powers.reshape(-1, basis.shape[1]).tolist()
    return np.array([index[tuple(row)] for row in rows], dtype=int).reshape(powers.shape[:-1])


def coefficient_table(polynomials: Sequence[Polynomial], basis: np.ndarray) -> np.ndarray:
    """One row of coefficients on `basis` for each polynomial."""
    table = np.zeros((len(polynomials), len(basis)))
    if polynomials:
        rows = np.repeat(np.arange(len(polynomials)), [len(p.powers) for p in polynomials])
        columns = positions(basis, np.concatenate([p.powers for p in polynomials]))
        table[rows, columns] = np.concatenate([p.coefficients for p in polynomials])
    return table


def evaluate(powers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each monomial at each point: (..., variables) gives (..., terms)."""
    return (points[..., None, :] ** powers).prod(axis=-1)


def differentiate(powers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each monomial's gradient at each point: (..., variables) gives (..., variables, terms)."""
    lowered = np.maximum(powers - np.eye(powers.shape[1], dtype=int)[:, None], 0)
    return powers.T * (points[..., None, None, :] ** lowered).prod(axis=-1)


@dataclass(frozen=True, eq=False)
class Region:
    """The points where each of `nonneg` is at least 0 and each of `zero` vanishes."""

    variables: int
    nonneg: tuple[Polynomial, ...] = ()
    zero: tuple[Polynomial, ...] = ()

    @property
    def polynomials(self) -> tuple[Polynomial, ...]:
        return self.nonneg + self.zero

    @property
    def degree(self) -> int:
        return max((p.degree for p in self.polynomials), default=0)

    @property
    def least_order(self) -> int:
        """d₀, the lowest relaxation order that holds every polynomial."""
        return max((self.degree + 1) // 2, 1)

    def in_frame(self, frame: Frame) -> "Region":
        """The same region in the frame's u, with each largest coefficient 1."""
        moved = [p.in_frame(frame) for p in self.polynomials]
        moved = [p.times(1 / p.size) for p in moved]
        return Region(self.variables, tuple(moved[: len(self.nonneg)]), tuple(moved[len(self.nonneg) :]))

    def violation(self, point: np.ndarray, units: np.ndarray) -> float:
        """The worst breach, relative to the terms at the point, or if larger, the largest at `units`."""

        def size(p: Polynomial) -> float:
            floor = np.abs(evaluate(p.powers, units) * p.coefficients).max(initial=0.0)
            return max(float(p.magnitude(point)), floor) or 1.0

        breaches = [-p(point) / size(p) for p in self.nonneg] + [abs(p(point)) / size(p) for p in self.zero]
        return float(np.max(breaches, initial=0.0))
