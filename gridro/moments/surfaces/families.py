"""A family of constraints g(x, t) ≤ 0, one for each point t, and what a search finds out about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression

from gridro.conic.units import ROUNDING
from gridro.errors import InputError
from gridro.moments import checks
from gridro.moments.distribution import Distribution

Rows = Callable[[np.ndarray], cp.Constraint]  # points (K, d) to a cvxpy inequality with K entries

_SAME_UNIT = (AddExpression, NegExpression, Promote, cp.reshape, cp.maximum, cp.max, cp.abs)


@dataclass(frozen=True, eq=False)
class CutFinding:
    """The worst member of one family at the current decisions: the convex `expression` must be ≤ 0."""

    expression: Any
    where: Distribution
    violation: float  # the expression's value
    spread: float  # how much g varies with t
    terms: float  # the largest term of g at the worst point
    complete: bool  # the search finished, so no member is worse

    @property
    def size(self) -> float:
        """What a violation is measured against. A shift inflates the terms, and a wide set the spread."""
        return min(self.spread, self.terms)

    def within(self, allowed: float) -> bool:
        """Whether the violation is at most `allowed`, apart from rounding."""
        return self.violation <= allowed + ROUNDING * self.terms


@dataclass(frozen=True, eq=False)
class Family:
    """g(x, t) ≤ 0, for any batch of points t."""

    name: str
    rows: Rows

    def at(self, points: np.ndarray) -> Any:
        row = self.rows(points)
        if not isinstance(row, cp.constraints.Inequality) or row.size != len(points):
            raise InputError(
                f"{self.name} must map points (K, d) to a cvxpy inequality with K entries, "
                "such as lambda t: t[:, 0] * x <= 1."
            )
        return row

    def values(self, points: np.ndarray) -> np.ndarray:
        values = self.at(points).expr.value
        if values is None:
            raise InputError(
                f"{self.name} must use the same cvxpy variables at every call. Make them outside it."
            )
        return checks.real_array(f"The value of {self.name}", values).ravel()

    def expected(self, where: Distribution) -> Any:
        expression = self.at(where.atoms).expr
        if not expression.is_convex():
            raise InputError(
                f"{self.name} is not convex in the decisions, by cvxpy's rules, at {where.atoms[0].tolist()}."
            )
        return where.weights @ cp.vec(expression, order="C")

    def finding(self, where: Distribution, violation: float, spread: float, *, complete: bool) -> CutFinding:
        terms = _largest_term(self.at(where.atoms[[where.weights.argmax()]]).expr)
        # A constraint that does not vary with t has only its terms to be measured against.
        spread = spread if spread > ROUNDING * terms else terms
        return CutFinding(self.expected(where), where, violation, spread, terms, complete)


def read_families(name: str, rows: Rows | Sequence[Rows]) -> list[Family]:
    listed: list[Any] = list(rows) if isinstance(rows, list | tuple) else [rows]
    if not all(callable(item) for item in listed):
        raise InputError(f"{name} must be a function of the points, or a list of such functions.")
    return [Family(name, item) for item in listed]


def _largest_term(expression: Any) -> float:
    if isinstance(expression, _SAME_UNIT):
        return max(_largest_term(part) for part in expression.args)
    return float(np.abs(expression.value).max())
