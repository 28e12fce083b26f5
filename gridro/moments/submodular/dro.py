"""DRO of a piecewise quadratic loss under first and second moments: SDPs (8) and (10)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gridro.clock import time_budget
from gridro.conic.convex import Constraints, Objective, convex_model, minimise
from gridro.conic.solver import Solver, check_solver
from gridro.conic.units import cost_scale
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.submodular.counterparts import Quadratic, as_form, fixed_matrix
from gridro.moments.submodular.cover import least_cover, standard_frame
from gridro.moments.submodular.nonempty import CentralMoments, central_moments, check_central_moments

_TOLERANCE = 1e-6  # relative, for the gap and for the signs of an A that depends on the decisions
_FAILURES = {
    "infeasible": "No decision meets the constraints.",
    "unbounded": "The objective has no lower bound. Bound the decisions.",
    "failed": "The solver found no usable decision.",
}


@dataclass(frozen=True)
class QuadraticSolution:
    """The decisions are in their cvxpy variables. No distribution makes them cost more than `objective`."""

    status: str  # "optimal", "feasible", "infeasible", "unbounded" or "failed"
    message: str
    objective: float | None
    lower_bound: float | None = None  # from the multipliers, where the SDP is exact

    @property
    def tight(self) -> bool:
        """Whether `objective` is the least worst-case cost, and not only a bound on it."""
        return self.status == "optimal"


def solve_quadratic_dro(
    pieces: Sequence[Quadratic],
    mean: ArrayLike,
    second: checks.Matrix,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    *,
    objective: Objective = 0.0,
    constraints: Constraints = (),
    ambiguity: Literal["entrywise", "semidefinite"] = "entrywise",
    solver: str | None = None,
    time_limit: float | None = None,
) -> QuadraticSolution:
    """Minimise a convex cost plus the worst-case expected maximum of several quadratics.

    Parameters
    ----------
    pieces : list of Quadratic
        The loss is the largest of them.
    mean : array_like, (n,)
        E[ξ].
    second : array_like, (n, n)
        The limits on E[ξξ'], as `ambiguity` reads them. n is at most 60.
    lower, upper : array_like, (n,)
        The corners of the box that ξ lies in.
    objective : cvxpy expression or float
        The convex cost that is certain.
    constraints : cvxpy constraints
        Convex constraints on the decisions.
    ambiguity : {"entrywise", "semidefinite"}
        "entrywise" is set (4): E[ξξ'] equals `second` on the diagonal and is at least `second` off it. Each
        −A must be submodular, and from n = 4 on the value is an upper bound. "semidefinite" is Delage and
        Ye's set (9): E[ξξ'] ⪯ `second`. Each A must be negative semidefinite.
    solver : str, optional
        The conic solver. The default is Clarabel.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    QuadraticSolution
        The status, a cost that no distribution exceeds, and a lower bound where the SDP is exact.
        The decisions are left in their cvxpy variables.

    Raises
    ------
    InputError
        If the moment set is empty, an A has the wrong signs or curvature, or the model is not convex.
    """
    if ambiguity not in ("entrywise", "semidefinite"):
        raise InputError(f"ambiguity must be entrywise or semidefinite, not {ambiguity!r}.")
    if not isinstance(pieces, Sequence) or not pieces:
        raise InputError("pieces must be a list of one or more Quadratic(A, b, c).")
    entrywise = ambiguity == "entrywise"
    objective, constraints = convex_model(objective, constraints)
    moments = central_moments(mean, second, lower, upper)
    frame = standard_frame(moments).matrix
    losses = [frame.T @ as_form(piece, len(moments.mean)) @ frame for piece in pieces]
    varying = []
    for piece, loss in zip(pieces, losses, strict=True):
        if (matrix := fixed_matrix(piece)) is None:
            varying.append(loss)
        else:
            _require_curvature(matrix * np.outer(frame.diagonal()[1:], frame.diagonal()[1:]), entrywise, 0.0)

    with time_budget(time_limit) as clock:
        conic = Solver(check_solver(solver), clock)
        _require_distribution(moments, entrywise, conic)
        exact = len(moments.mean) <= 3 if entrywise else not varying
        lowest = _lowest_cross_term(varying, constraints, conic) if exact else 0.0
        cover = least_cover(objective, constraints, losses, moments, entrywise, conic)
        # A cover always exists, so only the caller's constraints can be infeasible.
        status = cover.status
        if status == "infeasible" and minimise(0, constraints, conic, bound=False).status != status:
            status = "failed"
        if status != "solved":
            message = "The time ran out. Raise the time limit." if clock.expired else _FAILURES[status]
            return QuadraticSolution(status, message, None)
    for loss in varying:
        _require_curvature(loss.value[1:, 1:], entrywise, _TOLERANCE * cover.spread)
    if not exact or lowest < -_TOLERANCE * cover.spread:
        message = "The value is an upper bound on the cost: the SDP is not known to be exact here."
        return QuadraticSolution("feasible", message, cover.cost)
    bound = min(cover.bound, cover.cost) if np.isfinite(cover.bound) else None
    if cover.cost - cover.bound <= _TOLERANCE * cost_scale(cover.cost, cover.spread):
        return QuadraticSolution("optimal", "The value is the least worst-case cost.", cover.cost, bound)
    message = "The value is an upper bound on the cost: the solver stopped short."
    return QuadraticSolution("feasible", message, cover.cost, bound)


def _require_distribution(moments: CentralMoments, entrywise: bool, solver: Solver) -> None:
    if entrywise:
        if not (check := check_central_moments(moments, solver)).passes:
            raise InputError(f"The moment set is empty. {check.message}")
        return
    if np.min(moments.room) < 0:
        raise InputError("The moment set is empty. The mean lies outside the box.")
    unit = np.sqrt(np.abs(moments.covariance.diagonal()) + moments.error.diagonal())
    scale = np.outer(*[np.where(unit > 0, unit, 1.0)] * 2)
    if np.linalg.eigvalsh(moments.covariance / scale)[0] < -np.trace(moments.error / scale):
        raise InputError("The moment set is empty. second − mean·mean' must be positive semidefinite.")


def _require_curvature(matrix: np.ndarray, entrywise: bool, room: float) -> None:
    if entrywise:
        checks.require_supermodular(matrix + room)
    elif np.linalg.eigvalsh(matrix)[-1] > room + 1e-12 * np.abs(matrix).max():
        raise InputError("With the semidefinite set, each A must be negative semidefinite. Try entrywise.")


def _lowest_cross_term(losses: list[Any], constraints: list[Any], solver: Solver) -> float:
    """A lower bound, over all decisions, on the entries of A off its diagonal."""
    entries = [loss[i, j] for loss in losses for i in range(1, loss.shape[0]) for j in range(1, i)]
    return min((minimise(entry, constraints, solver).bound for entry in entries), default=0.0)
