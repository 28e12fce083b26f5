"""The largest expectation under bounds on moments, by randomised column generation (Algorithm 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from gridro.checks import check_whole
from gridro.clock import Clock, time_budget
from gridro.errors import InputError, some
from gridro.moments import checks
from gridro.moments.distribution import Distribution, tidy
from gridro.moments.surfaces.domain import Domain, Function, peaks, uniform, values_at

MAX_MOMENTS = 500
PROBABILISTIC = "The stopping test is probabilistic: a random search can miss a narrow peak."
_ROUNDS = 300
_MET = 1e-9  # a shortfall in the scaled moments that counts as none
_NEARLY_MET = 1e-7  # the most that is forgiven on the edge of the possible moments
_LP = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


@dataclass(frozen=True, eq=False)
class MomentSet:
    """The distributions on `support` with lower ≤ E[basis(ξ)] ≤ upper: set (7).

    `basis` maps points (K, d) to (K, N), by any continuous functions. The bounds are (N,), and may be
    infinite. The total mass is 1 without being asked for. With no basis, any distribution is allowed.
    """

    support: Domain
    basis: Function | None = None
    lower: Any = -np.inf
    upper: Any = np.inf


@dataclass(frozen=True, eq=False)
class WorstExpectation:
    """`distribution` is in the moment set and has the expectation `value`."""

    value: float
    gap: float  # no distribution exceeds value + gap, unless the search missed a peak (Theorem 9)
    converged: bool  # `gap` is within the tolerance
    distribution: Distribution


def worst_case_expectation(
    function: Function,
    moment_set: MomentSet,
    *,
    samples: int = 2000,
    tolerance: float = 1e-8,
    seed: int = 0,
    time_limit: float | None = None,
) -> WorstExpectation:
    """Maximise E[function(ξ)] over `moment_set`. `function` maps points (K, d) to values (K,).

    The stopping test is probabilistic: `samples` uniform points, and a climb from the best of them, find
    no column that would add more than `tolerance`, relative to the function's size.
    """
    checks.positive("tolerance", tolerance)
    with time_budget(time_limit) as clock:
        columns = Columns(moment_set, check_whole("number of samples", samples, 1), generator(seed), clock)
        if not columns.find_first():
            raise TimeoutError("The time ran out before a distribution with these moments was found.")
        return columns.maximise(lambda points: values_at("function", function, points), tolerance)


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))


class Columns:
    """The candidate atoms of one moment set. They are kept from one function to the next."""

    def __init__(self, moment_set: MomentSet, samples: int, rng: np.random.Generator, clock: Clock) -> None:
        if not isinstance(moment_set, MomentSet) or not isinstance(moment_set.support, Domain):
            raise InputError("The moment set must be a MomentSet(Domain(lower, upper), basis, lower, upper).")
        self._set, self._samples, self._rng, self._clock = moment_set, samples, rng, clock
        drawn = uniform(moment_set.support, max(samples, 2 * MAX_MOMENTS), rng)
        table = self._basis(drawn)
        self._mix, self._equalities = _scaled_rows(table, moment_set)
        self._points = drawn[: 50 + 4 * table.shape[1]]
        self._allowance = np.zeros(self._mix.shape[1])
        self.first = Distribution(self._points[:1], np.ones(1))

    def find_first(self) -> bool:
        """Step 1: price columns against the shortfall in the moments, until there is none."""
        for _ in range(_ROUNDS):
            rows = self._rows(self._points)
            # Each row gets two columns of slack, which carry no mass.
            slack = np.eye(rows.shape[1])
            mass = np.r_[np.ones(len(rows)), np.zeros(2 * len(slack))]
            solved = self._solve(mass - 1, np.r_[rows, slack, -slack], mass)
            if solved is None:
                break
            weights, level, prices = solved
            weights, shortfall = weights[: len(rows)], weights[len(rows) :].sum()
            self.first = tidy(self._points, weights)
            gain = 0.0 if shortfall <= _MET else self._price(_nothing, weights, level, prices, shortfall / 4)
            if shortfall <= _MET or (shortfall <= _NEARLY_MET and gain <= _MET):
                missed = weights @ rows / weights.sum()
                self._allowance = np.where(self._equalities, missed, np.maximum(missed, 0.0))
                return True
            if shortfall > _NEARLY_MET and gain < shortfall / 4:
                raise InputError(
                    "The moment set looks empty: a random search found no distribution on the support "
                    "within the moment bounds. Loosen them, widen the support, or raise samples."
                )
            if self._clock.expired:
                return False
        raise InputError(
            "No distribution within the moment bounds was found: the set is empty, or too thin to resolve. "
            "Loosen the bounds, or use a better-conditioned basis."
        )

    def maximise(self, function: Function, tolerance: float, floor: float = 0.0) -> WorstExpectation:
        """Steps 2 to 4, to within `tolerance` of the function's size on the atoms, or of `floor`."""
        distribution, gap, target = self.first, np.inf, 0.0
        for _ in range(_ROUNDS):
            values = function(self._points)
            unit = float(np.abs(values).max()) or 1.0
            solved = self._solve(values / unit, self._rows(self._points), np.ones(len(values)))
            if solved is None:
                break
            weights, level, prices = solved
            distribution = tidy(self._points, weights)
            target = max(tolerance * max(float(weights @ np.abs(values)), floor), _MET * unit)
            gap = self._price(function, weights, unit * level, unit * prices, target)
            if gap <= target or self._clock.expired:
                break
        value = float(distribution.weights @ function(distribution.atoms))
        return WorstExpectation(value, max(gap, 0.0), bool(gap <= target), distribution)

    def _basis(self, points: np.ndarray) -> np.ndarray:
        if self._set.basis is None:
            return np.zeros((len(points), 0))
        return values_at("basis", self._set.basis, points, table=True)

    def _rows(self, points: np.ndarray) -> np.ndarray:
        """Functions (K, rows) whose expectations must be 0 for the equalities, and at most 0 otherwise."""
        return self._mix[0] + self._basis(points) @ self._mix[1:] - self._allowance

    def _solve(
        self, gains: np.ndarray, rows: np.ndarray, mass: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray] | None:
        """The pair (8)-(9): weights that were checked against the rows, and the prices of mass and rows."""
        equal = self._equalities
        equations, totals = np.c_[mass, rows[:, equal]].T, np.eye(1 + equal.sum())[0]
        for method, options in (("highs-ds", _LP), ("highs-ipm", {})):
            lp = linprog(
                -gains,
                rows[:, ~equal].T,
                np.zeros((~equal).sum()),
                equations,
                totals,
                method=method,
                options=options,
            )
            if lp.status != 0:
                continue
            weights, prices = np.maximum(lp.x, 0.0), np.empty(len(equal))
            prices[equal], prices[~equal] = -lp.eqlin.marginals[1:], -np.minimum(lp.ineqlin.marginals, 0.0)
            missed = weights @ rows
            if np.where(equal, np.abs(missed), missed).max(initial=0.0) <= 10 * _NEARLY_MET:
                return weights, -lp.eqlin.marginals[0], prices
        return None

    def _price(
        self, function: Function, weights: np.ndarray, level: float, prices: np.ndarray, enough: float
    ) -> float:
        """Step 3: add the points with a positive reduced cost (10), and return the largest that was found."""

        def reduced(points: np.ndarray) -> np.ndarray:
            return function(points) - level - self._rows(points) @ prices

        atoms = self._points[weights > 0]
        found, costs = peaks(reduced, self._set.support, atoms, self._samples, self._rng, enough)
        idle, room = self._points[weights == 0], 200 + 10 * len(prices)
        if len(idle) > room:
            idle = idle[np.argsort(-reduced(idle), kind="stable")[:room]]
        self._points = np.unique(np.concatenate([atoms, idle, found[costs > 0]]), axis=0)
        return float(costs[0])


def _nothing(points: np.ndarray) -> np.ndarray:
    return np.zeros(len(points))


def _scaled_rows(table: np.ndarray, moment_set: MomentSet) -> tuple[np.ndarray, np.ndarray]:
    """The bounds as well-scaled combinations of [1, basis], and which of them are equalities."""
    count = table.shape[1]
    if count > MAX_MOMENTS:
        raise InputError(f"{count} moments are past the size limit of {MAX_MOMENTS}. Use a lower order.")
    lower, upper = checks.interval(moment_set.lower, moment_set.upper, count)
    if (crossed := np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))).size:
        raise InputError(f"The moment set is empty: no value meets the bounds at index {some(crossed)}.")
    spread = np.maximum(table.std(axis=0), 1e-6 * np.abs(table).max(axis=0))
    spread[spread == 0] = 1.0

    def excess(bounds: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return np.r_[-bounds[None, kept], np.eye(count)[:, kept]] / spread[kept]

    fixed = lower == upper
    equalities = excess(lower, fixed)
    # High powers are nearly parallel. Equations can be mixed freely, so make them orthonormal.
    moments = equalities[0] + table @ equalities[1:]
    _, sizes, turn = np.linalg.svd(moments / np.sqrt(len(table)), full_matrices=False)
    if len(sizes) == fixed.sum():
        equalities = equalities @ turn.T / np.maximum(sizes, 1e-5)
    mix = np.c_[
        equalities, excess(upper, ~fixed & np.isfinite(upper)), -excess(lower, ~fixed & np.isfinite(lower))
    ]
    return mix, np.arange(mix.shape[1]) < fixed.sum()
