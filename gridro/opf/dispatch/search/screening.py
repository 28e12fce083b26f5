"""Check a point in every outage, one at a time, and choose those that a solve must take in.

A solve works on a few outages, the *working set*. Its answer stands if the criterion still holds with the
limits of all the others. Only the limits that break in some sample can change that, so only their margins
are kept.
"""

from dataclasses import dataclass

import numpy as np

from gridro.clock import Clock
from gridro.grid.case import Case, OperatingCase
from gridro.grid.flows import Point, solved_blocks
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.criteria.individual import Individual
from gridro.opf.engine import Engine

_MOST_ADDED = 6  # outages in one round: mending the worst few mends most of the others
_PROVING = 0.2  # of the time left, for a search among weighted sums


@dataclass(frozen=True, eq=False)
class Check:
    """How a point fares in one operating case."""

    operating: OperatingCase
    converged: np.ndarray  # (S,) bool
    breaks: np.ndarray  # (S,) bool: a soft limit is broken, or there is no power flow
    worst: float  # the least quantile of a limit, as a part of its scale; -inf if too few samples converge
    worst_limit: tuple[str, int, str] | None  # its element, index and quantity
    least_held: int  # the samples in which the most broken soft limit holds

    @property
    def passes(self) -> bool:
        """Whether each limit, taken alone, meets the criterion."""
        return self.worst >= 0


@dataclass(frozen=True, eq=False)
class Screen:
    checks: list[Check]  # the intact network's first
    # For each check, (limits, S) margins of the soft limits that break somewhere. None unless all pass.
    margins: list[np.ndarray] | None

    @property
    def together(self) -> int:
        """The samples in which every soft limit holds in every operating case."""
        return int(np.count_nonzero(~np.any([check.breaks for check in self.checks], axis=0)))

    @property
    def least_held(self) -> int:
        return min(check.least_held for check in self.checks)


def screen(case: Case, criterion: Criterion, point: Point, clock: Clock) -> Screen | None:
    """Solve every sample in every operating case. None if the time runs out first."""
    checks: list[Check] = []
    kept: list[np.ndarray] | None = []
    for operating in case.operating_cases:
        if clock.expired:
            return None
        check, margins = _check(case, criterion.easier() or criterion, point, operating)
        checks.append(check)
        if not check.passes:
            kept = None
        elif kept is not None:
            kept.append(margins)
    return Screen(checks, kept)


def missing_at_the_mean(case: Case, point: Point, working: Case, clock: Clock) -> list[str] | None:
    """The worst outages outside the working set that break a limit at the mean. None if time runs out."""
    others = case.with_outages(set(case.outages) - set(working.outages)).on(case.injections.at_mean)
    found = screen(others, Individual(), point, clock)
    return None if found is None else worst_outages(found.checks[1:])


def missing_outages(
    found: Screen, criterion: Criterion, working: Case, engine: Engine, clock: Clock
) -> list[str]:
    """The outages to add, given that the working set meets the criterion. With none, all outages meet it."""
    known = {"", *working.outages}
    others = [check for check in found.checks if check.operating.label not in known]
    if failing := worst_outages(others):
        return failing
    if not any(check.breaks.any() for check in others):
        return []
    holds, weights = holds_together(found, criterion, engine, clock)
    if holds:
        return []
    weighed = [found.checks[at].operating.label for at in np.argsort(-weights) if weights[at] > 0]
    if blamed := [label for label in weighed if label not in known]:
        return blamed[:_MOST_ADDED]
    broken = np.any([check.breaks for check in found.checks if check.operating.label in known], axis=0)
    return _covering(others, broken) or _covering(others, np.zeros_like(broken))


def holds_together(
    found: Screen, criterion: Criterion, engine: Engine, clock: Clock
) -> tuple[bool, np.ndarray]:
    """Whether the criterion is proved on all limits, and each check's weight in the sums that break it."""
    blame = np.zeros(len(found.checks))
    if found.margins is None:
        return False, blame
    if not criterion.counts_samples or found.together >= criterion.k:
        return True, blame
    converged = np.all([check.converged for check in found.checks], axis=0)
    has_hard = any(check.operating.limits.hard.any() for check in found.checks)
    if criterion.at_once or converged.sum() < criterion.k or (has_hard and not converged.all()):
        return False, blame
    margins = np.vstack(found.margins)[:, converged]
    if (criterion.quantiles(margins) < -TOLERANCE).any():
        return False, blame
    holds, weights = criterion.confirm(margins, np.zeros((0, len(margins))), engine, clock.part(_PROVING))
    owner = np.repeat(np.arange(len(blame)), [len(part) for part in found.margins])
    return holds is True, np.bincount(owner, weights.sum(axis=0), len(blame))


def worst_outages(checks: list[Check]) -> list[str]:
    """Of the outages that fail on the same limit, the worst stands for all."""
    chosen: dict[object, str] = {}
    for check in sorted(checks, key=lambda check: check.worst):
        if not check.passes:
            chosen.setdefault(check.worst_limit or check.operating.label, check.operating.label)
    return list(chosen.values())[:_MOST_ADDED]


def _check(case: Case, alone: Criterion, point: Point, operating: OperatingCase) -> tuple[Check, np.ndarray]:
    limits, count = operating.limits, len(case.injections)
    margins, converged = np.empty((len(limits), count)), np.empty(count, dtype=bool)
    for columns, _, solved in solved_blocks(case, point, operating):
        margins[:, columns], converged[columns] = limits.margins(solved), solved.states.converged
    quantiles = np.fmin.reduce(margins, axis=1)
    broken = ~limits.hard & (quantiles < -TOLERANCE)
    fails = margins[broken] < -TOLERANCE
    breaks = ~converged | fails.any(axis=0)
    least_held = int(converged.sum() - fails.sum(axis=1).max(initial=0))
    worst, worst_limit = np.inf, None
    if converged.sum() < (count if limits.hard.any() else alone.k):
        worst = -np.inf
    elif len(limits):
        rows = np.flatnonzero(broken if alone.counts_samples else ~limits.hard)
        quantiles[rows] = alone.quantiles(margins[np.ix_(rows, converged)])
        scaled = (quantiles + TOLERANCE) / limits.scale
        worst = float(scaled.min())
        if worst < 0:
            facts = limits.describe(scaled.argmin())
            worst_limit = facts["element"], facts["index"], facts["quantity"]
    return Check(operating, converged, breaks, worst, worst_limit, least_held), margins[broken]


def _covering(checks: list[Check], broken: np.ndarray) -> list[str]:
    """Greedy set cover: the outages that break the most samples beyond those that are `broken` already."""
    chosen = []
    for _ in range(_MOST_ADDED):
        further = [np.count_nonzero(check.breaks & ~broken) for check in checks]
        if max(further) == 0:
            break
        best = checks[int(np.argmax(further))]
        chosen.append(best.operating.label)
        broken = broken | best.breaks
    return chosen
