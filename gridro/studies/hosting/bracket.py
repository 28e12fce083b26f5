"""The size, rising from zero, at which too many samples break a limit.

A bracket solves a few suspected samples in a few suspected outages, and guesses each next size from their
margins so far. A sample that breaks at a smaller size, or holds at a larger one, is not solved again.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from gridro.studies.hosting.breakages import HOLDS, Breakages
from gridro.studies.hosting.connection import Connection
from gridro.studies.hosting.requirement import Requirement

# Every size is exp(level × this) p.u. for a whole level, so that no capacity depends on the path to it.
_PRECISION = 1e-4
# Levels of sizes in p.u. of a base near the grid's own flows: less is no capacity, and more is no limit.
_LEAST, _MOST = round(math.log(1e-7) / _PRECISION), round(math.log(1e5) / _PRECISION)
_PROBE = round(math.log(0.01) / _PRECISION)  # the response is still linear, and far above rounding
_DOUBLING = round(math.log(2) / _PRECISION)  # too short to step over the sizes with too high a voltage
_GUESSES = 10  # that are enough where margins are smooth. Bisection does the rest.
_POINTS = 3  # of a parabola
# The suspects are this many times the samples that may break, plus some.
_SUSPECTS, _SPARE_SUSPECTS = 1.5, 10

Trial = tuple[int, np.ndarray]  # a level, and the suspects' (l, K) margins there


@dataclass(frozen=True, eq=False)
class Suspects:
    samples: np.ndarray
    outages: frozenset[str]  # their labels. The intact network is always solved.


def suspects_wanted(requirement: Requirement) -> int:
    return int(_SUSPECTS * requirement.allowed) + _SPARE_SUSPECTS


class Bracket:
    """Sizes in fixed proportions. They pass at the level `low` with the `broken` samples, and fail at `high`.

    A limit breaks below its `floor` (m,). The (S,) samples `already_broken` must pass the requirement.
    """

    def __init__(
        self,
        connection: Connection,
        shares: np.ndarray,
        requirement: Requirement,
        floor: np.ndarray,
        already_broken: np.ndarray,
        suspects: Suspects,
    ) -> None:
        self.connection, self.shares, self.requirement, self.floor = connection, shares, requirement, floor
        self.broken = self.already_broken = already_broken
        self.suspects = suspects
        self.first_trials: list[Trial] = []  # that solved all these suspects, from the least level on
        self.low: int | None = None
        self.high = _MOST + 1
        self.at_high: Breakages | None = None

    def stricter(self, requirement: Requirement, floor: np.ndarray) -> "Bracket":
        """One for a size up to `low`, with nothing broken at zero. It starts from the margins found here."""
        assert self.low is not None
        none = np.zeros_like(self.broken)
        other = Bracket(self.connection, self.shares, requirement, floor, none, self.suspects)
        other.high, other.first_trials = self.low + 1, self.first_trials
        return other

    @property
    def total(self) -> float:
        """The sum of the sizes at `low` in MW, and inf where no limit is reached."""
        if self.low is None or self.low <= _LEAST:
            return 0.0
        return np.inf if self.low == _MOST else self._total(self.low)

    @property
    def sizes(self) -> np.ndarray:
        """(sites,) MW at `low`, where the answer is to be confirmed."""
        assert self.low is not None
        return self._total(self.low) * self.shares

    @property
    def cause(self) -> int:
        """What ends the rise: a hard limit, or else the limit of a sample that breaks only at `high`."""
        if self.at_high is None:
            return HOLDS
        is_hard, is_old = self.at_high.is_hard, self.broken[self.at_high.samples]
        return int(self.at_high.causes[is_hard.argmax() if is_hard.any() else is_old.argmin()])

    def close(self) -> bool:
        """Raise `low` to the highest level below `high` at which the suspects pass. False if none does."""
        if self.high <= _LEAST:
            self.broken, self.low = self.already_broken, None
            return False
        samples, outages = self.suspects.samples, self.suspects.outages
        # The first trial is at `low`, and the others follow from the latest back.
        tried = [*self.first_trials[:1], *reversed(self.first_trials[1:])]
        self.broken, self.low = self.already_broken, _LEAST if tried else None
        for step in count():
            if self.low is not None and self.low >= self.high - 1:
                break
            level = self._next_level(samples, tried, step)
            sizes = self._total(level) * self.shares
            found = self.connection.solve(sizes, samples, outages, floor=self.floor, with_margins=True)
            trial, tried = (level, found.margins), [each for each in tried if each[0] != level]
            is_whole = len(samples) == len(self.suspects.samples) and found.not_converged == 0
            if is_whole and len(self.first_trials) == step < _POINTS:
                self.first_trials = [*self.first_trials, trial]
            if self._accepts(level, found):
                self.low, kept = level, self._still_count(samples)
                tried.insert(0, trial)
            elif self.low is None:
                return False
            else:
                kept = np.isin(samples, found.samples)
                tried.insert(1, trial)
            samples, tried = samples[kept], [(at, margins[:, kept]) for at, margins in tried[:_POINTS]]
        return True

    def confirms(self, found: Breakages) -> bool:
        """Take in what broke at `low` in more samples or outages. If that fails, they become suspects."""
        assert self.low is not None
        if self._accepts(self.low, found):
            return True
        is_new = found.is_hard | ~self.broken[found.samples]
        worst = np.argsort(found.worst[is_new], kind="stable")[: suspects_wanted(self.requirement)]
        self.suspects = Suspects(
            np.union1d(self.suspects.samples, found.samples[is_new][worst]),
            self.suspects.outages | self.connection.outages_of(found.causes[is_new][worst]),
        )
        self.first_trials = []
        return False

    def _total(self, level: int) -> float:
        return self.connection.case.grid.base_mva * math.exp(level * _PRECISION)

    def _still_count(self, samples: np.ndarray) -> np.ndarray:
        """A sample that is broken by now matters only to hard limits."""
        return ~self.broken[samples] | self.connection.case.limits.hard.any()

    def _accepts(self, level: int, found: Breakages) -> bool:
        """Take in what broke at this level, and say whether it passes."""
        if found.is_hard.any() or self._fails_with(found.samples):
            self.high, self.at_high = level, found
            return False
        self.broken = self.broken.copy()
        self.broken[found.samples] = True
        return True

    def _fails_with(self, samples: np.ndarray) -> bool:
        broken = self.broken.copy()
        broken[samples] = True
        return not self.requirement.passes(broken)

    def _next_level(self, samples: np.ndarray, tried: Sequence[Trial], step: int) -> int:
        if self.low is None:
            return _LEAST
        level = _PROBE if len(tried) == 1 else self._guess(samples, tried)
        is_given = self.at_high is None and self.high <= _MOST  # so the level below it may well pass
        if (level > self.high and not is_given) or step > _GUESSES:
            level = self.low + _DOUBLING if self.high > _MOST else (self.low + self.high) // 2
        return min(max(level, self.low + 1), self.high - 1)

    def _guess(self, samples: np.ndarray, tried: Sequence[Trial]) -> int:
        """About the last level to pass, and one beyond all if the margins do not show it."""
        case = self.connection.case
        limits = case.numbers_of(case.with_outages(self.suspects.outages))
        floor = self.floor[limits, None]
        floor = np.where(np.isfinite(floor), floor, np.nan)  # a limit with no floor has no root
        roots = _roots([self._total(level) for level, _ in tried], [margins - floor for _, margins in tried])
        firsts = np.where(self.broken[samples], np.inf, roots.min(axis=0, initial=np.inf))
        order, so_far = np.argsort(firsts, kind="stable"), int(self.broken.sum())
        # Every guess bisects the same range of counts, so it asks of much the same sets, which are kept.
        counts, ranked = range(self.requirement.allowed + 1), samples[order]
        too_many = bisect_left(counts, True, key=lambda n: self._fails_with(ranked[: max(n - so_far, 0)]))
        tipping = np.append(firsts[order], np.inf)[min(too_many - so_far - 1, len(order))]
        hard = roots[case.limits.hard[limits]].min(initial=np.inf)
        size = min(tipping, hard, self._total(2 * _MOST))
        return math.floor(math.log(size / self._total(0)) / _PRECISION)


def _roots(sizes: list[float], margins: list[np.ndarray]) -> np.ndarray:
    """(m, K) the size, from the first one up, at which each margin runs out; inf if it does not.

    This is Muller's method: a parabola through three sizes, or a line through two. A bend towards more
    margin is left out, since a voltage that is too high may come down again at a still larger size.
    """
    slope, bend = (margins[1] - margins[0]) / (sizes[1] - sizes[0]), np.zeros(1)
    if len(sizes) == 3:
        bend = ((margins[2] - margins[0]) / (sizes[2] - sizes[0]) - slope) / (sizes[2] - sizes[1])
        slope -= bend * (sizes[1] - sizes[0])
    room = np.maximum(margins[0], 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = 2 * room / (np.sqrt(slope**2 - 4 * np.minimum(bend, 0.0) * room) - slope)
    return sizes[0] + np.where(np.isnan(reach), np.inf, reach)
