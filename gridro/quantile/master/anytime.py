"""Safe points for when the proof at the master's optimum does not finish."""

import time
from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.quantile.master.cutting import ROOM, MasterOptimum, separate_at
from gridro.quantile.master.progress import SolveProgress
from gridro.quantile.separation.certificate import safe_thresholds, safe_weights
from gridro.quantile.separation.shells import shell_thresholds

_REPRICINGS = 3  # rounds of tuning a certificate to new duals
_WORTHWHILE = 0.02  # of the gap: a round that gains less is the last
_HALVINGS = 4  # of the bisection, which then is within a sixteenth of the gap
_TUNING_SHARE, _PROOF_SHARE = 0.3, 0.5  # of the time left, so that the point can still be solved for
CLOSE = 0.01  # a gap within which one step of the bisection tells whether any proof is in reach
_GRACE = 1.0  # seconds


def with_grace(clock: Clock) -> Clock:
    """The clock for the first safe point, since a slightly late answer is better than none."""
    return replace(clock, deadline=max(clock.deadline, time.monotonic() + _GRACE))


def try_tail_means(progress: SolveProgress, clock: Clock) -> None:
    """The first safe point: each row above the mean of its q worst samples."""
    model = progress.model
    progress.try_thresholds(safe_thresholds(model.samples, model.k, np.ones(len(model.samples))), clock)


def try_certificates(progress: SolveProgress, outer: MasterOptimum, clock: Clock) -> bool:
    """Safe points near the master's: by a certificate for each shell, or else by a single one.

    Returns whether the shells came `CLOSE`. What they leave is far harder to prove than the rest was.
    """
    model, budget = progress.model, progress.budget(clock.part(_PROOF_SHARE))
    if (safe := shell_thresholds(model.samples, model.k, outer.y, outer.duals, budget)) is not None:
        progress.try_thresholds(safe, clock)
        if progress.gap <= CLOSE:
            return True
    _try_single_certificate(progress, outer, clock)
    return False


def _try_single_certificate(progress: SolveProgress, outer: MasterOptimum, clock: Clock) -> None:
    """Tune the sample weights to the rows' duals, and again as the new thresholds move the duals."""
    model, y, duals = progress.model, outer.y, outer.duals
    for _ in range(_REPRICINGS):
        if clock.expired:
            break
        w = safe_weights(y - model.samples, model.k, duals, clock=clock.part(_TUNING_SHARE))
        cost, gap = progress.cost, progress.cost - progress.bound
        relaxed = progress.try_thresholds(safe_thresholds(model.samples, model.k, w), clock)
        if relaxed.status != "solved" or progress.cost > cost - _WORTHWHILE * gap:
            break
        y, duals = model.forms @ relaxed.z, (duals + model.duals(relaxed)) / 2


def bisect_thresholds(
    progress: SolveProgress, outer: MasterOptimum, work: float, clock: Clock, is_close: bool
) -> bool:
    """Bisect between the safe point and the master's, for the nearest that `work` suffices to prove.

    Returns False if the safe point `is_close`, and the one halfway could be neither proved nor refuted.
    """
    if progress.best is None or progress.best.z is None:
        return True
    safe, near, far = progress.model.values(progress.best.z), 0.0, 1.0
    for step in range(_HALVINGS):
        if clock.expired or progress.settled:
            break
        share = (near + far) / 2
        y = outer.y + share * (safe - outer.y)
        budget = progress.budget(clock.part(_PROOF_SHARE), work / _HALVINGS)
        separation = separate_at(progress, y, budget)
        if is_close and step == 0 and separation.holds is None and not budget.clock.expired:
            return False
        if separation.holds:
            progress.try_thresholds(y, clock, room=ROOM)
            far = share
        else:
            progress.add_cuts(separation.weights)
            near = share
    return True
