"""Constraints that hold on a whole box of uncertainty: Examples 2 and 3 of Burer and Natarajan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.submodular.forms import from_unit_box, nonnegative_on_unit_box, require_size

MAX_UNCERTAIN = 60


@dataclass(frozen=True, eq=False)
class Quadratic:
    """ξ'Aξ + b'ξ + c. `A` (n, n), `b` (n,) and `c` are numbers, or affine cvxpy expressions."""

    A: Any = 0.0
    b: Any = 0.0
    c: Any = 0.0

    def __call__(self, points: Any) -> np.ndarray:
        """The values at `points` (K, n), for the values that the cvxpy variables have now."""
        table = np.atleast_2d(checks.real_array("points", points))
        form = as_form(self, table.shape[1]).value
        if form is None:
            raise InputError("The quadratic's variables have no values yet. Solve the problem first.")
        lifted = np.c_[np.ones(len(table)), table]
        return ((lifted @ form) * lifted).sum(axis=1)


def robust_counterpart(quadratic: Quadratic, lower: Any, upper: Any) -> list[Any]:
    """cvxpy constraints that keep `quadratic` ≤ 0 for every ξ with lower ≤ ξ ≤ upper, both (n,).

    They are always safe. They exclude nothing else if n ≤ 3 and A has no negative entry off its diagonal.
    """
    frame = _frame(lower, upper)
    require_signs(quadratic)
    return [nonnegative_on_unit_box(-frame.T @ as_form(quadratic, len(frame) - 1) @ frame)[0]]


def adjustable_counterpart(
    rows: Sequence[Quadratic], recourse: Any, lower: Any, upper: Any
) -> tuple[list[Quadratic], list[Any]]:
    """Quadratic decision rules y(ξ), and constraints for rows[i](ξ) + recourse[i] · y(ξ) ≤ 0 on the box.

    `recourse` is (m, r), for m rows and r rules. The rules' cross terms are held to the signs that keep
    each row's −A submodular.
    """
    frame = _frame(lower, upper)
    size = len(frame) - 1
    table = checks.real_array("recourse", recourse)
    if not isinstance(rows, Sequence) or table.ndim != 2 or len(table) != len(rows):
        raise InputError(f"recourse must have one row for each of a list of rows, not shape {table.shape}.")
    rules = [
        Quadratic(cp.Variable((size, size), symmetric=True), cp.Variable(size), cp.Variable())
        for _ in table.T
    ]
    above = np.triu_indices(size + 1, 1)
    cross = above[0][size:], above[1][size:]
    constraints = []
    for row, weights in zip(rows, table, strict=True):
        form = as_form(row, size) + sum(w * as_form(y, size) for w, y in zip(weights, rules, strict=True))
        constraints.append(nonnegative_on_unit_box(-frame.T @ form @ frame)[0])
        if not weights.any():
            require_signs(row)
        elif size > 1:
            constraints.append(form[cross] >= 0)
    return rules, constraints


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


def _frame(lower: Any, upper: Any) -> np.ndarray:
    size = max(np.size(lower), np.size(upper))
    require_size(size, MAX_UNCERTAIN)
    return from_unit_box(*checks.box(lower, upper, size))
