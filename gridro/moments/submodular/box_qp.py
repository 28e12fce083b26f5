"""The least value of a submodular quadratic on a box, bracketed by relaxation (2) and a point."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from gridro.clock import Clock, time_budget
from gridro.conic.solver import Solver, check_solver
from gridro.moments import checks
from gridro.moments.submodular.descent import best_point, starts_from
from gridro.moments.submodular.forms import (
    bordered,
    from_unit_box,
    least_value,
    nonnegative_on_unit_box,
    products,
    require_size,
)

MAX_COUPLED = 250  # variables in one connected part of Q
_INTERIOR_POINT = 30  # past this many, a first-order solver is far quicker
_TOLERANCE = 1e-7  # of the sum of the coefficients' sizes on the unit box


@dataclass(frozen=True, eq=False)
class BoxSolution:
    """The minimum lies between `lower_bound` and `objective`, the value at `x`."""

    objective: float
    lower_bound: float
    x: np.ndarray
    tight: bool  # the two meet, so `x` is a global minimiser


def minimize_box_qp(
    Q: checks.Matrix,
    c: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
) -> BoxSolution:
    """Minimise a submodular quadratic, x'Qx + c'x, on a box.

    The relaxation can leave a gap from n = 4 on, so `tight` is measured for each instance.

    Parameters
    ----------
    Q : array_like or sparse, (n, n)
        No entry off its diagonal is positive. Each connected part may have 250 variables.
    c : array_like, (n,)
        The linear term.
    lower, upper : array_like, (n,)
        The box's corners.
    solver : str, optional
        The conic solver. The default is Clarabel, and SCS for a part with more than 30 variables.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    BoxSolution
        A point, its value, and a bound from the multipliers, which holds whatever the solver's accuracy.

    Raises
    ------
    InputError
        If Q is not submodular or is too large, the shapes differ, or the box is empty or unbounded.
    """
    matrix = checks.quadratic_form("Q", Q)
    checks.require_submodular(matrix, "Q must be submodular: it can have no positive entry off its diagonal.")
    linear = checks.vector("c", c, len(matrix))
    low, high = checks.box(lower, upper, len(matrix))
    frame = from_unit_box(low, high)
    form = frame.T @ bordered(matrix, linear, 0.0) @ frame
    require_size(np.bincount(_parts(form)).max(), MAX_COUPLED)
    check_solver(solver)
    with time_budget(time_limit) as clock:
        unit, gap, tight = minimise_on_unit_box(form, solver, clock)
    x = np.where(unit == 1, high, np.minimum(low + (high - low) * unit, high))
    objective = float(x @ matrix @ x + linear @ x)
    return BoxSolution(objective, objective - gap, x, tight)


def minimise_on_unit_box(
    form: np.ndarray, solver: str | None, clock: Clock
) -> tuple[np.ndarray, float, bool]:
    """A point, how far its value lies above a lower bound, and whether that is within the tolerance."""
    labels = _parts(form)
    point, gap, tight = np.zeros(len(labels)), 0.0, True
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        part = form[np.ix_(np.r_[0, members + 1], np.r_[0, members + 1])]
        part[0, 0] = 0.0
        name = "SCS" if solver is None and len(members) > _INTERIOR_POINT else solver
        point[members], left = _bracket(part, Solver(check_solver(name), clock))
        gap += left
        tight &= bool(left <= _TOLERANCE * np.abs(part).sum())
    return point, gap, tight


def _parts(form: np.ndarray) -> np.ndarray:
    """For each variable, the number of the connected part that it belongs to."""
    return connected_components(form[1:, 1:] != 0, directed=False)[1]


def _bracket(form: np.ndarray, solver: Solver) -> tuple[np.ndarray, float]:
    """A point of the unit box, and how far its value lies above a lower bound."""
    if len(form) == 2:
        return best_point(form, np.zeros((1, 1))), 0.0
    size = np.abs(form).max()
    bound, moments = _relax(form / size, solver)
    point = best_point(form / size, starts_from(moments))
    lifted = np.r_[1, point]
    return point, max(float(lifted @ form @ lifted - size * bound), 0.0)


def _relax(form: np.ndarray, solver: Solver) -> tuple[float, np.ndarray]:
    """The dual of (2): a bound, and the matrix [[1, x'], [x, X]] of (2) itself."""
    corner = np.diag(np.eye(len(form))[0])
    level = cp.Variable()
    certificate, multipliers = nonnegative_on_unit_box(form - level * corner)
    termwise = float(np.minimum(form, 0.0).sum())
    if solver.solve_model(cp.Problem(cp.Maximize(level), [certificate])) != "solved":
        uniform = np.r_[1, np.full(len(form) - 1, 0.5)]
        return termwise, np.outer(uniform, uniform) + (np.eye(len(form)) - corner) / 12
    remainder = form - level.value * corner - products(np.maximum(multipliers.value, 0.0))
    return max(termwise, float(level.value) + least_value(remainder)), certificate.dual_value
