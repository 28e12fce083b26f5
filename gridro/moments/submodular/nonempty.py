"""Whether a distribution on a box can have given first and second moments: test (7)."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.clock import time_budget
from gridro.errors import InputError, some
from gridro.moments import checks
from gridro.moments.covariance import correlation_caps
from gridro.moments.engine import Engine
from gridro.moments.submodular.counterparts import MAX_UNCERTAIN
from gridro.moments.submodular.forms import require_size
from gridro.qcqp.conic import check_solver

ROUNDING = 1e-10  # of a moment on the unit box
_TOLERANCE = 1e-7  # of a correlation matrix's eigenvalues


@dataclass(frozen=True)
class MomentCheck:
    """The outcome of the test. From n = 4 on, passing it does not prove that a distribution exists."""

    passes: bool
    conclusive: bool
    message: str


def check_moments(
    mean: Any,
    second: Any,
    lower: Any = 0.0,
    upper: Any = 1.0,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
) -> MomentCheck:
    """Test for a distribution on the box with this mean, E[ξᵢ²] = second[i, i] and E[ξᵢξⱼ] ≥ second[i, j]."""
    centre, covariance, _, _ = unit_moments(mean, second, lower, upper)
    with time_budget(time_limit) as clock:
        return check_unit_moments(centre, covariance, Engine(check_solver(solver), clock))


def unit_moments(
    mean: Any, second: Any, lower: Any, upper: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean and covariance once the box is mapped onto the unit box, and the box's corners."""
    matrix = checks.quadratic_form("second", second)
    require_size(len(matrix), MAX_UNCERTAIN)
    centre = checks.vector("mean", mean, len(matrix))
    low, high = checks.box(lower, upper, len(matrix))
    if (flat := np.flatnonzero(low == high)).size:
        raise InputError(
            f"The range has no width at index {some(flat)}. Treat such a variable as a constant."
        )
    width = high - low
    return (centre - low) / width, (matrix - np.outer(centre, centre)) / np.outer(width, width), low, high


def check_unit_moments(mean: np.ndarray, covariance: np.ndarray, engine: Engine) -> MomentCheck:
    """(7) in standard units: is there a correlation matrix between the floors and the box's caps?"""
    variance = covariance.diagonal()
    if (bad := np.flatnonzero((variance < -ROUNDING) | (variance > mean * (1 - mean) + ROUNDING))).size:
        return MomentCheck(False, True, f"The mean and variance do not fit the range at index {some(bad)}.")
    std = np.sqrt(np.maximum(variance, 0.0))
    most = np.minimum(np.minimum.outer(mean, mean) - np.outer(mean, mean), np.outer(std, std))
    if (pairs := np.argwhere(np.triu(covariance > most + ROUNDING, 1))).size:
        return MomentCheck(
            False, True, f"No two variables can reach the cross moment at {pairs[0].tolist()}."
        )
    if np.triu(covariance, 1).max() <= ROUNDING:
        return MomentCheck(True, True, "Independent variables have these moments.")

    varies = variance > ROUNDING
    mean, std = mean[varies], std[varies]
    caps = correlation_caps(mean / std, (1 - mean) / std)
    floors = (covariance[np.ix_(varies, varies)] / np.outer(std, std)).clip(-1.0, caps)
    if len(std) <= 2 or caps.min(initial=1.0) >= 1:
        return MomentCheck(True, True, "Variables that rise and fall together have these moments.")
    reached, bound = _best_eigenvalue(floors, caps, engine)
    if reached < -_TOLERANCE:
        proved = bound < 0
        message = "The cross moments cannot all hold at once." if proved else "The test was not decided."
        return MomentCheck(not proved, proved, message)
    if len(std) <= 3:
        return MomentCheck(True, True, "A distribution has these moments.")
    return MomentCheck(
        True, False, "The moments pass a test that is necessary, but not sufficient for n ≥ 4."
    )


def _best_eigenvalue(floors: np.ndarray, caps: np.ndarray, engine: Engine) -> tuple[float, float]:
    """Bracket the largest least eigenvalue of a matrix between `floors` and `caps`."""
    if (reached := max(np.linalg.eigvalsh(floors)[0], np.linalg.eigvalsh(caps)[0])) >= -_TOLERANCE:
        return reached, np.inf
    shares, least = cp.Variable(caps.shape, symmetric=True), cp.Variable()
    definite = floors + cp.multiply(shares, caps - floors) >> least * np.eye(len(caps))
    if engine.solve(cp.Problem(cp.Maximize(least), [definite, shares >= 0, shares <= 1])) != "solved":
        return reached, np.inf
    reached = np.linalg.eigvalsh(floors + shares.value.clip(0.0, 1.0) * (caps - floors))[0]
    values, vectors = np.linalg.eigh(definite.dual_value)
    prices = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return float(reached), float(np.maximum(prices * floors, prices * caps).sum() / prices.trace())
