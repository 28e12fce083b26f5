"""Constraints that hold on a whole box of uncertainty: Examples 2 and 3 of Burer and Natarajan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from gridro.clock import time_budget
from gridro.conic.units import Frame
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.submodular.box_qp import minimise_on_unit_box
from gridro.moments.submodular.forms import from_unit_box, nonnegative_on_unit_box, require_size

MAX_UNCERTAIN = 60


@dataclass(frozen=True, eq=False)
class Quadratic:
    """ξ'Aξ + b'ξ + c, as a function of the uncertain ξ.

    Parameters
    ----------
    A : (n, n)
    b : (n,)
    c : scalar
        Each is numbers, or a cvxpy expression that is affine in the decisions. The default is zero.
    """

    A: checks.Matrix | cp.Expression = 0.0
    b: ArrayLike | cp.Expression = 0.0
    c: ArrayLike | cp.Expression = 0.0

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """The values (K,) at `points` (K, n), for the values that the cvxpy variables have now."""
        table = np.atleast_2d(checks.real_array("points", points))
        form = as_form(self, table.shape[1]).value
        if form is None:
            raise InputError("The quadratic's variables have no values yet. Solve the problem first.")
        lifted = np.c_[np.ones(len(table)), table]
        return ((lifted @ form) * lifted).sum(axis=1)


def robust_counterpart(quadratic: Quadratic, lower: ArrayLike, upper: ArrayLike) -> list[cp.Constraint]:
    """Constraints on the decisions that keep a quadratic at or below 0 on a whole box.

    They are always safe. They exclude nothing else if n ≤ 3 and A has no negative entry off its diagonal.

    Parameters
    ----------
    quadratic : Quadratic
        −A must be submodular.
    lower, upper : array_like, (n,)
        The box's corners. n is at most 60.

    Returns
    -------
    list of cvxpy constraints
        To add to your own problem.

    Raises
    ------
    InputError
        If −A is not submodular, a part is not affine, the shapes differ, or the box is empty or unbounded.
    """
    frame = _frame(lower, upper)
    require_signs(quadratic)
    return [_never_positive(quadratic, frame)]


def adjustable_counterpart(
    rows: Sequence[Quadratic], recourse: checks.Matrix, lower: ArrayLike, upper: ArrayLike
) -> tuple[list[Quadratic], list[cp.Constraint]]:
    """Quadratic decision rules y(ξ), and constraints for rows[i](ξ) + recourse[i] · y(ξ) ≤ 0 on a box.

    The rules' cross terms are held to the signs that keep each row's −A submodular.

    Parameters
    ----------
    rows : list of Quadratic
        The part of each of the m rows that does not adjust.
    recourse : array_like, (m, r)
        The weight of each of the r rules in each row.
    lower, upper : array_like, (n,)
        The box's corners. n is at most 60.

    Returns
    -------
    rules : list of Quadratic
        Their parts are cvxpy expressions. Call a rule on points once the problem is solved.
    constraints : list of cvxpy constraints
        To add to your own problem.

    Raises
    ------
    InputError
        As `robust_counterpart`, or if `recourse` has not one row for each of `rows`.
    """
    frame = _frame(lower, upper)
    size = len(frame) - 1
    table = checks.real_array("recourse", recourse)
    if not isinstance(rows, Sequence) or table.ndim != 2 or len(table) != len(rows):
        raise InputError(f"recourse must have one row for each of a list of rows, not shape {table.shape}.")
    forms = [frame.T @ as_form(row, size) @ frame for row in rows]
    # The rules are variables on the unit box, each as large as the rows that it must offset.
    sizes = np.array([_variation(form) for form in forms])
    needed = np.divide(sizes[:, None], np.abs(table), out=np.zeros_like(table), where=table != 0)
    units = np.where(needed.any(axis=0), needed.max(axis=0, initial=0.0), 1.0)
    scaled = [unit * cp.Variable((size + 1, size + 1), symmetric=True) for unit in units]
    above = np.triu_indices(size + 1, 1)
    cross = above[0][size:], above[1][size:]
    constraints = []
    for row, form, own, weights in zip(rows, forms, sizes, table, strict=True):
        if not weights.any():
            require_signs(row)
            constraints.append(_never_positive(row, frame))
            continue
        whole = (form + sum(w * y for w, y in zip(weights, scaled, strict=True))) / max(
            own, *np.abs(weights) * units
        )
        constraints.append(nonnegative_on_unit_box(-whole)[0])
        if size > 1:
            constraints.append(whole[cross] >= 0)
    corner, width = frame[1:, 0], frame.diagonal()[1:]
    inward = np.divide(1, width, out=np.zeros(size), where=width > 0)
    back = Frame(-corner * inward, inward).matrix
    rules = [back.T @ rule @ back for rule in scaled]
    return [Quadratic(rule[1:, 1:], 2 * rule[0, 1:], rule[0, 0]) for rule in rules], constraints


def _never_positive(quadratic: Quadratic, frame: np.ndarray) -> cp.Constraint:
    """The caller's solver sees this constraint, so it is put in the form that is best scaled."""
    size = len(frame) - 1
    varying = frame.T @ as_form(Quadratic(quadratic.A, quadratic.b), size) @ frame
    if varying.variables() or varying.parameters():
        form = frame.T @ as_form(quadratic, size) @ frame
        return nonnegative_on_unit_box(-form / (_variation(form) or 1.0))[0]
    # Only c depends on the decisions, so the SDP can be solved now, which leaves one linear row.
    with time_budget(None) as clock:
        point, gap, _ = minimise_on_unit_box(-varying.value, None, clock)
    lifted = np.r_[1, point]
    return _affine("c", quadratic.c, ()) + float(lifted @ varying.value @ lifted + gap) <= 0


def _variation(form: Any) -> float:
    """The largest entry outside the corner when every decision is 0, or failing that, when all are 1."""
    for level in (0.0, 1.0):
        leaves = [*form.variables(), *(p for p in form.parameters() if p.value is None)]
        fixed = {id(leaf): cp.Constant(np.full(leaf.shape, level)) for leaf in leaves}
        if largest := float(np.abs(form.tree_copy(fixed).value[1:]).max()):
            return largest
    return 0.0


def as_form(quadratic: Quadratic, size: int) -> Any:
    """The cvxpy matrix M for which the quadratic is [1, ξ]'M[1, ξ]."""
    if not isinstance(quadratic, Quadratic):
        raise InputError(f"Expected a Quadratic(A, b, c), not {type(quadratic).__name__}.")
    matrix, vector = _affine("A", quadratic.A, (size, size)), _affine("b", quadratic.b, (size,))
    border = cp.reshape(vector / 2, (size, 1), order="C")
    corner = cp.reshape(_affine("c", quadratic.c, ()), (1, 1), order="C")
    return cp.bmat([[corner, border.T], [border, (matrix + matrix.T) / 2]])


def fixed_matrix(quadratic: Quadratic) -> np.ndarray | None:
    """The symmetric part of A, or None if it depends on the decisions."""
    matrix = getattr(quadratic, "A", 0.0)
    if isinstance(matrix, cp.Expression):
        if matrix.variables() or matrix.parameters():
            return None
        matrix = matrix.value
    return checks.quadratic_form("A", matrix)


def require_signs(quadratic: Quadratic) -> None:
    if (matrix := fixed_matrix(quadratic)) is not None:
        checks.require_supermodular(matrix)


def _affine(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if not isinstance(value, cp.Expression):
        array = checks.real_array(name, value)
        value = cp.Constant(np.zeros(shape) if array.ndim == 0 and array == 0 else array)
    if value.shape != shape and not value.size == np.prod(shape) == 1:
        raise InputError(f"{name} must have shape {shape} to match the box, but it has {value.shape}.")
    if not value.is_affine():
        raise InputError(f"{name} must be affine in the decisions. Name a convex term as a new decision.")
    return cp.reshape(value, shape, order="C")


def _frame(lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    size = max(np.size(lower), np.size(upper))
    require_size(size, MAX_UNCERTAIN)
    return from_unit_box(*checks.box(lower, upper, size))
