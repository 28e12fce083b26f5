"""The polynomial DRO problem (3.1) of Nie et al., read from SymPy and put in well-scaled units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridro.errors import InputError
from gridro.moments.polynomial import (
    Polynomial,
    Region,
    affine,
    balancing_units,
    collect,
    monomials,
    positions,
)
from gridro.moments.sos.conditions import Conditions, read_conditions
from gridro.moments.sos.localizing import require_fit
from gridro.moments.sos.symbolic import listed, nonnegative_side, read_polynomial, read_region, read_symbols


@dataclass(frozen=True, eq=False)
class DroProblem:
    """Minimise `objective` over `feasible`, with E[h] ≥ 0 for each of `expectations` and each distribution.

    Each h is a polynomial in the decisions followed by the random variables. In the min-max form (1.4),
    the last decision is x₀ and the first expectation is x₀ − F.
    """

    objective: Polynomial
    feasible: Region
    expectations: tuple[Polynomial, ...]
    support: Region
    conditions: Conditions
    minmax: bool
    # An error is measured against a value's size plus its floor, which new units for ξ cannot inflate.
    cost_floor: float = 1.0
    floors: tuple[float, ...] = ()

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

    @property
    def tables(self) -> list[np.ndarray]:
        """[b, A] of (3.2) for each expectation: h = [ξ]_d · (table @ [1, x])."""
        count = self.feasible.variables
        inner, outer = monomials(self.support.variables, self.degree), monomials(count, 1)
        tables = [np.zeros((len(inner), count + 1)) for _ in self.expectations]
        for table, h in zip(tables, self.expectations, strict=True):
            table[positions(inner, h.powers[:, count:]), positions(outer, h.powers[:, :count])] = (
                h.coefficients
            )
        return tables


@dataclass(frozen=True, eq=False)
class Frame:
    """ξ = centre + spread · u, x = units · v, and the objective is offset + cost · its scaled form."""

    centre: np.ndarray
    spread: np.ndarray
    units: np.ndarray
    offset: float
    cost: float


def read_problem(
    objective: Any,
    decisions: Any,
    constraints: Any,
    expectation: Any,
    randoms: Any,
    support: Any,
    moments: Callable[..., Any] | None,
) -> DroProblem:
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
        cost, rows = _with_epigraph(cost, count, 1.0), [_with_epigraph(h, count, 0.0) for h in rows]
        rows.insert(0, _with_epigraph(loss, count, 1.0))
        sides = [
            tuple(_with_epigraph(p, count, 0.0) for p in side) for side in (feasible.nonneg, feasible.zero)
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
    problem = DroProblem(
        cost, feasible, tuple(rows), region, read_conditions(moments, randoms, minmax), minmax
    )
    require_fit(len(randoms), problem.least_order, "random variables")
    require_fit(int(problem.curved.sum()), problem.least_lift, "nonlinear decisions")
    return problem


def _with_epigraph(polynomial: Polynomial, place: int, weight: float) -> Polynomial:
    """polynomial + weight · x₀, for a new variable x₀ at `place`."""
    powers = np.insert(polynomial.powers, place, 0, axis=1)
    epigraph = np.eye(powers.shape[1], dtype=int)[place]
    return collect(np.vstack([powers, epigraph]), np.r_[polynomial.coefficients, weight])


def rescaled(
    problem: DroProblem, centre: np.ndarray, spread: np.ndarray, units: np.ndarray | None = None
) -> tuple[DroProblem, Frame]:
    """The problem in a frame for ξ. Without `units`, the decisions get ones that balance the terms."""
    count = problem.feasible.variables
    origin = np.zeros(count)

    def moved(units: np.ndarray) -> list[Polynomial]:
        return [h.in_frame(np.r_[origin, centre], np.r_[units, spread]) for h in problem.expectations]

    def expectations(units: np.ndarray) -> tuple[Polynomial, ...]:
        return tuple(h.times(1 / h.size) for h in moved(units))

    varying = problem.objective.powers.any(axis=1)
    cost = Polynomial(problem.objective.powers[varying], problem.objective.coefficients[varying])
    if units is None:
        tables = replace(problem, expectations=expectations(np.ones(count))).tables
        rows = [affine(np.abs(table).max(axis=0)) for table in tables]
        units = balancing_units([cost, *problem.feasible.polynomials, *rows], count)
    cost_size, cost = cost.size, cost.in_frame(origin, units)
    scaled = DroProblem(
        cost.times(1 / cost.size),
        problem.feasible.in_frame(origin, units),
        expectations(units),
        problem.support.in_frame(centre, spread),
        problem.conditions.in_frame(centre, spread),
        problem.minmax,
        min(1.0, max(cost_size, 1.0) / cost.size),
        tuple(
            min(1.0, old.size / new.size) for old, new in zip(problem.expectations, moved(units), strict=True)
        ),
    )
    return scaled, Frame(
        centre, spread, units, math.fsum(problem.objective.coefficients[~varying]), cost.size
    )
