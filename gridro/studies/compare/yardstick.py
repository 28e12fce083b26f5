"""The yardstick for remedies: curtail each sample by just what it needs, and leave the dearest alone."""

from dataclasses import dataclass

import numpy as np

from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.studies.compare.foresight import curtailed, least_curtailment


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Two cases whose samples are what the plants give after that curtailment."""

    training: Case
    held_out: Case
    most_mw: float  # a sample that needs more than this, beyond what its hard limits take, is left out


def yardstick(training: Case, held_out: Case, point: Point, k: int) -> Yardstick:
    """Mend the k cheapest training samples, or all that can be, and the held-out ones that are no dearer."""
    least, whole, extra = _needs(training, point)
    cheapest = np.sort(extra)[:k]
    most = float(cheapest[np.isfinite(cheapest)].max(initial=0.0))
    mended = curtailed(training, point, np.where(extra <= most, whole, least))
    least, whole, extra = _needs(held_out, point)
    return Yardstick(mended, curtailed(held_out, point, np.where(extra <= most, whole, least)), most)


def _needs(case: Case, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (r, S) MW to cut for the hard limits and for all limits, and the (S,) difference, or inf."""
    hard = case.limits.hard
    whole = least_curtailment(case, point, np.ones(len(hard), dtype=bool))
    least = least_curtailment(case, point, hard).cut if hard.any() else np.zeros(whole.cut.shape)
    return least, whole.cut, np.where(whole.mended, (whole.cut - least).sum(axis=0), np.inf)
