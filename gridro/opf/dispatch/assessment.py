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
_HOPELESS = 1e3  # deviations: a limit that no sample moves is broken by so many at most


@dataclass(frozen=True, eq=False)
class Assessment:
    criterion: Criterion
    holds: bool | None  # True is proved, None is undecided
    kept: np.ndarray  # the samples that the criterion counts
    quantiles: np.ndarray  # (m,) of each limit's margin; for a hard limit, the least
    deviations: np.ndarray  # (m,) of the margins; zero where no sample moves one
    sums: np.ndarray  # (w, m) weightings of limits that break the criterion, or did so lately
    sum_quantiles: np.ndarray  # (w,)

    @property
    def distances(self) -> np.ndarray:
        """(m,) how many deviations each limit is from binding. Negative where it is broken."""
        return self.quantiles / (self.deviations + TOLERANCE)

    @property
    def shortfall(self) -> float:
        """The most that a limit or a sum is broken, in deviations."""
        of_sums = self.sum_quantiles / (self.sums @ self.deviations + TOLERANCE)
        return float(min(-np.append(self.distances, of_sums).min(initial=0.0), _HOPELESS))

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

    @property
    def point(self) -> Point:
        return self.flows.point

    @property
    def is_safe(self) -> bool:
        return self.assessment.holds is True


def assess(
    problem: DispatchProblem,
    criterion: Criterion,
    flows: ScenarioFlows,
    duals: np.ndarray,
    sums: np.ndarray,
    clock: Clock,
    confirm: bool = True,
    aimed_at: np.ndarray | None = None,
) -> Assessment | None:
    """None if no sample that counts has converged. `duals` (m,) and `sums` come from the last round.

    Unless it is to `confirm` the criterion, it looks at each limit alone. The samples that a step `aimed_at`
    stay the ones that count, if another choice would break the limits by more.
    """
    settings, hard = problem.settings.cuts, problem.case.limits.hard
    converged = np.flatnonzero(flows.converged)
    soft_margins = flows.margins[~hard] if hard.any() else flows.margins
    kept = criterion.kept(soft_margins, converged, duals[~hard]) if len(converged) else converged
    if len(kept) == 0:
        return None
    if aimed_at is not None and criterion.at_once and flows.converged[aimed_at].all():
        scale = problem.case.limits.scale[~hard]
        least = (criterion.quantiles(soft_margins[:, samples]) / scale for samples in (kept, aimed_at))
        anew, as_aimed = (np.minimum(quantiles, 0.0).sum() for quantiles in least)
        kept = aimed_at if as_aimed > anew else kept
    margins = columns_of(soft_margins, kept)
    quantiles = np.empty(len(hard))
    quantiles[~hard] = criterion.quantiles(margins)
    quantiles[hard] = columns_of(flows.margins[hard], converged).min(axis=1)
    stride = max(len(kept) // settings.deviation_samples, 1)
    deviations = np.empty(len(hard))
    deviations[~hard] = margins[:, ::stride].std(axis=1)
    deviations[hard] = flows.margins[hard][:, kept[::stride]].std(axis=1)
    deviations[deviations < TOLERANCE / 10] = 0.0
    deviations = np.maximum(deviations, problem.least_deviations)

    enough_converge = len(kept) >= criterion.k and (flows.converged.all() or not hard.any())
    each_passes = enough_converge and bool((quantiles >= -TOLERANCE).all())
    holds: bool | None = each_passes
    is_close = (quantiles > -settings.search_sums_within * deviations)[deviations > 0].all()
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
    return Assessment(criterion, holds, kept, quantiles, deviations, sums, sum_quantiles)


def columns_of(margins: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """These columns, in rising order, with no copy if they are all."""
    return margins if len(samples) == margins.shape[1] else margins[:, samples]


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])] if len(rows) else rows
