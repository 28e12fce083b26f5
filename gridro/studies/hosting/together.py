"""The sizes of several sites at once that have the largest sum, to a local optimum.

Each round takes a step by a linear program within a trust region, with the samples that break now left out.
The sizes are then scaled together to their capacity, so that every iterate is checked by AC power flow.
The program has rows for the outages that have limited some size so far, and the check takes all outages.
"""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gridro.algorithm import Tally, Termination
from gridro.clock import Clock
from gridro.opf.linear_step import LinearModel, linear_step
from gridro.studies.hosting.connection import Connection
from gridro.studies.hosting.search import Capacity, CapacitySearch

log = logging.getLogger("gridro")

_FIRST_RADIUS = 0.25  # of each site's capacity alone
_POOR_GAIN = 0.5  # of the foreseen gain, below which the radius is halved
_TOLERANCE = 3e-4  # the least foreseen gain, as a part of the sum, that is worth a round
_MOST_ROUNDS = 30
_DEPTH = 3  # samples of each limit that get a row, so that a step sees which one takes over
_SECANT = 1e-4  # of a site's capacity alone


@dataclass(frozen=True, eq=False)
class Plan:
    sizes: np.ndarray  # (sites,) MW
    cause: np.ndarray  # (sites,) the limit that holds each site back most
    capacity: Capacity  # of their sum, in these proportions
    termination: Termination = Termination.CONVERGED

    @property
    def total(self) -> float:
        return float(self.sizes.sum())


@dataclass(frozen=True, eq=False)
class JointSizing:
    """The problem. Each site has a positive and finite capacity `alone`, (sites,) MW."""

    connection: Connection
    search: CapacitySearch
    alone: np.ndarray
    outages: set[str]  # that get rows. It grows.
    tally: Tally = field(default_factory=Tally)

    def solve(self) -> Plan:
        """Begin with all sites in proportion. If the best one alone beats what that leads to, begin there."""
        found = self._improved(self._at_capacity(self.alone))
        if found.total >= self.alone.max():
            return found
        single = self._at_capacity(self.alone * (np.arange(len(self.alone)) == self.alone.argmax()))
        return max(found, self._improved(single), key=lambda sizes: sizes.total)

    def _improved(self, best: Plan) -> Plan:
        radius = _FIRST_RADIUS
        rows = self._tightest(best.sizes, best)
        for _ in range(_MOST_ROUNDS):
            log.info("Together the sites take %.4g MW so far", best.total)
            if (step := self._step(best, rows, radius)) is None:
                return replace(best, termination=Termination.SOLVER_FAILED)
            move, best = step
            if move.sum() <= _TOLERANCE * best.total:
                return best
            wanted, known = np.maximum(best.sizes + move, 0.0), len(self.outages)
            trial = self._at_capacity(wanted)
            rows = np.union1d(
                rows, np.append(self._tightest(wanted, best), self._tightest(trial.sizes, trial))
            )
            # A step that met a new outage fell short for lack of its rows, and not for being too long.
            if trial.total - best.total < _POOR_GAIN * move.sum() and len(self.outages) == known:
                radius /= 2
            if trial.total > best.total:
                best = trial
        return replace(best, termination=Termination.ROUND_LIMIT)

    def _at_capacity(self, plan: np.ndarray) -> Plan:
        found = self.search.find(self.connection, plan)
        self.outages.update(found.outages)
        return Plan(plan * (found.total / plan.sum()), np.full(len(plan), found.cause), found)

    def _must_hold(self, limits: np.ndarray, samples: np.ndarray, plan: Plan) -> np.ndarray:
        """In a sample that the plan breaks, only the hard limits must."""
        return self.connection.case.limits.hard[limits] | ~plan.capacity.broken[samples]

    def _tightest(self, sizes: np.ndarray, plan: Plan) -> np.ndarray:
        """The samples in which each limit has the least margin, of those where it must hold.

        Each such row is given as its limit × S + its sample.
        """
        samples = np.arange(len(self.connection))
        found = self.connection.solve(sizes, samples, self.outages, with_margins=True)
        found.margins[~self._must_hold(found.limits[:, None], samples, plan)] = np.inf
        least = np.argpartition(found.margins, min(_DEPTH, len(samples)) - 1, axis=1)[:, :_DEPTH]
        return np.unique(found.limits[:, None] * len(samples) + least)

    def _step(self, now: Plan, rows: np.ndarray, radius: float) -> tuple[np.ndarray, Plan] | None:
        """The move in MW, and the same sizes with the causes that its duals show. None if HiGHS fails."""
        limit, sample = np.divmod(rows, len(self.connection))
        kept = self._must_hold(limit, sample, now)
        limit, (samples, column) = limit[kept], np.unique(sample[kept], return_inverse=True)

        def margins_at(sizes: np.ndarray) -> np.ndarray:
            found = self.connection.solve(sizes, samples, self.outages, with_margins=True)
            return found.margins[np.searchsorted(found.limits, limit), column]

        nudges = np.diag(_SECANT * self.alone)
        margins, *nudged = map(margins_at, (now.sizes, *now.sizes + nudges))
        # A nudge past the last power flow gives no slope. The search for the capacity still holds it back.
        gradient = np.nan_to_num((np.array(nudged) - margins).T / nudges.diagonal())
        reach = radius * self.alone
        breaks = np.array([-np.minimum(reach, now.sizes), reach])
        model = LinearModel(breaks, -np.ones((1, len(reach))), gradient, np.fmax(margins, 0.0))
        if (step := linear_step(model, self.tally, Clock())) is None:
            return None
        if len(limit):
            held_back = -step.duals[:, None] * gradient
            cause = np.where(held_back.max(axis=0) > 0, limit[held_back.argmax(axis=0)], now.cause)
            now = replace(now, cause=cause)
        return step.move, now
