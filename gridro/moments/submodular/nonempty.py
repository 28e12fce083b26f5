"""Whether a distribution on a box can have given first and second moments: test (7)."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from gridro.clock import time_budget
from gridro.conic.solver import Solver, check_solver
from gridro.conic.units import ROUNDING
from gridro.errors import InputError, some
from gridro.moments import checks
from gridro.moments.covariance import correlation_caps
from gridro.moments.submodular.counterparts import MAX_UNCERTAIN
from gridro.moments.submodular.forms import require_size

_CLOSE = 1e-9  # of a correlation
_TOLERANCE = 1e-7  # of a correlation matrix's eigenvalues


@dataclass(frozen=True)
class MomentCheck:
    """The outcome of the test. From n = 4 on, passing it does not prove that a distribution exists."""

    passes: bool
    conclusive: bool
    message: str


@dataclass(frozen=True, eq=False)
class CentralMoments:
    """A mean (n,) and covariance (n, n) on the box from `lower` to `upper`."""

    mean: np.ndarray
    covariance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    error: np.ndarray  # (n, n), how far each covariance may be off, mostly by the rounding in E[ξξ']

    @property
    def std(self) -> np.ndarray:
        """The deviations, which are 0 where the variance is only rounding."""
        variance = self.covariance.diagonal()
        return np.sqrt(np.where(variance > self.error.diagonal(), variance, 0.0))

    @property
    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """The distances from the mean down and up to the box's faces, with its rounding in their favour."""
        rounding = ROUNDING * np.abs(self.mean)
        return self.mean - self.lower + rounding, self.upper - self.mean + rounding


def check_moments(
    mean: ArrayLike,
    second: checks.Matrix,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
) -> MomentCheck:
    """Test whether a distribution on a box can have a given mean and second moments.

    Parameters
    ----------
    mean : array_like, (n,)
        E[ξ].
    second : array_like, (n, n)
        E[ξᵢ²] on the diagonal, and a floor on E[ξᵢξⱼ] off it. n is at most 60.
    lower, upper : array_like, (n,)
        The box's corners.
    solver : str, optional
        The conic solver. The default is Clarabel.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    MomentCheck
        A failure is a proof. From n = 4 on a pass may not be, and `conclusive` says so.

    Raises
    ------
    InputError
        If the shapes differ, a number is not finite, or a range is empty or has no width.
    """
    moments = central_moments(mean, second, lower, upper)
    with time_budget(time_limit) as clock:
        return check_central_moments(moments, Solver(check_solver(solver), clock))


def central_moments(
    mean: ArrayLike, second: checks.Matrix, lower: ArrayLike, upper: ArrayLike
) -> CentralMoments:
    matrix = checks.quadratic_form("second", second)
    require_size(len(matrix), MAX_UNCERTAIN)
    centre = checks.vector("mean", mean, len(matrix))
    low, high = checks.box(lower, upper, len(matrix))
    if (flat := np.flatnonzero(low == high)).size:
        raise InputError(
            f"The range has no width at index {some(flat)}. Treat such a variable as a constant."
        )
    covariance = matrix - np.outer(centre, centre)
    raw, central = np.sqrt(np.abs(matrix.diagonal())), np.sqrt(np.abs(covariance.diagonal()))
    error = ROUNDING * np.outer(raw, raw) + _CLOSE * np.outer(central, central)
    return CentralMoments(centre, covariance, low, high, error)


def check_central_moments(moments: CentralMoments, solver: Solver) -> MomentCheck:
    """(7) in standard units: is there a correlation matrix between the floors and the box's caps?"""
    (below, above), error = moments.room, moments.error
    least, most = moments.covariance - error, (moments.covariance + error).diagonal()
    misfits = (np.minimum(below, above) < 0) | (most < 0) | (least.diagonal() > below * above)
    if (bad := np.flatnonzero(misfits)).size:
        return MomentCheck(False, True, f"The mean and variance do not fit the range at index {some(bad)}.")
    reachable = np.minimum.reduce(
        [np.outer(below, above), np.outer(above, below), np.sqrt(np.outer(most, most))]
    )
    if (pairs := np.argwhere(np.triu(least > reachable, 1))).size:
        return MomentCheck(
            False, True, f"No two variables can reach the cross moment at {pairs[0].tolist()}."
        )
    if np.triu(least, 1).max() <= 0:
        return MomentCheck(True, True, "Independent variables have these moments.")

    varies = moments.std > 0
    std = moments.std[varies]
    caps = correlation_caps(below[varies] / std, above[varies] / std)
    floors = (least[np.ix_(varies, varies)] / np.outer(std, std)).clip(-1.0, caps)
    np.fill_diagonal(floors, 1.0)
    if len(std) <= 2 or caps.min(initial=1.0) >= 1:
        return MomentCheck(True, True, "Variables that rise and fall together have these moments.")
    reached, bound = _best_eigenvalue(floors, caps, solver)
    if reached < -_TOLERANCE:
        proved = bound < 0
        message = "The cross moments cannot all hold at once." if proved else "The test was not decided."
        return MomentCheck(not proved, proved, message)
    if len(std) <= 3:
        return MomentCheck(True, True, "A distribution has these moments.")
    return MomentCheck(
        True, False, "The moments pass a test that is necessary, but not sufficient for n ≥ 4."
    )


def _best_eigenvalue(floors: np.ndarray, caps: np.ndarray, solver: Solver) -> tuple[float, float]:
    """Bracket the largest least eigenvalue of a matrix between `floors` and `caps`."""
    if (reached := max(np.linalg.eigvalsh(floors)[0], np.linalg.eigvalsh(caps)[0])) >= -_TOLERANCE:
        return reached, np.inf
    shares, least = cp.Variable(caps.shape, symmetric=True), cp.Variable()
    definite = floors + cp.multiply(shares, caps - floors) >> least * np.eye(len(caps))
    if solver.solve_model(cp.Problem(cp.Maximize(least), [definite, shares >= 0, shares <= 1])) != "solved":
        return reached, np.inf
    reached = np.linalg.eigvalsh(floors + shares.value.clip(0.0, 1.0) * (caps - floors))[0]
    values, vectors = np.linalg.eigh(definite.dual_value)
    prices = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return float(reached), float(np.maximum(prices * floors, prices * caps).sum() / prices.trace())
