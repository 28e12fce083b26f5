"""A distribution with given moments: Steps 2 and 3 of Algorithm 4.4 of Nie et al."""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.linalg import schur
from scipy.optimize import least_squares

from gridro.moments.distribution import Distribution, tidy
from gridro.moments.polynomial import Region, differentiate, evaluate, monomials, positions
from gridro.moments.sos.localizing import Engine, fits, moment_cone

_MATCH = 1e-7  # how closely atoms must give the moments and keep to the support
_NO_MEASURE = 1e-5  # moments this far from a relaxation of the moment cone have no distribution


def representations(
    moments: np.ndarray, degree: int, order: int, support: Region, engine: Engine
) -> Iterator[Distribution]:
    """Distributions on `support` that match `moments` up to `degree`, cheapest to find first.

    `moments` has mass 1 and reaches degree 2·order. A rank read off an inexact matrix only proposes
    atoms: each proposal is refined, and then checked against the moments and the support.
    """
    basis = monomials(support.variables, degree)
    target = moments[: len(basis)]
    for atoms in _proposals(moments, len(basis), degree, order, support, engine):
        if (found := _refine(atoms, basis, target, support)) is not None:
            yield found


def _proposals(
    moments: np.ndarray, known: int, degree: int, order: int, support: Region, engine: Engine
) -> Iterator[np.ndarray]:
    count = support.variables
    rng = np.random.default_rng(0)
    yield from _flat_atoms(moments, order, support, rng)
    first = max((degree + 1) // 2 + 1, support.least_order)
    for level in range(first, max(first + 2, order + 2)):
        if not fits(count, level) or (level > first and math.comb(count + level, level) > 45):
            break
        extension = _extend(moments[:known], level, support, engine, rng)
        if extension is None:
            continue
        if np.abs(extension[:known] - moments[:known]).max() > _NO_MEASURE:
            return
        yield from _flat_atoms(extension, level, support, rng)
    # Where no flat extension is within the size limit, a direct fit can still find atoms.
    for size in (count + 1, min(known, 2 * count + 2), min(known, 40)):
        if not engine.clock.expired:
            yield moments[1 : count + 1] + rng.uniform(-0.5, 0.5, (size, count))


def _extend(
    target: np.ndarray, level: int, support: Region, engine: Engine, rng: np.random.Generator
) -> np.ndarray | None:
    """Problem (4.3). Optimal moments lie on the cone's boundary, so the match is priced, not imposed."""
    cone = moment_cone(support, level)
    side = math.isqrt(cone.blocks[0].shape[0])
    factor = rng.normal(size=(side, side))
    generic = cone.blocks[0].T @ (factor @ factor.T).ravel() / side**2
    extension = cp.Variable(len(cone.basis))
    cost = 1e-3 * generic @ extension + 1e2 * cp.norm(extension[: len(target)] - target)
    solved = engine.solve(cp.Problem(cp.Minimize(cost), cone.contains(extension))) == "solved"
    return extension.value if solved else None


def _flat_atoms(
    moments: np.ndarray, order: int, support: Region, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Atoms from each truncation with rank M_{s−1} = rank M_s, at several thresholds for the rank.

    Test (2.11) steps back by d₀ to place the atoms in the support. Here that is checked directly.
    """
    count = support.variables
    basis, half = monomials(count, 2 * order), monomials(count, order)
    matrix = moments[positions(basis, half[:, None] + half)]
    sides = [math.comb(count + s, s) for s in range(order + 1)]
    spectra = [np.linalg.eigh(matrix[:side, :side]) for side in sides]
    tried = set()
    for threshold in (1e-3, 1e-5, 1e-7, 1e-9):
        ranks = [int((values > threshold).sum()) for values, _ in spectra]
        for s in range(order, 0, -1):
            if ranks[s] != ranks[s - 1] or (s, ranks[s]) in tried:
                continue
            tried.add((s, ranks[s]))
            values, vectors = spectra[s - 1]
            whiten = vectors[:, -ranks[s] :] / np.sqrt(values[-ranks[s] :])
            # Multiplication by each variable is symmetric in this basis, with the atoms as its eigenvalues.
            shifted = positions(half, half[: sides[s - 1]] + np.eye(count, dtype=int)[:, None])
            products = whiten.T @ matrix[shifted, : sides[s - 1]] @ whiten
            common = schur(np.tensordot(rng.normal(size=count), products, 1))[1]
            yield np.einsum("ar,iab,br->ri", common, products, common)


def _refine(atoms: np.ndarray, basis: np.ndarray, target: np.ndarray, support: Region) -> Distribution | None:
    """Move atoms and weights onto the moments and into the support. None if they do not get there."""
    size, count = atoms.shape
    floors = np.repeat([0.0, np.inf], [len(support.nonneg), len(support.zero)])[:, None]

    def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return vector[size:].reshape(size, count), vector[:size]

    def breaches(points: np.ndarray) -> np.ndarray:
        return np.minimum([p(points) for p in support.polynomials], floors)

    def residual(vector: np.ndarray) -> np.ndarray:
        points, roots = split(vector)
        return np.r_[roots**2 @ evaluate(basis, points) - target, breaches(points).ravel()]

    def jacobian(vector: np.ndarray) -> np.ndarray:
        points, roots = split(vector)
        by_weight = 2 * roots * evaluate(basis, points).T
        by_atom = (roots[:, None, None] ** 2 * differentiate(basis, points)).reshape(size * count, -1).T
        slopes = np.array([p.gradient(points) for p in support.polynomials])
        slopes *= (breaches(points) < floors)[..., None]
        walls = (slopes[:, :, None] * np.eye(size)[..., None]).reshape(-1, size * count)
        return np.block([[by_weight, by_atom], [np.zeros((len(walls), size)), walls]])

    weights = np.linalg.lstsq(evaluate(basis, atoms).T, target)[0]
    if weights.min() <= 0:
        weights = np.full(size, 1 / size)
    start = np.r_[np.sqrt(weights), atoms.ravel()]
    if not np.isfinite(residual(start)).all():
        return None
    fit = least_squares(residual, start, jacobian, xtol=1e-13, ftol=1e-6, gtol=1e-15, max_nfev=150)
    points, roots = split(fit.x)
    return tidy(points, roots**2) if np.abs(fit.fun).max() <= _MATCH else None
