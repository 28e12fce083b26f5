"""Algorithm 1 of Brock et al.: solve the master, look for a violated weighting, add it, and repeat."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridro.clock import Clock
from gridro.qcqp.local import solve_locally
from gridro.qcqp.problem import FEASIBILITY, GAP, QCQP
from gridro.qcqp.relaxation import Relaxed
from gridro.qcqp.solve import Solution, check_point
from gridro.quantile.master.progress import SolveProgress, log
from gridro.quantile.separation.budget import Budget
from gridro.quantile.separation.layers import Separation, separate

_NUDGE = 0.1 * FEASIBILITY  # so that the solver's rounding does not bring back a cut that is there already
_ROUND = 3e6  # the work of a round, beside its proof
ROOM = 2 * _NUDGE  # for thresholds that were read off a nudged point
_ENTRY_WORK = 300  # of a round, for each entry of the master's rows
_LOCAL_ROUNDS = 40  # of cuts with IPOPT, which unlike the relaxation need not converge
_NEAREST = 200  # cuts that the search starts from, and that stay in the master beside four for each row


@dataclass(frozen=True, eq=False)
class MasterOptimum:
    """The last master problem that was solved."""

    master: QCQP
    relaxed: Relaxed
    y: np.ndarray  # (m,) its rows' values, nudged up
    duals: np.ndarray  # (m,) of the stochastic rows
    holds: bool | None  # the verdict on y


def separate_at(progress: SolveProgress, y: np.ndarray, budget: Budget, prove: bool = True) -> Separation:
    """Separation at y from the cuts that lie nearest: by the method asked for, or by the search alone."""
    model, cuts = progress.model, progress.cuts
    starts = cuts.weights[np.argsort(cuts.slacks(y), kind="stable")[:_NEAREST]]
    seed = model.seed + len(cuts.levels)
    by = partial(separate, y - model.samples, model.k, budget, seed=seed, starts=starts)
    # The search finds in milliseconds most of the cuts for which a big-M program needs seconds.
    if not prove or progress.separation == "mip":
        searched = by(prove=False)
        if not prove or searched.holds is False:
            return searched
    return by(method=progress.separation)


def cutting_planes(progress: SolveProgress, budget: Budget, prove: bool = True) -> MasterOptimum | None:
    """Raise the bound until the master's point meets the condition, or the budget is spent."""
    model, outer = progress.model, None
    while True:
        master, cuts = progress.cuts.master(model), progress.cuts
        relaxed = progress.master.solve(master, budget.clock)
        progress.tally.rounds += 1
        if relaxed.status != "solved":
            progress.fail(master, relaxed, budget.clock)
            return outer
        rose = relaxed.bound > progress.bound + GAP * abs(relaxed.bound)
        progress.raise_bound(relaxed.bound)
        y = model.values(relaxed.z)
        y += _NUDGE + max(-cuts.slacks(y)[cuts.active].min(), 0.0)
        separation = separate_at(progress, y, budget, prove)
        outer = MasterOptimum(master, relaxed, y, model.duals(relaxed), separation.holds)
        if separation.holds is not False:
            return outer
        # Cuts leave the master only while the bound rises, so the loop cannot cycle.
        if rose:
            progress.cuts = cuts.nearest(y, _NEAREST + 4 * len(y))
        progress.add_cuts(separation.weights)
        log.info("Bound %.6g with %d cuts", progress.bound * progress.cost_unit, len(progress.cuts.levels))
        budget.charge(_ROUND + _ENTRY_WORK * master.rows.nnz)
        if budget.spent or progress.settled:
            return outer


def recover_outer(progress: SolveProgress, outer: MasterOptimum, budget: Budget) -> None:
    """Turn the master's solution into a point x that meets the condition itself.

    If the relaxation is not exact, x has other row values than the master had. Then the cuts go on,
    with IPOPT in place of the relaxation.
    """
    model, clock = progress.model, budget.clock
    solution = progress.master.point(outer.master, outer.relaxed, clock)
    if outer.holds and progress.reaches(solution, outer.y):
        progress.accept(solution)
        return
    for _ in range(_LOCAL_ROUNDS):
        if solution.z is None:
            break
        separation = separate_at(progress, model.values(solution.z) + FEASIBILITY, budget)
        if separation.holds:
            progress.accept(solution)
            return
        if separation.holds is None or clock.expired:
            break
        progress.add_cuts(separation.weights)
        solution = _repair(progress, solution, clock)
    if outer.holds and not clock.expired:
        progress.try_thresholds(outer.y, clock, room=ROOM)


def _repair(progress: SolveProgress, start: Solution, clock: Clock) -> Solution:
    assert start.x is not None and start.u is not None
    master = progress.cuts.master(progress.model)
    local = solve_locally(master, start.x, start.u, clock)
    progress.tally.ipopt_steps += 1
    return check_point(master, local.x, local.u, progress.bound if progress.master.proves else -np.inf)
