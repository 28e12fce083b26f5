"""Sparse polynomials in NumPy, and the semi-algebraic regions that they cut out."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import comb


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ coefficients[t] · x^powers[t], with `powers` of shape (terms, variables)."""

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

    def in_frame(self, centre: np.ndarray, unit: np.ndarray) -> "Polynomial":
        """The same function of u, where x = centre + unit · u."""
        powers, coefficients = self.powers, self.coefficients
        for i in np.flatnonzero((centre != 0) & powers.any(axis=0)):
            term, kept = np.nonzero(powers[:, [i]] >= np.arange(powers[:, i].max() + 1))
            powers, old = powers[term], powers[term, i]
            coefficients = coefficients[term] * comb(old, kept) * centre[i] ** (old - kept)
            powers[:, i] = kept
        return collect(powers, coefficients * evaluate(powers, unit))


def collect(powers: np.ndarray, coefficients: np.ndarray) -> Polynomial:
    """Add up like terms, and drop those that cancel."""
    unique, where = np.unique(powers, axis=0, return_inverse=True)
    total = np.bincount(where.ravel(), coefficients, len(unique))
    kept = np.abs(total) > 4e-16 * np.bincount(where.ravel(), np.abs(coefficients), len(unique))
    return Polynomial(unique[kept], total[kept].astype(float))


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


def balancing_units(polynomials: Iterable[Polynomial], variables: int) -> np.ndarray:
    """Units for the variables that make the terms of each polynomial about equally large."""
    rows, sizes = [np.zeros((1, variables))], [np.zeros(1)]
    for polynomial in polynomials:
        if len(polynomial.powers) > 1:
            logs = np.log2(np.abs(polynomial.coefficients))
            rows.append(polynomial.powers - polynomial.powers.mean(axis=0))
            sizes.append(logs.mean() - logs)
    exponents = np.linalg.lstsq(np.concatenate(rows), np.concatenate(sizes))[0]
    return 2.0 ** np.where(np.abs(exponents) > 2, np.round(exponents), 0.0)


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

    def in_frame(self, centre: np.ndarray, unit: np.ndarray) -> "Region":
        """The same region in u, where x = centre + unit · u, with each largest coefficient 1."""
        moved = [p.in_frame(centre, unit) for p in self.polynomials]
        moved = [p.times(1 / p.size) for p in moved]
        return Region(self.variables, tuple(moved[: len(self.nonneg)]), tuple(moved[len(self.nonneg) :]))

    def violation(self, points: np.ndarray) -> float:
        """The worst breach at any point, relative to the terms where they exceed 1."""
        breaches = [-p(points) / np.maximum(p.magnitude(points), 1.0) for p in self.nonneg]
        breaches += [np.abs(p(points)) / np.maximum(p.magnitude(points), 1.0) for p in self.zero]
        return float(np.max(breaches, initial=0.0))
