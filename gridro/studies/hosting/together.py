"""The sizes of several sites at once that have the largest sum, to a local optimum.

Each round takes a step by a linear program within a trust region, with the samples that break now left out.
The sizes are then scaled together to their capacity, so that every iterate is checked by AC power flow.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from gridro.studies.hosting.flows import Connection, Trials
from gridro.studies.hosting.search import Requirement, find_capacities

log = logging.getLogger("gridro")

_FIRST_RADIUS = 0.25  # of each site's capacity alone
_POOR_GAIN = 0.5  # of the foreseen gain, below which the radius is halved
_TOLERANCE = 3e-4  # the least foreseen gain, as a part of the sum, that is worth a round
_MOST_ROUNDS = 30
_DEPTH = 3  # samples of each limit that get a row, so that a step sees which one takes over
_SECANT = 1e-4  # of a site's capacity alone


@dataclass(frozen=True, eq=False)
class Sizes:
    sizes: np.ndarray  # (sites,) MW
    cause: np.ndarray  # (sites,) the limit that holds each site back most
    broken: np.ndarray  # (S,) bool

    @property
    def total(self) -> float:
        return float(self.sizes.sum())


@dataclass(frozen=True, eq=False)
class JointSizing:
    """The problem. Each site has a positive and finite capacity `alone`, (sites,) MW."""

    connection: Connection
    requirement: Requirement
    already_broken: np.ndarray  # (S,) bool
    alone: np.ndarray

    def solve(self) -> Sizes:
        """Begin with all sites in proportion. If the best one alone beats what that leads to, begin there."""
        found = self._improved(self._at_capacity(self.alone))
        if found.total >= self.alone.max():
            return found
        single = self._at_capacity(1.0 * (np.arange(len(self.alone)) == self.alone.argmax()))
        return max(found, self._improved(single), key=lambda sizes: sizes.total)

    def _improved(self, best: Sizes) -> Sizes:
        radius = _FIRST_RADIUS
        rows = self._tightest(best.sizes, best.broken)
        for _ in range(_MOST_ROUNDS):
            log.info("Together the sites take %.4g MW so far", best.total)
            move, best = self._step(best, rows & ~best.broken, radius)
            if move.sum() <= _TOLERANCE * best.total:
                break
            wanted = np.maximum(best.sizes + move, 0.0)
            trial = self._at_capacity(wanted)
            rows |= self._tightest(wanted, best.broken) | self._tightest(trial.sizes, trial.broken)
            if trial.total - best.total < _POOR_GAIN * move.sum():
                radius /= 2
            if trial.total > best.total:
                best = trial
        return best

    def _at_capacity(self, plan: np.ndarray) -> Sizes:
        found = find_capacities(self.connection, plan[None], self.requirement, self.already_broken)
        return Sizes(plan * found.multiple[0], found.cause.repeat(len(plan)), found.broken[0])

    def _tightest(self, sizes: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """(m, S) bool: the samples in which each limit has the least margin."""
        kept = np.flatnonzero(~left_out)
        margins = self.connection.margins(Trials.of(sizes[None], kept))
        least = np.argpartition(margins, min(_DEPTH, len(kept)) - 1, axis=1)[:, :_DEPTH]
        tightest = np.zeros((len(margins), len(left_out)), dtype=bool)
        np.put_along_axis(tightest, kept[least], True, axis=1)
        return tightest

    def _step(self, now: Sizes, rows: np.ndarray, radius: float) -> tuple[np.ndarray, Sizes]:
        """The linear program's move in MW, and the same sizes with the causes that its duals show."""
        samples = np.flatnonzero(rows.any(axis=0))
        limit, column = np.nonzero(rows[:, samples])
        plans = now.sizes + np.vstack([0 * self.alone, np.diag(_SECANT * self.alone)])
        margins = self.connection.margins(Trials.of(plans, samples)).reshape(len(rows), len(plans), -1)
        margins = margins[limit, :, column]
        room, usage = np.maximum(margins[:, 0], 0.0), (margins[:, :1] - margins[:, 1:]) / _SECANT
        near = np.flatnonzero(
            room < radius * np.abs(usage).sum(axis=1)
        )  # the others hold all over the region
        norms = np.abs(usage[near]).max(axis=1)
        usage, lowest = usage[near] / norms[:, None], np.maximum(-now.sizes / self.alone, -radius)
        bounds = [(least, radius) for least in lowest]
        found = linprog(-self.alone / self.alone.max(), usage, room[near] / norms, bounds=bounds)
        if found.x is None:
            return 0 * self.alone, now
        if len(near):
            held_back = -found.ineqlin.marginals[:, None] * usage
            cause = np.where(held_back.max(axis=0) > 0, limit[near][held_back.argmax(axis=0)], now.cause)
            now = replace(now, cause=cause)
        return found.x * self.alone, now
