"""What one scan with a new unit shows: which samples break a limit, and the worst values.

A cause is the number of one of the case's m limits, or m + n if operating case n has no power flow.
"""

from dataclasses import dataclass

import numpy as np

from gridro.documents import Extreme, Extremes
from gridro.evaluation.scan import Batch
from gridro.grid.case import Case

HOLDS = -1  # in place of a cause


@dataclass(frozen=True, eq=False)
class Breakages:
    """The b samples that break a limit, out of K that were solved, with l of the case's limits."""

    samples: np.ndarray  # (b,)
    causes: np.ndarray  # (b,) the limit that each breaks most, a hard one before any other
    worst: np.ndarray  # (b,) that limit's scaled margin; -inf for a hard one, or with no power flow
    is_hard: np.ndarray  # (b,) bool: it breaks a hard limit. With no power flow, all limits are broken.
    not_converged: int
    limits: np.ndarray  # (l,) their numbers
    least: np.ndarray  # (l,) the worst margin of each that is broken
    margins: np.ndarray  # (l, K) if they were asked for, and NaN where no power flow is found


class BreakageRecorder:
    """For a scan of `part`, which is the case with some of its outages. A margin breaks below `floor`."""

    def __init__(
        self, case: Case, part: Case, floor: np.ndarray, rows: np.ndarray, with_margins: bool
    ) -> None:
        self.case, self.rows, self.limits = case, rows, case.numbers_of(part)
        self.floor, self.least = floor[self.limits], np.full(len(self.limits), np.inf)
        self.causes, self.worst = np.full(len(rows), HOLDS), np.zeros(len(rows))
        self.margins = np.empty((len(self.limits) if with_margins else 0, len(rows)))

    def add(self, batch: Batch) -> None:
        limits, samples = batch.operating.limits, np.arange(len(self.rows))[batch.samples]
        floor = self.floor[batch.limits, None]
        if len(self.margins):
            self.margins[batch.limits, samples] = batch.margins
        if (broken := (batch.margins < floor).any(axis=0)).any():
            margins = batch.margins[:, broken]
            self.least[batch.limits] = np.minimum(self.least[batch.limits], margins.min(axis=1))
            margins = (margins - floor) / limits.scale[:, None]
            margins[limits.hard[:, None] & (margins < 0)] = -np.inf
            worst = margins.min(axis=0)
            is_worse = worst < self.worst[samples[broken]]
            worse = samples[broken][is_worse]
            self.worst[worse] = worst[is_worse]
            self.causes[worse] = self.limits[batch.limits][margins.argmin(axis=0)[is_worse]]
        if (unsolved := samples[~batch.solved.states.converged]).size:
            self.causes[unsolved] = len(self.case.limits) + self.case.operating_cases.index(batch.operating)
            self.worst[unsolved] = -np.inf

    def breakages(self) -> Breakages:
        broken = self.causes != HOLDS
        causes, worst = self.causes[broken], self.worst[broken]
        is_hard = self.case.limits.hard.any() & np.isinf(worst)
        unsolved = int(np.count_nonzero(causes >= len(self.case.limits)))
        return Breakages(
            self.rows[broken], causes, worst, is_hard, unsolved, self.limits, self.least, self.margins
        )


@dataclass(frozen=True, eq=False)
class WorstSeen:
    """In some samples, at one size."""

    extremes: Extremes  # of the intact network
    not_converged: int
    is_severe: bool  # a limit is past its ceiling in some operating case, or no power flow is found

    def joined(self, other: "WorstSeen") -> "WorstSeen":
        """With that of other samples."""
        own, more = self.extremes, other.extremes
        extremes: Extremes = {
            "max_vm_pu": _further(own["max_vm_pu"], more["max_vm_pu"], 1),
            "min_vm_pu": _further(own["min_vm_pu"], more["min_vm_pu"], -1),
            "max_loading_percent": _further(own["max_loading_percent"], more["max_loading_percent"], 1),
        }
        return WorstSeen(
            extremes, self.not_converged + other.not_converged, self.is_severe or other.is_severe
        )


def _further(first: Extreme | None, second: Extreme | None, sign: int) -> Extreme | None:
    return max(filter(None, (first, second)), key=lambda extreme: sign * extreme["value"], default=None)
