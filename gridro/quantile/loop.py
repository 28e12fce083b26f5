"""Minimise a QCQP whose stochastic rows must meet a quantile condition."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np
import scipy.sparse as sp

from gridro.algorithm import Tally, Termination
from gridro.clock import Clock
from gridro.qcqp.problem import GAP, QCQP
from gridro.qcqp.solve import is_credible
from gridro.quantile.joint.scenarios import choose_scenarios
from gridro.quantile.master.anytime import (
    CLOSE,
    bisect_thresholds,
    try_certificates,
    try_tail_means,
    with_grace,
)
from gridro.quantile.master.cutting import cutting_planes, recover_outer
from gridro.quantile.master.progress import SolveProgress
from gridro.quantile.master.solvers import master_solver
from gridro.quantile.model import CutPool, SampledModel
from gridro.quantile.result import QuantileResult

CONDITIONS = {
    "dro": "Every weighted sum of the rows holds",
    "naive": "Each row alone holds",
    "joint": "All rows hold at once",
}
_EARLY_STOPS = {
    Termination.INTERRUPTED: "The search was interrupted before the gap closed.",
    Termination.TIME_LIMIT: "The time ran out before the gap closed. More time may narrow it.",
    Termination.SOLVER_FAILED: "A solver failed before the gap closed.",
    Termination.STALLED: "The search stalled: more work hardly moved the point or the bound.",
}
_FIRST_WORK = 1e8  # about a second: see `Budget`
_PATIENT_WORK = 5e8  # with a time limit, a smaller stage is too short to show that nothing moves
_GROWTH = 3  # of the work from one stage to the next
_STALL = 0.75  # a stage that leaves more than this share of the gap has stalled
_PATIENT_STALL = 0.98  # the same with a time limit
_NARROW = 0.02  # a gap that is not worth a third stage
_FLAT = 100 * GAP  # with no safe point yet, a stage that raises the bound by less has stalled
# Shares of the time left. Each leaves enough for the steps that turn the result into a safe point.
_CUTTING_SHARE, _RECOVERY_SHARE, _BIG_M_SHARE, _JOINT_BOUND_SHARE = 0.5, 0.8, 0.9, 0.3


def solve_quantile(
    problem: QCQP,
    forms: sp.csr_array,
    samples: np.ndarray,
    k: int,
    *,
    method: str = "dro",
    solver: str | None = None,
    clock: Clock = Clock(),
    seed: int = 0,
    master: str = "auto",
    separation: str = "tuned",
    tally: Tally | None = None,
    patient: bool = False,
    cost_unit: float = 1.0,
) -> QuantileResult:
    """Minimise `problem` with forms @ z ≥ ξ in k of the samples, in the sense of `method`.

    Parameters
    ----------
    problem : QCQP
        The cost and the fixed rows.
    forms : (m, width) sparse array
    samples : (S, m) array
    k, method, solver, seed, master, separation
        As for `solve_qcqp`, and checked already.
    clock : Clock
    tally : Tally, optional
        Gets the counts of the work added to it.
    patient : bool
        Where the proof is hard, go on while more work gains anything, and not only while it gains much.
    cost_unit : float
        Multiplies the costs in the log, for a caller who has scaled them.

    Returns
    -------
    QuantileResult
        The condition holds at its point to within `FEASIBILITY` of `row_scales`.
    """
    tally = tally or Tally()
    model = SampledModel.scaled(problem, forms, samples, k, seed)
    by = master_solver(master, solver, tally)
    progress = SolveProgress(model, CutPool.single_rows(model), by, separation, tally, cost_unit)
    if method == "naive" or model.q == 1:  # at k = S the three methods agree
        _naive(progress, clock)
    elif method == "joint":
        _joint(progress, clock)
    elif separation == "tuned":
        _dro(progress, clock, patient)
    else:
        _dro_by_big_m(progress, clock)
    return _result(progress, method, clock, patient)


def _naive(progress: SolveProgress, clock: Clock) -> None:
    model = progress.model
    progress.tally.rounds += 1
    relaxed = progress.try_thresholds(model.quantiles, with_grace(clock))
    if relaxed.status != "solved":
        progress.fail(model.problem, relaxed, clock)


def _dro(progress: SolveProgress, clock: Clock, patient: bool) -> None:
    """Get a safe point first. Then close the gap from both sides, in stages of growing work."""
    try_tail_means(progress, with_grace(clock))
    work, is_close = _FIRST_WORK, False
    while not (progress.settled or clock.expired):
        gap, bound = progress.gap, progress.bound
        outer = cutting_planes(progress, progress.budget(clock.part(_CUTTING_SHARE), work))
        if outer is None or progress.settled:
            return
        if outer.holds:
            recover_outer(progress, outer, progress.budget(clock.part(_RECOVERY_SHARE), _GROWTH * work))
            if not progress.settled:
                try_certificates(progress, outer, clock)
            return
        if work == _FIRST_WORK:
            is_close = try_certificates(progress, outer, clock)
        if not bisect_thresholds(progress, outer, work, clock, is_close):
            progress.termination = Termination.STALLED
            return
        if work > (_PATIENT_WORK if patient else _FIRST_WORK) and _stalled(progress, gap, bound, patient):
            progress.termination = Termination.STALLED
            return
        work *= _GROWTH


def _stalled(progress: SolveProgress, gap: float, bound: float, patient: bool) -> bool:
    """Whether a stage gained too little on the gap and the bound that it began with."""
    if progress.best is None:
        return progress.model.problem.gap(progress.bound, bound) <= _FLAT
    if patient:
        return progress.gap > _PATIENT_STALL * gap
    return progress.gap > _STALL * gap or progress.gap <= _NARROW


def _dro_by_big_m(progress: SolveProgress, clock: Clock) -> None:
    """A big-M program heeds only the time and cannot be resumed, so there is one stage."""
    try_tail_means(progress, with_grace(clock))
    budget = progress.budget(clock.part(_BIG_M_SHARE))
    outer = cutting_planes(progress, budget)
    if budget.spent:
        progress.termination = Termination.TIME_LIMIT
    if outer is not None and outer.holds and not progress.settled:
        recover_outer(progress, outer, progress.budget(clock.part(_RECOVERY_SHARE)))
    if outer is not None and not progress.settled:
        try_certificates(progress, outer, clock)


def _joint(progress: SolveProgress, clock: Clock) -> None:
    """A point that keeps k samples also meets the DRO condition, so the DRO cuts bound its cost."""
    model = progress.model
    mildest = np.argsort((model.samples - model.quantiles).max(axis=1), kind="stable")[: model.k]
    progress.try_thresholds(model.samples[mildest].max(axis=0), with_grace(clock))
    budget = progress.budget(clock.part(_JOINT_BOUND_SHARE), _FIRST_WORK / 2)
    outer = cutting_planes(progress, budget, prove=False)
    if outer is not None and not progress.settled:
        choose_scenarios(progress, outer.duals, clock)


def _termination(progress: SolveProgress, clock: Clock) -> Termination:
    if progress.gap <= GAP:
        return Termination.CONVERGED
    if progress.termination in (Termination.INFEASIBLE, Termination.UNBOUNDED):
        return progress.termination
    if clock.expired:
        return Termination.of_expired(clock)
    if progress.tally.failed_lps:
        return Termination.SOLVER_FAILED
    if progress.best is None and progress.termination is Termination.CONVERGED:
        return Termination.UNDECIDED
    return progress.termination


def _result(progress: SolveProgress, method: str, clock: Clock, patient: bool) -> QuantileResult:
    model, best, bound = progress.model, progress.best, progress.bound
    if not progress.master.proves:
        bound = -math.inf
    k, count, termination = model.k, len(model.samples), _termination(progress, clock)
    algorithm = {"termination": termination.value, **asdict(progress.tally)}
    result = partial(
        QuantileResult, method=method, k=k, samples=count, termination=termination, algorithm=algorithm
    )
    if best is None:
        status, message = _why_not(progress, clock)
        known = bound if math.isfinite(bound) and status != "infeasible" else None
        return result(status, message, lower_bound=known)
    message = f"{CONDITIONS[method]} in at least {k} of {count} samples."
    if model.forms.nnz == 0 and count == 1:
        message = "Every row holds."
    valid, notes = is_credible(model.problem, bound, progress.cost), []
    status = "optimal" if valid and progress.gap <= GAP else "feasible"
    if not valid:
        message += " No bound on the cost is known."
    elif status == "feasible":
        message += f" The cost is within {progress.gap:.3%} of the least possible."
        if not best.exact:
            notes.append("The relaxation is not exact here, so the point is a local optimum from IPOPT.")
    if status == "feasible" and termination in _EARLY_STOPS:
        notes.append(_EARLY_STOPS[termination])
        if termination is Termination.STALLED and not patient and progress.gap > CLOSE:
            notes[-1] += " Give a time limit to have it try harder."
    return result(
        status,
        message,
        objective=best.objective,
        lower_bound=min(bound, progress.cost) if valid else None,
        gap=progress.gap if valid else None,
        x=best.x,
        u=best.u,
        z=best.z,
        exact=best.exact,
        notes=tuple(notes),
        _source=best,
    )


def _why_not(progress: SolveProgress, clock: Clock) -> tuple[str, str]:
    if clock.interrupted.is_set() and progress.termination is not Termination.INFEASIBLE:
        return "failed", "The search was interrupted before a safe point was found."
    if progress.failure is not None:
        return progress.failure.status, progress.failure.message
    if clock.expired:
        return "failed", "The time ran out before a safe point was found. Raise the time limit."
    return "failed", (
        "No point was found that provably meets the condition, though the relaxation does not rule one out. "
        "Lower k, or loosen the rows."
    )
