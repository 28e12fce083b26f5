"""Moves proposed atoms and weights until they form a distribution of the ambiguity set."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gridro.moments.distribution import Distribution, tidy
from gridro.moments.polynomial import Region, differentiate, evaluate

_MATCH = 1e-7  # how closely a distribution must meet its goal and keep to the support
_EXACT = 1e-11  # a fit this close is left as it is
_NEAR = 1e-3  # a fit to all the moments that is further off than this is not worth a polish
_LIGHT = 1e-5  # an atom with less weight, or a pair that is closer, may be an artefact of the fit

Misfit = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # moments to residuals and their Jacobian


@dataclass(frozen=True, eq=False)
class FitGoal:
    """Moments y* on `basis`, and the `essentials`: what a distribution must share with them.

    An SDP's error of 1e-10 can leave moments that do not affect its value 1e-5 from any distribution's.
    """

    basis: np.ndarray
    moments: np.ndarray
    support: Region
    essentials: Misfit


def fit(atoms: np.ndarray, goal: FitGoal) -> Distribution | None:
    """The distribution near `atoms` (r, p) that meets the goal, or None."""
    weights = np.linalg.lstsq(evaluate(goal.basis, atoms).T, goal.moments)[0]
    if weights.min() <= 0:
        weights = np.full(len(atoms), 1 / len(atoms))
    identity = np.eye(len(goal.basis))
    near, error = _descend(Distribution(atoms, weights), lambda y: (y - goal.moments, identity), goal)
    if error > _NEAR:
        return None
    fewer = _merged(near)
    for start in (fewer, near) if len(fewer.atoms) < len(near.atoms) else (near,):
        found, error = _descend(start, goal.essentials, goal)
        if error <= _MATCH:
            return tidy(found.atoms, found.weights)
    return None


def _merged(distribution: Distribution) -> Distribution:
    """Without the lightest atoms, and with each cluster at its centre of mass."""
    heavy = distribution.weights > _LIGHT * distribution.weights.max()
    atoms, weights = distribution.atoms[heavy], distribution.weights[heavy]
    leaders = (((atoms[:, None] - atoms) ** 2).sum(axis=2) <= 10 * _LIGHT).argmax(axis=1)
    shares = (np.unique(leaders)[:, None] == leaders) * weights
    return Distribution(shares @ atoms / shares.sum(axis=1, keepdims=True), shares.sum(axis=1))


def _descend(start: Distribution, misfit: Misfit, goal: FitGoal) -> tuple[Distribution, float]:
    """Least squares on the misfit and the breaches of the support. Also returns the largest residual."""
    size, count = start.atoms.shape
    basis, support = goal.basis, goal.support
    floors = np.repeat([0.0, np.inf], [len(support.nonneg), len(support.zero)])[:, None]

    def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return vector[size:].reshape(size, count), vector[:size]

    def breaches(points: np.ndarray) -> np.ndarray:
        return np.minimum([p(points) for p in support.polynomials], floors)

    def residual(vector: np.ndarray) -> np.ndarray:
        points, roots = split(vector)
        return np.r_[misfit(roots**2 @ evaluate(basis, points))[0], breaches(points).ravel()]

    def jacobian(vector: np.ndarray) -> np.ndarray:
        points, roots = split(vector)
        values = evaluate(basis, points)
        by_atom = (roots[:, None, None] ** 2 * differentiate(basis, points)).reshape(size * count, -1).T
        slopes = np.array([p.gradient(points) for p in support.polynomials])
        slopes *= (breaches(points) < floors)[..., None]
        walls = (slopes[:, :, None] * np.eye(size)[..., None]).reshape(-1, size * count)
        by_moments = misfit(roots**2 @ values)[1] @ np.c_[2 * roots * values.T, by_atom]
        return np.r_[by_moments, np.c_[np.zeros((len(walls), size)), walls]]

    vector = np.r_[np.sqrt(start.weights), start.atoms.ravel()]
    with np.errstate(all="ignore"):
        error = np.abs(residual(vector)).max()
        if not np.isfinite(error):
            return start, np.inf
        if error > _EXACT:
            end = least_squares(residual, vector, jacobian, xtol=1e-13, ftol=1e-4, gtol=1e-15, max_nfev=100)
            vector, error = end.x, np.abs(end.fun).max()
    points, roots = split(vector)
    return Distribution(points, roots**2), float(error)
