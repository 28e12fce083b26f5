"""The size, rising from zero, at which too many samples break a limit.

It is bisected for all plans at once, by AC power flow on the samples that screening suspects. A sample that
breaks at a smaller size, or holds at a larger one, is not solved again, so the work halves with every step.
Each answer is then confirmed on all samples, and any that screening missed reopen the search.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridro.studies.hosting.flows import HOLDS, Connection, Trials
from gridro.studies.hosting.screen import breaking_sizes

_PRECISION = 1e-4  # of a capacity, which is rounded down
# In p.u. of a base near the grid's own flows: less is no capacity, and more is no limit.
_LEAST, _MOST = 1e-7, 1e5
_FIRST_STEP = 1.04  # about the error of screening. Each further step out is the square of the last.
_LONGEST_STEP = 2.0  # short enough not to step over the sizes at which a voltage is too high
# The suspects are this many times the samples that may break, plus some.
_SUSPECTS, _SPARE_SUSPECTS = 1.5, 10


class Requirement(Protocol):
    """How many samples must hold."""

    @property
    def allowed(self) -> int:
        """No more samples than this may break a limit."""

    def passes(self, broken: np.ndarray) -> np.ndarray:
        """(D,) from (D, S) broken samples. One more broken sample never makes a row pass."""


@dataclass(frozen=True, eq=False)
class Capacities:
    multiple: np.ndarray  # (D,) of each plan; inf where no limit is reached
    cause: np.ndarray  # (D,) as `Connection.causes`, in a sample that tips the count
    broken: np.ndarray  # (D, S) bool, at that size or at a smaller one


def find_capacities(
    connection: Connection, plans: np.ndarray, requirement: Requirement, already_broken: np.ndarray
) -> Capacities:
    """The largest multiple of each of the (D, sites) plans. The (S,) samples `already_broken` must pass."""
    search = _Search(connection, plans, requirement, already_broken)
    rows = np.arange(len(plans))
    while len(rows):
        while len(unsettled := search.unsettled()):
            search.bisect(unsettled)
        rows = search.confirm(rows)
    unlimited = np.isinf(search.high)
    cause = search.causes[np.arange(len(plans)), search.suspects.argmax(axis=1)]
    multiple = np.where(unlimited, np.inf, search.low)
    return Capacities(multiple, np.where(unlimited, HOLDS, cause), search.broken)


class _Search:
    """Each plan passes at `low` with its `broken` samples, and fails at `high` with its `suspects` too."""

    def __init__(
        self, connection: Connection, plans: np.ndarray, requirement: Requirement, already_broken: np.ndarray
    ) -> None:
        self.connection, self.plans, self.requirement = connection, plans, requirement
        self.already_broken = already_broken
        self.one_pu = connection.case.grid.base_mva / plans.sum(axis=1)
        self.low, self.high = np.zeros(len(plans)), np.full(len(plans), np.inf)
        self.step = np.full(len(plans), _FIRST_STEP)
        self.broken = np.tile(already_broken, (len(plans), 1))
        self.causes = np.full(self.broken.shape, HOLDS, dtype=np.int32)

        estimates = np.where(already_broken, 0.0, breaking_sizes(connection, plans))
        order = np.argsort(estimates, axis=1, kind="stable")
        guess = estimates[np.arange(len(plans)), order[:, requirement.allowed]]
        self.guess = np.where(guess < _MOST * self.one_pu, guess, self.one_pu).clip(_LEAST * self.one_pu)
        self.suspects = np.zeros_like(self.broken)
        wanted = int(_SUSPECTS * requirement.allowed) + _SPARE_SUSPECTS
        np.put_along_axis(self.suspects, order[:, :wanted], True, axis=1)
        self.suspects &= ~self.broken

    def unsettled(self) -> np.ndarray:
        is_wide = self.high > self.low * (1 + _PRECISION)
        return np.flatnonzero(is_wide & (self.low < _MOST * self.one_pu) & (self.high > _LEAST * self.one_pu))

    def bisect(self, rows: np.ndarray) -> None:
        """Step out from the guess until a size has passed and one has failed, and then halve."""
        low, high, step = self.low[rows], self.high[rows], self.step[rows]
        upward = np.where(low > 0, low * step, self.guess[rows])
        trial = np.where(np.isinf(high), upward, np.where(low > 0, (low + high) / 2, high / step))
        self.step[rows] = np.where((low > 0) | np.isfinite(high), np.minimum(step**2, _LONGEST_STEP), step)

        breaks = self._breaks(rows, trial, self.suspects[rows])
        passes = self.requirement.passes(self.broken[rows] | breaks)
        self.low[rows[passes]], self.high[rows[~passes]] = trial[passes], trial[~passes]
        self.broken[rows[passes]] |= breaks[passes]
        self.suspects[rows] = np.where(passes[:, None], self.suspects[rows] & ~breaks, breaks)

    def confirm(self, rows: np.ndarray) -> np.ndarray:
        """Solve all other samples at each `low`. Returns the rows that fail, whose search begins anew."""
        unit = self.connection.unit
        is_changed = (unit.injection() != 0) | unit.controls.follows_voltage
        self.broken[rows] |= self._breaks(rows, self.low[rows], is_changed & ~self.broken[rows])
        rows = rows[~self.requirement.passes(self.broken[rows])]
        self.high[rows], self.low[rows], self.step[rows] = self.low[rows], 0.0, _FIRST_STEP
        self.suspects[rows] = self.broken[rows] & ~self.already_broken
        self.broken[rows] = self.already_broken
        return rows

    def _breaks(self, rows: np.ndarray, multiples: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """(rows, S) which of the `tried` samples break a limit. Their causes are kept."""
        row, sample = np.nonzero(tried)
        causes = self.connection.causes(Trials(self.plans, rows[row], multiples[row], sample))
        broke = causes != HOLDS
        self.causes[rows[row[broke]], sample[broke]] = causes[broke]
        breaks = np.zeros_like(tried)
        breaks[row[broke], sample[broke]] = True
        return breaks
