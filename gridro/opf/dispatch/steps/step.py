"""What the loop asks of step control. `damping.py` and `trust_region.py` are the two methods."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import ScenarioFlows
from gridro.grid.flows import Point
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts

_FAINT = (
    1e-2  # of the least worthwhile gain: a row that costs less for each deviation has no dual to speak of
)


@dataclass(frozen=True, eq=False)
class Step:
    point: Point  # where to go
    origin: ScenarioFlows  # where from
    duals: np.ndarray  # (m,) the cost of one more unit of each limit's margin
    pool: Cuts  # to remember
    kept: np.ndarray | None = None  # the samples that the step aimed to keep, if it should be judged on those


class StepControl(Protocol):
    def next_step(self, latest: Iterate, best: Iterate | None, clock: Clock) -> Step | Termination:
        """Learn from the iterate that the last step led to, and choose the next, or else say why to stop.

        `best` is the cheapest safe iterate so far.
        """
        ...


def step_to(
    problem: DispatchProblem,
    origin: Iterate,
    point: Point,
    cuts: Cuts,
    cut: np.ndarray,
    on_limits: sp.csr_array,
    row_duals: np.ndarray,
) -> Step:
    """A step, from the duals of a master problem's rows. `cut` is each row's cut, or -1."""
    worth = row_duals * (on_limits @ origin.assessment.deviations)
    has_dual = worth > _FAINT * problem.worthwhile(origin.cost)
    of_cuts = np.bincount(cut[has_dual & (cut >= 0)], minlength=len(cuts)) > 0
    pool = cuts.remembered(of_cuts, problem.settings.cuts.memory)
    problem.engine.tally.cuts += int(np.count_nonzero(cuts.idle >= problem.settings.cuts.memory))
    return Step(point, origin.flows, on_limits.T @ (row_duals * has_dual), pool)
