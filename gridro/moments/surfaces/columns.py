"""The largest expectation under bounds on moments, by randomised column generation (Algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from gridro.algorithm import Tally
from gridro.checks import check_whole
from gridro.clock import Clock, time_budget
from gridro.conic.units import ROUNDING, Frame
from gridro.errors import InputError
from gridro.lp import solve_lp
from gridro.moments import checks
from gridro.moments.distribution import Distribution, tidy
from gridro.moments.surfaces.domain import Domain, Function, peaks, uniform, values_at, within
from gridro.moments.surfaces.moment_set import MAX_MOMENTS, MET, MomentRows, MomentSet

PROBABILISTIC = "The stopping test is probabilistic: a random search can miss a narrow peak."
_ROUNDS = 300
_NEARLY_MET = 1e-7  # the most that is forgiven on the edge of the possible moments
_LP_TOLERANCE = MET / 10
_WINDOW = 4  # mean deviations from a window's centre to its edge
_NARROW = 0.1  # a window is worth its cost once it is this much narrower than the last
_ZOOM = 1e-3  # the most that a window narrows at once: a variance is resolved to MET, a deviation to its root
_ZOOMS = 3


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
    """Maximise E[function(ξ)] over a moment set.

    The stopping test is probabilistic: it ends when a random search finds no point that would add more
    than `tolerance`.

    Parameters
    ----------
    function : callable
        Maps points (K, d) to values (K,).
    moment_set : MomentSet
        The distributions of ξ.
    samples : int
        The uniform points of one search, which then climbs from the best of them.
    tolerance : float
        Relative to the function's size, or to how much it varies if that is less.
    seed : int
        Fixes the search.
    time_limit : float, optional
        In seconds. The default is 120.

    Returns
    -------
    WorstExpectation
        The value, a distribution that has it and was checked against the moment bounds, and the gap.

    Raises
    ------
    InputError
        If the moment set is empty, or a function returns the wrong shape or a value that is not finite.
    TimeoutError
        If the time ends before any distribution is found.
    """
    checks.positive("tolerance", tolerance)
    with time_budget(time_limit) as clock:
        columns = Columns(moment_set, check_whole("number of samples", samples, 1), generator(seed), clock)
        if not columns.find_first():
            raise TimeoutError("The time ran out before a distribution with these moments was found.")
        return columns.maximise(lambda points: values_at("function", function, points), tolerance)[0]


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))


class Columns:
    """The candidate atoms of one moment set. They are kept from one function to the next."""

    def __init__(self, moment_set: MomentSet, samples: int, rng: np.random.Generator, clock: Clock) -> None:
        if not isinstance(moment_set, MomentSet) or not isinstance(moment_set.support, Domain):
            raise InputError("The moment set must be a MomentSet(Domain(lower, upper), basis, lower, upper).")
        self._set, self._samples, self._rng, self._clock = moment_set, samples, rng, clock
        self._window: Frame | None = None  # where the mass lies, if that is a small part of the support
        self._scale_rows(uniform(moment_set.support, max(samples, 2 * MAX_MOMENTS), rng))
        self._points = self._probes
        self.first = Distribution(self._points[:1], np.ones(1))

    def find_first(self) -> bool:
        """Step 1, again in ever closer windows while all the mass must lie in a small part of the last."""
        for _ in range(_ZOOMS):
            if not self._meet_moments():
                return False
            if (window := self._closer_window()) is None:
                return True
            probes = within(self._set.support, window, 2 * MAX_MOMENTS, self._rng)
            self._window = window
            self._scale_rows(
                np.concatenate([probes, window.centre[None]]) if len(probes) else self.first.atoms
            )
            self._points = np.concatenate([self.first.atoms, self._probes])
        return self._meet_moments()

    def maximise(self, function: Function, tolerance: float) -> tuple[WorstExpectation, float]:
        """Steps 2 to 4. Also returns how much the function varies where the mass can lie."""
        probed = function(self._probes)
        middle = float(np.median(probed))
        usual = float(np.median(np.abs(probed - middle)))

        def centred(points: np.ndarray) -> np.ndarray:
            return function(points) - middle

        distribution, gap, target, unit = self.first, np.inf, 0.0, 0.0
        for _ in range(_ROUNDS):
            values, rows = centred(self._points), self._rows(self._points)
            gains = values / _lengths(rows)
            unit = max(float(gains.max()), usual) or float(np.abs(gains).max())
            scale = unit or abs(middle) or 1.0
            solved = self._solve(values / scale, rows, np.ones(len(values)))
            if solved is None:
                break
            weights, level, prices = solved
            distribution = tidy(self._points, weights)
            noise = ROUNDING * abs(middle) + scale * float(np.abs(prices) @ self._moments.noise)
            size = min(float(weights @ np.abs(values + middle)), unit)
            target = max(tolerance * size, MET * unit, noise)
            gap = self._price(centred, weights, scale * level, scale * prices, target)
            if gap <= target or self._clock.expired:
                break
        value = float(distribution.weights @ function(distribution.atoms))
        return WorstExpectation(value, max(gap, 0.0), bool(gap <= target), distribution), unit

    def _scale_rows(self, probes: np.ndarray) -> None:
        self._moments = MomentRows(self._set, probes)
        self._allowance = np.zeros(len(self._moments.equal))
        self._probes = probes[: 50 + 4 * len(self._allowance)]

    def _rows(self, points: np.ndarray) -> np.ndarray:
        return self._moments(points) - self._allowance

    def _meet_moments(self) -> bool:
        """Price columns against the shortfall in the moments, until there is none or the time is up."""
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
            gain = 0.0 if shortfall <= MET else self._price(_nothing, weights, level, prices, shortfall / 4)
            if shortfall <= MET or (shortfall <= _NEARLY_MET and gain <= MET):
                missed = weights @ rows / weights.sum()
                self._allowance = np.where(self._moments.equal, missed, np.maximum(missed, 0.0))
                return True
            if shortfall > _NEARLY_MET and gain < shortfall / 4:
                raise InputError(
                    "The moment set looks empty: a random search found no distribution on the support "
                    "within the moment bounds. Loosen them, widen the support, or raise samples."
                )
            if self._clock.expired:
                break
        if self._clock.expired:
            return False
        raise InputError(
            "No distribution within the moment bounds was found: the set is empty, or too thin to resolve. "
            "Loosen the bounds, or use a better-conditioned basis."
        )

    def _closer_window(self) -> Frame | None:
        """A much narrower window that holds most of the mass of every distribution, if there is one."""
        support = self._set.support
        last = self._window or support.frame
        mean = self.first.weights @ self.first.atoms
        unit = _WINDOW * self.first.weights @ np.abs(self.first.atoms - mean)
        # Past this, the caller's own rounding hides a variance.
        finest = np.maximum(_ZOOM * last.unit, np.sqrt(ROUNDING / _NEARLY_MET) * np.abs(mean) / 10)
        varies = support.upper > support.lower
        for i in np.flatnonzero(varies & (np.maximum(unit, finest) < _NARROW * last.unit)):
            widest, _ = self.maximise(lambda points, i=i: np.abs(points[:, i] - mean[i]), 0.1)  # type: ignore[misc]
            unit[i] = _WINDOW * (widest.value + widest.gap)
        unit = np.maximum(unit, finest)
        narrower = varies & (unit < _NARROW * last.unit)
        if not narrower.any():
            return None
        return Frame(np.where(narrower, mean, last.centre), np.where(narrower, unit, last.unit))

    def _solve(
        self, gains: np.ndarray, rows: np.ndarray, mass: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray] | None:
        """The pair (8)-(9): weights that were checked against the rows, and the prices of mass and rows."""
        equal, lengths = self._moments.equal, _lengths(rows)
        lp = solve_lp(
            -gains / lengths,
            np.array([0.0, np.inf]),
            at_most=(rows[:, ~equal].T / lengths, np.zeros((~equal).sum())),
            equal=(np.c_[mass, rows[:, equal]].T / lengths, np.eye(1 + equal.sum())[0]),
            tally=Tally(),
            clock=self._clock,
            simplex_tolerance=_LP_TOLERANCE,
        )
        if lp is None:
            return None
        weights, prices = np.maximum(lp.x, 0.0) / lengths, np.empty(len(equal))
        prices[equal], prices[~equal] = -lp.eqlin.marginals[1:], -np.minimum(lp.ineqlin.marginals, 0.0)
        missed = weights @ rows
        if np.where(equal, np.abs(missed), missed).max(initial=abs(weights @ mass - 1)) > 10 * _NEARLY_MET:
            return None
        return weights, -lp.eqlin.marginals[0], prices

    def _price(
        self, function: Function, weights: np.ndarray, level: float, prices: np.ndarray, enough: float
    ) -> float:
        """Step 3: add the points with a positive reduced cost (10), and return the largest that was found."""

        def reduced(points: np.ndarray) -> np.ndarray:
            return function(points) - level - self._rows(points) @ prices

        atoms = self._points[weights > 0]
        found, costs = peaks(
            reduced, self._set.support, atoms, self._samples, self._rng, enough, self._window
        )
        idle, room = self._points[weights == 0], 200 + 10 * len(prices)
        if len(idle) > room:
            idle = idle[np.argsort(-reduced(idle), kind="stable")[:room]]
        self._points = np.unique(np.concatenate([atoms, idle, found[costs > 0]]), axis=0)
        return float(costs[0])


def _lengths(rows: np.ndarray) -> np.ndarray:
    """Units for the weights. A far point has large rows, and matters at a weight the LP would take for 0."""
    return np.maximum(np.abs(rows).max(axis=1, initial=0.0) / 10, 1.0)


def _nothing(points: np.ndarray) -> np.ndarray:
    return np.zeros(len(points))
