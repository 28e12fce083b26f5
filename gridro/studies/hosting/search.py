"""The size, rising from zero, at which too many samples break a limit.

The search solves a few suspected samples, and guesses each next size from their margins so far. A sample that
breaks at a smaller size, or holds at a larger one, is not solved again. The answer is then confirmed on all
samples, and any that were not suspected reopen the search.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import count

import numpy as np

from gridro.grid.limits.limit import TOLERANCE
from gridro.studies.hosting.connection import HOLDS, Breakages, Connection
from gridro.studies.hosting.requirement import Requirement

# Every size is exp(level × this) p.u. for a whole level, so that no capacity depends on the path to it.
_PRECISION = 1e-4
# Levels of sizes in p.u. of a base near the grid's own flows: less is no capacity, and more is no limit.
_LEAST, _MOST = round(math.log(1e-7) / _PRECISION), round(math.log(1e5) / _PRECISION)
_PROBE = round(math.log(0.01) / _PRECISION)  # the response is still linear, and far above rounding
_DOUBLING = round(math.log(2) / _PRECISION)  # too short to step over the sizes with too high a voltage
_GUESSES = 10  # that are enough where margins are smooth. Bisection does the rest.
# The suspects are this many times the samples that may break, plus some.
_SUSPECTS, _SPARE_SUSPECTS = 1.5, 10


@dataclass(frozen=True, eq=False)
class Capacity:
    total: float  # MW; inf where no limit is reached
    cause: int  # as in `Breakages`, in a sample that tips the count
    broken: np.ndarray  # (S,) bool, at that size or at a smaller one


class CapacitySearch:
    """Finds one capacity after another. The samples that broke at one are the first suspects for the next."""

    def __init__(self, requirement: Requirement, already_broken: np.ndarray, profile: np.ndarray) -> None:
        """The (S,) samples that are broken with nothing new must pass the requirement."""
        self.requirement, self.already_broken = requirement, already_broken
        self._order = np.argsort(-np.abs(profile), kind="stable")

    def find(self, connection: Connection, plan: np.ndarray) -> Capacity:
        """The largest sum of sizes in the proportions of `plan`, (sites,)."""
        wanted = int(_SUSPECTS * self.requirement.allowed) + _SPARE_SUSPECTS
        suspects = self._order[~self.already_broken[self._order]][:wanted]
        # A unit with no rule does nothing in a sample in which its profile is zero.
        changed = np.flatnonzero((connection.unit.profile != 0) | bool(connection.unit.rules))
        bracket = _Bracket(connection, plan / plan.sum(), self.requirement, self.already_broken)
        while (level := bracket.close(suspects)) is not None and not bracket.passes(level, changed):
            failed = bracket.at_high
            suspects = np.union1d(suspects, failed.samples[np.argsort(failed.worst, kind="stable")[:wanted]])
        self._order = self._order[np.argsort(~bracket.broken[self._order], kind="stable")]
        if level == _MOST:
            return Capacity(np.inf, HOLDS, bracket.broken)
        return Capacity(0.0 if level is None else bracket.total(level), bracket.cause(), bracket.broken)


class _Bracket:
    """Sizes in fixed proportions. They pass with the `broken` samples, and fail at the level `high`."""

    def __init__(
        self, connection: Connection, shares: np.ndarray, requirement: Requirement, already_broken: np.ndarray
    ) -> None:
        self.connection, self.shares, self.requirement = connection, shares, requirement
        self.broken = self.already_broken = already_broken
        self.high = _MOST + 1
        self.at_high: Breakages

    def total(self, level: int) -> float:
        return self.connection.case.grid.base_mva * math.exp(level * _PRECISION)

    def close(self, suspects: np.ndarray) -> int | None:
        """The highest level below `high` at which the suspects pass, or None."""
        self.broken, low, level = self.already_broken, None, _LEAST
        tried: list[tuple[int, np.ndarray]] = []  # levels with the suspects' margins there, `low` first
        for step in count():
            found = self.connection.solve(self.total(level) * self.shares, suspects, with_margins=True)
            if self._accepts(level, found):
                low, kept = level, self._still_count(suspects)
                tried.insert(0, (level, found.margins))
            else:
                kept = np.isin(suspects, found.samples)
                tried.insert(1, (level, found.margins))
            if low is None or low == self.high - 1:
                break
            suspects, tried = suspects[kept], [(at, margins[:, kept]) for at, margins in tried[:3]]
            level = _PROBE if step == 0 else self._guess(suspects, tried)
            if level > self.high or step > _GUESSES:
                level = low + _DOUBLING if self.high > _MOST else (low + self.high) // 2
            level = min(max(level, low + 1), self.high - 1)
        return low

    def passes(self, level: int, samples: np.ndarray) -> bool:
        sizes = self.total(level) * self.shares
        return self._accepts(level, self.connection.solve(sizes, samples[self._still_count(samples)]))

    def cause(self) -> int:
        """What ends the rise: a hard limit, or else the limit of a sample that breaks only at `high`."""
        is_hard, is_old = self.at_high.is_hard, self.broken[self.at_high.samples]
        return int(self.at_high.causes[is_hard.argmax() if is_hard.any() else is_old.argmin()])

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

    def _guess(self, suspects: np.ndarray, tried: list[tuple[int, np.ndarray]]) -> int:
        """About the last level to pass, and one beyond all if the margins do not show it."""
        roots = _roots([self.total(level) for level, _ in tried], [margins for _, margins in tried])
        firsts = np.where(self.broken[suspects], np.inf, roots.min(axis=0, initial=np.inf))
        order, so_far = np.argsort(firsts, kind="stable"), int(self.broken.sum())
        # Every guess bisects the same range of counts, so it asks of much the same sets, which are kept.
        counts, ranked = range(self.requirement.allowed + 1), suspects[order]
        too_many = bisect_left(counts, True, key=lambda n: self._fails_with(ranked[: max(n - so_far, 0)]))
        tipping = np.append(firsts[order], np.inf)[min(too_many - so_far - 1, len(order))]
        hard = roots[self.connection.case.limits.hard].min(initial=np.inf)
        size = min(tipping, hard, self.total(2 * _MOST))
        return math.floor(math.log(size / self.total(0)) / _PRECISION)


def _roots(sizes: list[float], margins: list[np.ndarray]) -> np.ndarray:
    """(m, K) the size, from the first one up, at which each margin runs out; inf if it does not.

    This is Muller's method: a parabola through three sizes, or a line through two. A bend towards more
    margin is left out, since a voltage that is too high may come down again at a still larger size.
    """
    slope, bend = (margins[1] - margins[0]) / (sizes[1] - sizes[0]), np.zeros(1)
    if len(sizes) == 3:
        bend = ((margins[2] - margins[0]) / (sizes[2] - sizes[0]) - slope) / (sizes[2] - sizes[1])
        slope -= bend * (sizes[1] - sizes[0])
    room = np.maximum(margins[0] + TOLERANCE, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = 2 * room / (np.sqrt(slope**2 - 4 * np.minimum(bend, 0.0) * room) - slope)
    return sizes[0] + np.where(np.isnan(reach), np.inf, reach)
