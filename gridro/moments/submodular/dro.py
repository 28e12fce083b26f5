"""DRO of a piecewise quadratic loss under first and second moments: SDPs (8) and (10)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from gridro.clock import time_budget
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.engine import Engine, convex_model, holds
from gridro.moments.submodular.counterparts import Quadratic, as_form, fixed_matrix
from gridro.moments.submodular.forms import bordered, from_unit_box, least_value, products
from gridro.moments.submodular.nonempty import ROUNDING, check_unit_moments, unit_moments
from gridro.qcqp.conic import check_solver

_TOLERANCE = 1e-6
_LEAST_VARIANCE = 1e-6  # on the unit box, for the choice of units only
_FAILURES = {
    "infeasible": "No decision meets the constraints.",
    "unbounded": "The objective has no lower bound. Bound the decisions.",
    "time": "The time ran out. Raise the time limit.",
}


@dataclass(frozen=True)
class QuadraticSolution:
    """The decisions are in their cvxpy variables. No distribution makes them cost more than `objective`."""

    status: str  # "optimal", "feasible", "infeasible", "unbounded" or "failed"
    message: str
    objective: float | None

    @property
    def tight(self) -> bool:
        """Whether `objective` is the least worst-case cost, and not only a bound on it."""
        return self.status == "optimal"


def solve_quadratic_dro(
    pieces: Sequence[Quadratic],
    mean: Any,
    second: Any,
    lower: Any = 0.0,
    upper: Any = 1.0,
    *,
    objective: Any = 0.0,
    constraints: Any = (),
    ambiguity: Literal["entrywise", "semidefinite"] = "entrywise",
    solver: str | None = None,
    time_limit: float | None = None,
) -> QuadraticSolution:
    """Minimise `objective` plus the worst-case E[max of `pieces`], for ξ on the box with this `mean`.

    "entrywise" is set (4): E[ξξ'] equals `second` on the diagonal and is at least `second` off it. Each −A
    must be submodular, and from n = 4 on the value is an upper bound. "semidefinite" is Delage and Ye's
    set (9): E[ξξ'] ⪯ `second`. Each A must be negative semidefinite.
    """
    if ambiguity not in ("entrywise", "semidefinite"):
        raise InputError(f"ambiguity must be entrywise or semidefinite, not {ambiguity!r}.")
    if not isinstance(pieces, Sequence) or not pieces:
        raise InputError("pieces must be a list of one or more Quadratic(A, b, c).")
    entrywise = ambiguity == "entrywise"
    objective, constraints = convex_model(objective, constraints)
    centre, covariance, low, high = unit_moments(mean, second, lower, upper)
    frame = from_unit_box(low, high)
    forms = [as_form(piece, len(centre)) for piece in pieces]
    varying = []
    for piece, form in zip(pieces, forms, strict=True):
        if (matrix := fixed_matrix(piece)) is None:
            varying.append(form[1:, 1:])
        else:
            _require_curvature(matrix, entrywise, 0.0)

    with time_budget(time_limit) as clock:
        engine = Engine(check_solver(solver), clock)
        _require_distribution(centre, covariance, entrywise, engine)
        losses = [frame.T @ form @ frame for form in forms]
        exact = len(centre) <= 3 if entrywise else not varying
        exact = exact and all(_keeps_signs(matrix, constraints, engine) for matrix in varying)
        status, value = _minimise(objective, constraints, losses, centre, covariance, entrywise, engine)
        if status == "infeasible" and engine.converge(cp.Problem(cp.Minimize(0), constraints)) == "solved":
            status = "failed"
    if value is None:
        known = status if status in ("infeasible", "unbounded") else "failed"
        return QuadraticSolution(known, _FAILURES.get(status, "The solver found no usable decision."), None)
    for matrix in varying:
        _require_curvature(matrix.value, entrywise, _TOLERANCE)
    if exact and status == "solved":
        return QuadraticSolution("optimal", "The value is the least worst-case cost.", value)
    reason = "the solver stopped short" if exact else "the SDP is not known to be exact here"
    return QuadraticSolution("feasible", f"The value is an upper bound on the cost: {reason}.", value)


def _minimise(
    objective: Any,
    constraints: list[Any],
    losses: list[Any],
    mean: np.ndarray,
    covariance: np.ndarray,
    entrywise: bool,
    engine: Engine,
) -> tuple[str, float | None]:
    """Find the quadratic with the least expectation that covers every loss on the unit box."""
    size = len(mean)
    # In standard units the terms are about as large as what they add to the expectation.
    std = np.sqrt(covariance.diagonal().clip(_LEAST_VARIANCE))
    frame = from_unit_box(mean, mean + std)
    moments = bordered(covariance / np.outer(std, std), np.zeros(size), 1.0)
    losses = [frame.T @ loss @ frame for loss in losses]
    unit = _typical_size(losses)

    def remainder(cover: Any, multipliers: Any, loss: Any) -> Any:
        return cover - frame.T @ (products if entrywise else _faces)(multipliers) @ frame - loss / unit

    cover = cp.Variable((size + 1, size + 1), symmetric=True)  # y₀, y and Y
    cross = np.pad(1 - np.eye(size), (1, 0))
    shape = cp.multiply(cross, cover) <= 1 - cross if entrywise else cover[1:, 1:] >> 0
    pairs = [(cp.Variable((size, size if entrywise else 2), nonneg=True), loss) for loss in losses]
    covered = [remainder(cover, z, loss) >> 0 for z, loss in pairs]
    cost = objective + unit * cp.sum(cp.multiply(moments, cover))
    divisor = unit if objective.is_constant() else max(unit, 1.0)
    status = engine.converge(cp.Problem(cp.Minimize(cost / divisor), [*constraints, shape, *covered]))
    if status not in ("solved", "inaccurate") or not holds(constraints):
        return status, None

    # Put the solver's point exactly in its cones, and charge whatever that costs. E|[1, ξ]|² ≤ n + 1.
    top = cover.value - cross * np.maximum(cover.value, 0.0) if entrywise else cover.value.copy()
    if not entrywise:
        top[1:, 1:] -= min(np.linalg.eigvalsh(top[1:, 1:])[0], 0.0) * np.eye(size)
    least = min(least_value(remainder(top, np.maximum(z.value, 0.0), loss.value)) for z, loss in pairs)
    value = float(objective.value + unit * (np.vdot(moments, top) - least))
    return status if value - cost.value <= _TOLERANCE * max(
        abs(value), min(divisor, 1.0)
    ) else "inaccurate", value


def _typical_size(expressions: list[Any]) -> float:
    """The largest entry when every decision is 0, or every decision is 1."""
    kept = {variable: variable.value for expression in expressions for variable in expression.variables()}
    sizes = []
    for level in (0.0, 1.0):
        for variable in kept:
            variable.save_value(np.full(variable.shape, level))
        sizes += [np.abs(expression.value).max() for expression in expressions]
    for variable, value in kept.items():
        variable.save_value(value)
    return float(max(sizes)) or 1.0


def _faces(multipliers: Any) -> Any:
    """The matrix of z'(1 − u) + w'u, for the two columns z and w."""
    size = multipliers.shape[0]
    one, plain = np.eye(1, size + 1), np.eye(size, size + 1, k=1)
    half = ((one - plain).T @ multipliers[:, :1] + plain.T @ multipliers[:, 1:]) @ one
    return (half + half.T) / 2


def _require_distribution(mean: np.ndarray, covariance: np.ndarray, entrywise: bool, engine: Engine) -> None:
    if entrywise:
        if not (check := check_unit_moments(mean, covariance, engine)).passes:
            raise InputError(f"The moment set is empty. {check.message}")
    elif (mean * (1 - mean)).min() < -ROUNDING:
        raise InputError("The moment set is empty. The mean lies outside the box.")
    elif np.linalg.eigvalsh(covariance)[0] < -ROUNDING:
        raise InputError("The moment set is empty. second − mean·mean' must be positive semidefinite.")


def _require_curvature(matrix: np.ndarray, entrywise: bool, slack: float) -> None:
    room = slack * max(1.0, np.abs(matrix).max())
    if entrywise:
        checks.require_supermodular(matrix + room)
    elif np.linalg.eigvalsh(matrix)[-1] > room + 1e-12 * np.abs(matrix).max():
        raise InputError("With the semidefinite set, each A must be negative semidefinite. Try entrywise.")


def _keeps_signs(matrix: Any, constraints: list[Any], engine: Engine) -> bool:
    """Whether no decision makes an entry off the diagonal negative."""
    entries = zip(*np.triu_indices(matrix.shape[0], 1), strict=True)
    problems = (cp.Problem(cp.Minimize(matrix[i, j]), constraints) for i, j in entries)
    return all(engine.converge(problem) == "solved" and problem.value >= -1e-7 for problem in problems)
