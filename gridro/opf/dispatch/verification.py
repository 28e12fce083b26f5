"""Whether a point meets a goal in all samples and all outages, with no more in memory than what it breaks."""

from dataclasses import dataclass, replace

import numpy as np

from gridro.clock import Clock
from gridro.evaluation.breaches import Breaches
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal


@dataclass(frozen=True, eq=False)
class Verification:
    holds: bool | None  # True is proved, None is undecided
    failing: np.ndarray  # (m,) bool: the limits that miss the goal by themselves


def verify(
    case: Case, goal: Goal, point: Point, breaches: Breaches, engine: Engine, clock: Clock
) -> Verification:
    """`breaches` are those of the point in this case."""
    counts, allowed = breaches.by_limit(), goal.samples - goal.criterion.k
    failing = counts > np.where(breaches.hard, 0, allowed)
    if np.count_nonzero(~breaches.converged) > allowed or not point.converged:
        return Verification(False, failing)
    if not goal.counts_samples:
        return _by_quantiles(case, goal, point, failing, clock)
    if failing.any():
        return Verification(False, failing)
    if len(breaches.samples) <= allowed:  # all limits hold at once, and so does every weighted sum
        return Verification(True, failing)
    if goal.criterion.at_once:
        return Verification(False, failing)

    # Only the limits that break somewhere, in the samples that break one, can make a weighted sum fail.
    part = case.with_outages({each.label for each, run in case if breaches.margins[run].nnz})
    rows = breaches.samples[breaches.converged[breaches.samples]]
    flows = scenario_flows(part.on(case.injections.take(rows)), point)
    margins = flows.margins[np.isin(case.numbers_of(part), breaches.limits)]
    criterion = replace(goal, k=len(breaches.samples) - allowed, samples=len(rows)).criterion
    return Verification(criterion.confirm(margins, np.zeros((0, len(margins))), engine, clock)[0], failing)


def _by_quantiles(case: Case, goal: Goal, point: Point, failing: np.ndarray, clock: Clock) -> Verification:
    """Where a limit can miss the goal and break in no sample, all of its margins are needed."""
    for operating, run in case:
        if clock.expired:
            return Verification(None, failing)
        margins, soft = scenario_flows(case.during(operating), point).margins, ~operating.limits.hard
        failing[run][soft] = goal.criterion.quantiles(margins[soft]) < -TOLERANCE
    return Verification(not failing.any(), failing)
