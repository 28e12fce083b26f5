"""The least value of a submodular quadratic on a box, bracketed by relaxation (2) and a point."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse.csgraph import connected_components

from gridro.clock import time_budget
from gridro.moments import checks
from gridro.moments.engine import Engine
from gridro.moments.submodular.descent import best_point, starts_from
from gridro.moments.submodular.forms import (
    bordered,
    from_unit_box,
    least_value,
    nonnegative_on_unit_box,
    products,
    require_size,
)
from gridro.qcqp.conic import check_solver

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
    Q: Any,
    c: Any,
    lower: Any = 0.0,
    upper: Any = 1.0,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
) -> BoxSolution:
    """Minimise x'Qx + c'x over lower ≤ x ≤ upper, for Q (n, n) with no positive entry off its diagonal.

    The relaxation can leave a gap from n = 4 on, so `tight` is measured for each instance.
    The bound comes from the multipliers, and holds whatever the solver's accuracy.
    """
    matrix = checks.quadratic_form("Q", Q)
    checks.require_submodular(matrix, "Q must be submodular: it can have no positive entry off its diagonal.")
    linear = checks.vector("c", c, len(matrix))
    low, high = checks.box(lower, upper, len(matrix))
    frame = from_unit_box(low, high)
    form = frame.T @ bordered(matrix, linear, 0.0) @ frame

    count, labels = connected_components(form[1:, 1:] != 0, directed=False)
    require_size(np.bincount(labels).max(), MAX_COUPLED)
    name = check_solver(solver)
    unit, gap, tight = np.zeros(len(matrix)), 0.0, True
    with time_budget(time_limit) as clock:
        for label in range(count):
            members = np.flatnonzero(labels == label)
            part = form[np.ix_(np.r_[0, members + 1], np.r_[0, members + 1])]
            part[0, 0] = 0.0
            engine = Engine("SCS" if solver is None and len(members) > _INTERIOR_POINT else name, clock)
            unit[members], left = _bracket(part, engine)
            gap += left
            tight &= left <= _TOLERANCE * np.abs(part).sum()
    x = np.where(unit == 1, high, np.minimum(low + (high - low) * unit, high))
    objective = float(x @ matrix @ x + linear @ x)
    return BoxSolution(objective, objective - gap, x, bool(tight))


def _bracket(form: np.ndarray, engine: Engine) -> tuple[np.ndarray, float]:
    """A point of the unit box, and how far its value lies above a lower bound."""
    if len(form) == 2:
        return best_point(form, np.zeros((1, 1))), 0.0
    size = np.abs(form).max()
    bound, moments = _relax(form / size, engine)
    point = best_point(form / size, starts_from(moments))
    lifted = np.r_[1, point]
    return point, max(float(lifted @ form @ lifted - size * bound), 0.0)


def _relax(form: np.ndarray, engine: Engine) -> tuple[float, np.ndarray]:
    """The dual of (2): a bound, and the matrix [[1, x'], [x, X]] of (2) itself."""
    corner = np.diag(np.eye(len(form))[0])
    level = cp.Variable()
    certificate, multipliers = nonnegative_on_unit_box(form - level * corner)
    termwise = float(np.minimum(form, 0.0).sum())
    if engine.solve(cp.Problem(cp.Maximize(level), [certificate])) != "solved":
        uniform = np.r_[1, np.full(len(form) - 1, 0.5)]
        return termwise, np.outer(uniform, uniform) + (np.eye(len(form)) - corner) / 12
    remainder = form - level.value * corner - products(np.maximum(multipliers.value, 0.0))
    return max(termwise, float(level.value) + least_value(remainder)), certificate.dual_value
