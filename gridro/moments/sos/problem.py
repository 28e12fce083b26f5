"""The polynomial DRO problem (3.1) of Nie et al.: as the caller states it, and in a frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from gridro.errors import InputError
from gridro.moments.polynomial import Polynomial, Region, collect, monomials, positions
from gridro.moments.sos.conditions import Conditions, StatedConditions, read_conditions
from gridro.moments.sos.localizing import require_fit
from gridro.moments.sos.symbolic import listed, nonnegative_side, read_polynomial, read_region, read_symbols
from gridro.moments.sos.tolerance import Yardstick


@dataclass(frozen=True, eq=False)
class DroModel:
    """Minimise `objective` over `feasible`, with E[h] ≥ 0 for each of `expectations` and each distribution.

    Each h is a polynomial in the decisions followed by the random variables. In the min-max form (1.4),
    the last decision is x₀ and the first expectation is x₀ − F.
    """

    objective: Polynomial
    feasible: Region
    expectations: tuple[Polynomial, ...]
    support: Region
    conditions: StatedConditions | Conditions
    minmax: bool

    @property
    def degree(self) -> int:
        """d, the highest moment that the problem mentions."""
        inner = [h.powers[:, self.feasible.variables :].sum(axis=1).max(initial=1) for h in self.expectations]
        return int(max(self.conditions.degree, *inner))

    @property
    def least_order(self) -> int:
        """The first k."""
        return max((self.degree + 1) // 2, self.support.least_order)

    @property
    def least_lift(self) -> int:
        """d₁, the lowest order for the decisions' own moments."""
        return max((self.objective.degree + 1) // 2, self.feasible.least_order)

    @property
    def curved(self) -> np.ndarray:
        """The decisions in a nonlinear term, or tied to one by constraints. Only these need lifting."""
        mask = np.zeros(self.feasible.variables, dtype=bool)
        for p in (self.objective, *self.feasible.polynomials):
            mask |= p.powers[p.powers.sum(axis=1) > 1].any(axis=0)
        groups = [p.powers.any(axis=0) for p in self.feasible.polynomials]
        while tied := [group for group in groups if (group & mask).any() and (group & ~mask).any()]:
            mask |= np.any(tied, axis=0)
        return mask

    def table(self, h: Polynomial) -> np.ndarray:
        """[b, A] of (3.2) for an expectation: h = [ξ]_d · (table @ [1, x])."""
        count = self.feasible.variables
        inner, outer = monomials(self.support.variables, self.degree), monomials(count, 1)
        table = np.zeros((len(inner), count + 1))
        table[positions(inner, h.powers[:, count:]), positions(outer, h.powers[:, :count])] = h.coefficients
        return table


@dataclass(frozen=True, eq=False)
class DroProblem(DroModel):
    """A model in a frame, where each polynomial's largest coefficient is 1."""

    conditions: Conditions
    extent: np.ndarray  # (p,), the largest size of each random variable on the support
    yardstick: Yardstick

    @property
    def tables(self) -> list[np.ndarray]:
        return [self.table(h) for h in self.expectations]


def read_problem(
    objective: Any,
    decisions: Any,
    constraints: Any,
    expectation: Any,
    randoms: Any,
    support: Any,
    moments: Callable[..., Any] | None,
) -> DroModel:
    decisions, randoms = read_symbols(decisions, randoms)
    count = len(decisions)
    whole = read_polynomial("objective", objective, decisions + randoms)
    uncertain = whole.powers[:, count:].any(axis=1)
    cost = Polynomial(whole.powers[~uncertain, :count], whole.coefficients[~uncertain])
    feasible = read_region("constraints", constraints, decisions)
    rows = [
        read_polynomial("expectation", nonnegative_side(h), decisions + randoms) for h in listed(expectation)
    ]
    if minmax := bool(uncertain.any()):
        loss = Polynomial(whole.powers[uncertain], -whole.coefficients[uncertain])
        cost, rows = _with_epigraph(cost, count, 1), [_with_epigraph(h, count, 0) for h in rows]
        rows.insert(0, _with_epigraph(loss, count, 1))
        sides = [
            tuple(_with_epigraph(p, count, 0) for p in side) for side in (feasible.nonneg, feasible.zero)
        ]
        feasible = Region(count + 1, *sides)
    if not rows:
        raise InputError("Nothing is uncertain: give an expectation, or an objective with random variables.")
    if any(h.powers[:, :count].sum(axis=1).max(initial=0) > 1 for h in rows):
        raise InputError(
            "The expectation, and the objective's random terms, must be linear in the decisions. "
            "Name a nonlinear term as a new decision, or use solve_moment_robust."
        )
    region = read_region("support", support, randoms)
    problem = DroModel(cost, feasible, tuple(rows), region, read_conditions(moments, randoms, minmax), minmax)
    require_fit(len(randoms), problem.least_order, "random variables")
    require_fit(int(problem.curved.sum()), problem.least_lift, "nonlinear decisions")
    return problem


def split_at(model: DroModel, point: np.ndarray) -> DroModel:
    """In the min-max form, move the random terms' value at ξ = `point` from x₀ into the objective.

    If ξ is far from 0, the two parts are otherwise huge and nearly cancel.
    """
    if not model.minmax:
        return model
    count, (first, *others) = model.feasible.variables, model.expectations
    loss = first.terms(first.powers[:, count - 1] == 0)  # −F
    values = (np.array([Fraction(value) for value in point]) ** loss.powers[:, count:].astype(object)).prod(
        axis=1
    )
    fixed = Polynomial(loss.powers * (np.arange(loss.powers.shape[1]) < count), -loss.coefficients * values)
    objective = model.objective.plus(Polynomial(fixed.powers[:, :count], fixed.coefficients))
    return replace(model, objective=objective, expectations=(first.plus(fixed), *others))


def _with_epigraph(polynomial: Polynomial, place: int, weight: int) -> Polynomial:
    """polynomial + weight · x₀, for a new variable x₀ at `place`."""
    powers = np.insert(polynomial.powers, place, 0, axis=1)
    epigraph = np.eye(powers.shape[1], dtype=int)[place]
    return collect(np.vstack([powers, epigraph]), np.r_[polynomial.coefficients, weight])
