"""The joint method on a QCQP: all rows hold at once in the samples that are kept.

The relaxation's cost is convex in the rows' thresholds, and each solve gives a tangent to it. The samples to
discard are chosen greedily at the tangents' duals first. Then a MIP over all tangents improves the choice
and bounds every other choice.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.qcqp.problem import GAP
from gridro.qcqp.solve import Solution
from gridro.quantile.joint.discard import Tails, discard_scenarios
from gridro.quantile.master.progress import SolveProgress
from gridro.quantile.mip import MIP, solve_mip
from gridro.quantile.model import SampledModel

_GREEDY_ROUNDS = 5  # the duals have mostly settled by then
_MIP_ROUNDS = 30  # each adds one tangent
_MIP_STEPS = 3000  # the most tail entries for which the MIP is tried
# A limit on the nodes stops every run at the same place, unlike a deadline.
_MIP_LIMITS = {"mip_max_nodes": 200, "mip_rel_gap": 0.1 * GAP, "mip_abs_gap": 1e-9}
_LEAST_DUAL = 1e-6  # of the largest: spends samples on rows that may have a price at the next point
_UNPRICED = 1e-8  # of a tangent's duals in all
_STALL = 0.9  # a round of a large MIP that leaves more than this share of the gap is the last
_GREEDY_SHARE, _MIP_SHARE = 0.3, 0.7  # of the time left, for one choice
_NO_CHOICE = "No choice of samples to give up lets all rows hold at once in the rest. Lower k."


@dataclass(frozen=True, eq=False)
class Tangent:
    """offset + duals·thresholds is at most the cost or, if not `of_cost`, at most zero where feasible."""

    duals: np.ndarray
    offset: float
    of_cost: bool


def choose_scenarios(progress: SolveProgress, duals: np.ndarray, clock: Clock) -> None:
    model, count = progress.model, progress.model.q - 1
    tangents: dict[bytes, Tangent | None] = {}

    def visit(dropped: np.ndarray) -> Tangent | None:
        """Solve with these samples discarded. None if that teaches nothing new."""
        thresholds = np.delete(model.samples, dropped, axis=0).max(axis=0)
        if (key := thresholds.tobytes()) in tangents:
            return None
        progress.tally.rounds += 1
        tangents[key] = _tangent(progress, thresholds, clock)
        return tangents[key]

    for _ in range(_GREEDY_ROUNDS):
        if clock.expired:
            return
        floored = duals + _LEAST_DUAL * (duals.max() or 1.0)
        tangent = visit(discard_scenarios(-model.samples, count, floored, clock=clock.part(_GREEDY_SHARE)))
        if tangent is None or progress.settled:
            break
        duals = duals / (duals.sum() or 1.0) + tangent.duals / (tangent.duals.sum() or 1.0)

    tails = Tails.of(-model.samples, count)
    for _ in range(_MIP_ROUNDS):
        known = [tangent for tangent in tangents.values() if tangent is not None]
        if progress.settled or clock.expired or not known or not np.isfinite(progress.bound):
            break
        dropped, bound = _best_choice(tails, known, progress, clock.part(_MIP_SHARE))
        if bound == np.inf and progress.best is None and progress.master.proves:
            progress.failure = Solution("infeasible", _NO_CHOICE)
            progress.termination = Termination.INFEASIBLE
        elif bound < np.inf:
            progress.raise_bound(bound)
        gap = progress.gap
        if dropped is None or progress.settled or visit(dropped) is None:
            break
        if tails.order.size > _MIP_STEPS / 10 and progress.gap > _STALL * gap:
            break


def _tangent(progress: SolveProgress, thresholds: np.ndarray, clock: Clock) -> Tangent | None:
    model = progress.model
    relaxed = progress.try_thresholds(thresholds, clock)
    of_cost = relaxed.status == "solved"
    if relaxed.status in ("infeasible", "failed"):
        relaxed = progress.master.solve(_least_shortfall(model).above(thresholds), clock)
    if relaxed.status == "failed":
        progress.termination = Termination.SOLVER_FAILED
    if relaxed.status != "solved" or not np.isfinite(relaxed.bound):
        return None
    duals = model.duals(relaxed)
    return Tangent(duals, relaxed.bound - duals @ thresholds, of_cost)


def _least_shortfall(model: SampledModel) -> SampledModel:
    """The problem of lowering all thresholds by as little as it takes to have a point."""
    problem = model.problem.with_auxiliaries(np.zeros(1), np.full(1, np.inf))
    cost = (np.arange(problem.width) == model.problem.width).astype(float)
    forms = sp.hstack([model.forms, np.tile([1.0, 0.0], (model.forms.shape[0], 1))], format="csr")
    return replace(model, problem=replace(problem, objective=cost, constant=0.0), forms=forms)


def _best_choice(
    tails: Tails, tangents: list[Tangent], progress: SolveProgress, clock: Clock
) -> tuple[np.ndarray | None, float]:
    """The samples to discard that the tangents rate best, and a bound on the cost of any choice.

    Step (j, i) lowers row j's threshold from its i-th worst sample to the next. It needs that sample
    discarded, and the step before it. The variables are the samples, the steps, and the cost above
    the bound so far.
    """
    duals = np.array([tangent.duals for tangent in tangents])
    of_cost = np.array([tangent.of_cost for tangent in tangents])
    unit = np.where(of_cost, duals[of_cost].sum(axis=1).max(initial=0.0) or 1.0, 1.0)
    highest = np.array([tangent.offset for tangent in tangents]) + duals @ tails.shortfalls[:, 0]
    drops = -np.diff(tails.shortfalls, axis=1)
    # Rows with next to no price are credited with all their steps, which keeps the bound valid.
    priced = (duals / unit[:, None]).max(axis=0) > _UNPRICED
    highest -= duals[:, ~priced] @ drops[~priced].sum(axis=1)
    n, count, steps = len(tails.samples), drops.shape[1], drops[priced].size
    if not 0 < steps <= _MIP_STEPS:
        return None, -np.inf
    savings = (duals[:, priced, None] * drops[priced]).reshape(len(tangents), steps) / unit[:, None]
    each, later = sp.eye_array(steps, format="csr"), np.flatnonzero(np.arange(steps) % count)
    rows = sp.block_array(
        [
            [sp.eye_array(n, format="csr")[tails.order[priced, :count].ravel()], -each, None],
            [None, each[later - 1] - each[later], None],
            [-np.ones((1, n)), None, None],
            [None, savings, of_cost[:, None].astype(float)],
        ],
        format="csr",
    )
    floor = progress.bound
    floors = np.concatenate([np.zeros(steps + len(later)), [-count], (highest - floor * of_cost) / unit])
    cost, upper = np.append(np.zeros(n + steps), 1.0), np.append(np.ones(n + steps), np.inf)
    mip = MIP(cost, rows, floors, np.zeros(len(cost)), upper, n)
    point, bound = solve_mip(mip, clock, progress.tally, **_MIP_LIMITS)
    dropped = None if point is None else tails.samples[point[:n] > 0.5][:count]
    return dropped, floor + bound * unit[of_cost.argmax()]
