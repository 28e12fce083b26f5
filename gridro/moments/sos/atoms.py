"""Atoms for given moments: Steps 2 and 3 of Algorithm 4.4 of Nie et al."""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.linalg import schur

from gridro.conic.modelling import memberships
from gridro.conic.solver import Solver
from gridro.moments.polynomial import Region, monomials, positions
from gridro.moments.sos.localizing import CHEAP_SIDE, fits, moment_cone

_NO_MEASURE = 1e-4  # moments this far from a relaxation of the moment cone have no distribution


def proposals(
    moments: np.ndarray, degree: int, order: int, support: Region, solver: Solver
) -> Iterator[np.ndarray]:
    """Sets of atoms (r, p) that may carry `moments` up to `degree`, cheapest to find first.

    `moments` has mass 1 and reaches degree 2·order. A rank read off an inexact matrix only proposes
    atoms: the caller refines and checks them.
    """
    count = support.variables
    known = math.comb(count + degree, degree)
    rng = np.random.default_rng(0)
    yield from _flat_atoms(moments, order, support, rng)
    first = max((degree + 1) // 2 + 1, support.least_order)
    for level in range(first, max(first + 2, order + 2)):
        if not fits(count, level, CHEAP_SIDE):
            break
        extension = _extend(moments[:known], level, support, solver, rng)
        if extension is None:
            continue
        if np.abs(extension[:known] - moments[:known]).max() > _NO_MEASURE:
            return
        yield from _flat_atoms(extension, level, support, rng)
    # Where no flat extension is within the size limit, a direct fit can still find atoms.
    for size in (count + 1, min(known, 2 * count + 2), min(known, 40)):
        if not solver.clock.expired:
            yield moments[1 : count + 1] + rng.uniform(-0.5, 0.5, (size, count))


def _extend(
    target: np.ndarray, level: int, support: Region, solver: Solver, rng: np.random.Generator
) -> np.ndarray | None:
    """Problem (4.3). Optimal moments lie on the cone's boundary, so the match is priced, not imposed."""
    cone = moment_cone(support, level)
    side = cone.cones[0].size
    factor = rng.normal(size=(side, side))
    generic = cone.cones[0].matrix.T @ (factor @ factor.T).ravel() / side**2
    extension = cp.Variable(len(cone.basis))
    cost = 1e-3 * generic @ extension + 1e2 * cp.norm(extension[: len(target)] - target)
    solved = solver.solve_model(cp.Problem(cp.Minimize(cost), memberships(cone.cones, extension))) == "solved"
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
