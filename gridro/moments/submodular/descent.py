"""From the relaxation's matrix to a point of the unit box."""

import numpy as np
from scipy.optimize import minimize

_DRAWS = 100
_SWEEPS = 60


def starts_from(moments: np.ndarray) -> np.ndarray:
    """Points (K, n) that [[1, x'], [x, X]] suggests. With several minimisers, x is only their average."""
    mean, second = moments[0, 1:], moments[1:, 1:]
    values, vectors = np.linalg.eigh(second - np.outer(mean, mean))
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(_DRAWS, len(mean))) * np.sqrt(np.maximum(values, 0.0))
    starts = [mean, np.sqrt(np.maximum(second.diagonal(), 0.0)), mean + noise @ vectors.T]
    return np.vstack([*starts, rng.uniform(size=noise.shape)]).clip(0.0, 1.0)


def best_point(form: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The lowest of the local minima of [1, u]'·form·[1, u] that `starts` lead to."""
    points = _sweep(form, np.c_[np.ones(len(starts)), starts])
    points = np.vstack([points, _polish(form, points[_values(form, points).argmin()])])
    # Among ties, take the point with the most coordinates at their bounds: its value has the least rounding.
    inner = ((points > 0) & (points < 1)).mean(axis=1)
    return points[(_values(form, points) + 1e-14 * np.abs(form).max() * inner).argmin(), 1:]


def _values(form: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ((points @ form) * points).sum(axis=1)


def _sweep(form: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Minimise along each coordinate in turn, exactly, for all points at once."""
    for _ in range(_SWEEPS):
        before = points.copy()
        for i in range(1, len(form)):
            curvature = form[i, i]
            slope = 2 * (points @ form[i] - curvature * points[:, i])
            if curvature > 0:
                points[:, i] = (-slope).clip(0.0, 2 * curvature) / (2 * curvature)
            else:
                points[:, i] = curvature + slope < 0
        if np.abs(points - before).max() < 1e-9:
            break
    return points


def _polish(form: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The end of a quasi-Newton descent. Sweeps alone are slow along a narrow valley."""
    return minimize(
        lambda v: (v @ form @ v, 2 * form @ v),
        point,
        jac=True,
        method="L-BFGS-B",
        bounds=[(1.0, 1.0)] + [(0.0, 1.0)] * (len(point) - 1),
        options={"ftol": 1e-15, "gtol": 1e-12},
    ).x
