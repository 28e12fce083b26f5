"""Hold the margins in the samples against a criterion."""

from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.evaluation.flows import ScenarioFlows
from gridro.grid.flows import Point
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.problem import DispatchProblem

# The parts of the time left that separation may take: to prove a point, or only to find cuts.
_PROVING, _CUTTING = 0.2, 0.05
_UNSOLVED = 100.0  # scales of each limit: a sample with no power flow is worse than any that has one


@dataclass(frozen=True, eq=False)
class Assessment:
    criterion: Criterion
    holds: bool | None  # True is proved, None is undecided
    kept: np.ndarray  # the samples that the criterion counts
    quantiles: np.ndarray  # (m,) of each limit's margin; for a hard limit, the least
    deviations: np.ndarray  # (m,) of the margins, and no less than a small part of each limit's scale
    sums: np.ndarray  # (w, m) weightings of limits that break the criterion, or did so lately
    sum_quantiles: np.ndarray  # (w,)
    unsolved: float  # the share of the samples that would have to converge, and do not

    @property
    def distances(self) -> np.ndarray:
        """(m,) how many deviations each limit is from binding. Negative where it is broken."""
        return self.quantiles / self.deviations

    @property
    def shortfall(self) -> float:
        """The most that a limit or a sum is broken, in deviations."""
        return float(self.violations(self.deviations).max(initial=0.0))

    def violations(self, scale: np.ndarray) -> np.ndarray:
        """By how much each limit and then each sum is broken, as a part of its scale."""
        return np.maximum(-np.append(self.quantiles / scale, self.sum_quantiles / (self.sums @ scale)), 0.0)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the loop, with what is known there."""

    flows: ScenarioFlows
    assessment: Assessment
    cost: float
    duals: np.ndarray  # (m,) the cost of one more unit of each limit's margin, from the step that led here
    violation: float  # the sum of the violations, as parts of the limits' scales

    @property
    def point(self) -> Point:
        return self.flows.point

    @property
    def is_safe(self) -> bool:
        return self.assessment.holds is True

    def is_better_than(self, other: "Iterate", gain: float = 0.0) -> bool:
        """Safety comes first. Among safe iterates it must be cheaper by `gain`, and else less violated."""
        if self.is_safe != other.is_safe:
            return self.is_safe
        if self.is_safe:
            return self.cost < other.cost - gain
        return self.violation < other.violation - TOLERANCE


def assess(
    problem: DispatchProblem,
    criterion: Criterion,
    flows: ScenarioFlows,
    clock: Clock,
    *,
    duals: np.ndarray | None = None,
    sums: np.ndarray | None = None,
    aimed_at: np.ndarray | None = None,
    confirm: bool = True,
) -> Iterate:
    """`duals` (m,) and `sums` (w, m) may come from the step that led to these flows.

    The samples that the step `aimed_at` stay the ones that count, if another choice would break the limits by
    more. Unless it is to `confirm` the criterion, it looks at each limit alone.
    """
    scale = problem.case.limits.scale
    duals = np.zeros(len(scale)) if duals is None else duals
    sums = np.zeros((0, len(scale))) if sums is None else sums
    kept = _kept(problem, criterion, flows, duals, aimed_at)
    if len(kept) == 0:  # with no power flow, every limit counts as broken by its whole scale
        found = Assessment(criterion, False, kept, -scale, scale, sums[:0], np.zeros(0), 1.0)
    else:
        found = _assessment(problem, criterion, flows, kept, sums, clock, confirm)
    violation = found.violations(scale).sum() + found.unsolved * _UNSOLVED * len(scale)
    return Iterate(flows, found, problem.cost(flows), duals, float(violation))


def _kept(
    problem: DispatchProblem,
    criterion: Criterion,
    flows: ScenarioFlows,
    duals: np.ndarray,
    aimed_at: np.ndarray | None,
) -> np.ndarray:
    """The samples that count."""
    converged, soft = np.flatnonzero(flows.converged & flows.point.converged), ~problem.case.limits.hard
    if len(converged) == 0:
        return converged
    margins = flows.margins if soft.all() else flows.margins[soft]
    kept = criterion.kept(margins, converged, duals[soft])
    if aimed_at is None or not criterion.at_once or not flows.converged[aimed_at].all():
        return kept

    def violation(samples: np.ndarray) -> float:
        quantiles = criterion.quantiles(margins[:, samples]) / problem.case.limits.scale[soft]
        return float(np.maximum(-quantiles, 0.0).sum())

    return aimed_at if len(aimed_at) >= len(kept) and violation(aimed_at) < violation(kept) else kept


def _assessment(
    problem: DispatchProblem,
    criterion: Criterion,
    flows: ScenarioFlows,
    kept: np.ndarray,
    sums: np.ndarray,
    clock: Clock,
    confirm: bool,
) -> Assessment:
    settings, hard = problem.settings.cuts, problem.case.limits.hard
    converged, count = np.flatnonzero(flows.converged), len(flows.converged)
    margins = columns_of(flows.margins[~hard] if hard.any() else flows.margins, kept)
    quantiles = np.empty(len(hard))
    quantiles[~hard] = criterion.quantiles(margins)
    quantiles[hard] = columns_of(flows.margins[hard], converged).min(axis=1)
    stride = max(len(kept) // settings.deviation_samples, 1)
    deviations = np.empty(len(hard))
    deviations[~hard] = margins[:, ::stride].std(axis=1)
    deviations[hard] = flows.margins[hard][:, kept[::stride]].std(axis=1)
    deviations = np.maximum(deviations, settings.least_deviation * problem.case.limits.scale)

    unsolved = max(criterion.k - len(kept), count - len(converged) if hard.any() else 0) / count
    each_passes = unsolved == 0 and bool((quantiles >= -TOLERANCE).all())
    holds: bool | None = each_passes
    is_close = (quantiles > -settings.search_sums_within * deviations).all()
    if confirm and (each_passes or is_close):
        # Lift the limits that are broken alone, so that the search finds what else is in the way.
        lifted = margins if each_passes else margins - np.minimum(quantiles[~hard], 0.0)[:, None]
        share = _PROVING if each_passes else _CUTTING
        confirmed, found = criterion.confirm(lifted, sums[:, ~hard], problem.engine, clock.part(share))
        if each_passes:
            holds = confirmed
        new = np.zeros((min(len(found), settings.most_sums), len(hard)))
        new[:, ~hard] = found[: len(new)]
        sums = distinct_rows(np.vstack([sums, new / new.sum(axis=1, keepdims=True)]))
    used = sums[:, ~hard].any(axis=0)
    sum_quantiles = criterion.quantiles(sums[:, ~hard][:, used] @ margins[used]) if len(sums) else np.zeros(0)
    return Assessment(criterion, holds, kept, quantiles, deviations, sums, sum_quantiles, unsolved)


def columns_of(margins: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """These columns, in rising order, with no copy if they are all."""
    return margins if len(samples) == margins.shape[1] else margins[:, samples]


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])] if len(rows) else rows
