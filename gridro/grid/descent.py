"""The dispatch loop: replay, form the stochastic rows, solve, damp."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.case import Replay, replay
from gridro.grid.conditions import Naive
from gridro.grid.cuts import Assessment, Cuts, assess
from gridro.grid.formulation import Formulation
from gridro.grid.gradients import cut_rows
from gridro.grid.steps import cost_scale, step_from
from gridro.qcqp.problem import QCQP

log = logging.getLogger("gridro")

_MISSES = 5  # replays that may fail after one has passed
_PATIENCE = 15  # rounds with no safe point, after which safety comes before cost
_SETTLED = 2e-5  # the least gain, as a part of the cost, that is worth another round


@dataclass(frozen=True, eq=False)
class Stop:
    """A point on the way, with what the loop knew there."""

    model: Formulation
    replay: Replay
    assessment: Assessment
    prices: np.ndarray  # (m,) cost per unit of each limit's margin

    @property
    def cost(self) -> float:
        return self.replay.point.cost


@dataclass(frozen=True, eq=False)
class Descent:
    best: Stop | None  # the cheapest point whose own replay is proved to pass
    last: Stop | None
    late: bool = False  # the time ran out


@dataclass(frozen=True)
class _Caution:
    """How much the next step is damped, and by how many standard deviations its rows overshoot."""

    damping: float = 1e-3
    backoff: float = 2e-4
    least_backoff: float = 2e-4
    shortfall: float = math.inf  # of the last replay, if it failed

    def after(self, found: Assessment, passed_before: bool, hurry: bool) -> "_Caution":
        if found.holds:
            return replace(self, backoff=max(self.backoff / 3, self.least_backoff), shortfall=math.inf)
        small, slow = found.shortfall < 0.05, found.shortfall > self.shortfall / 2
        backoff = 2 * self.backoff if small or slow or passed_before else self.backoff
        # Where other samples or weightings keep taking over, step past them.
        if slow or hurry or (passed_before and math.isfinite(self.shortfall)):
            backoff = max(backoff, found.shortfall * (1.0 if hurry else 0.5))
        backoff = min(backoff, 0.3 if hurry else 0.15)
        damping = self.damping * (3 if slow and not small else 1)
        return _Caution(damping, backoff, backoff if passed_before else self.least_backoff, found.shortfall)


def descend(
    model: Formulation,
    condition: Naive,
    now: Replay,
    clock: Clock,
    prices: np.ndarray | None = None,
    *,
    first: bool = False,
    rounds: int = 60,
) -> Descent:
    """Also ends at a point that can be neither proved nor refuted, and with `first` at any that passes."""
    case, whole_time = model.case, clock.left
    prices = np.zeros(len(case.limits)) if prices is None else prices
    pool, best, last = Cuts.none(*now.margins.shape), None, None
    caution, excess, cramped, misses = _Caution(), 0.0, False, 0
    for number in range(1, rounds + 1):
        found = assess(condition, case.limits, now.margins, prices, pool, clock)
        if found is None:
            break
        verdict = "the limits hold" if found.holds else f"{found.shortfall:.2g} deviations short"
        log.info("Round %d: cost %.7g, %s", number, now.point.cost, verdict)
        last = Stop(model, now, found, prices)
        if found.holds and (best is None or last.cost < best.cost):
            best = last
        misses += best is not None and not found.holds
        if found.holds is None or (first and found.holds) or number == rounds or misses == _MISSES:
            break
        if clock.expired or not model.controls.chosen.any():
            break

        if excess:
            caution = replace(caution, damping=2 * caution.damping)
        else:
            hurry = best is None and not cramped and (number > _PATIENCE or clock.left < whole_time / 2)
            caution = caution.after(found, best is not None, hurry)
            caution = replace(caution, backoff=min(caution.backoff, 0.002)) if cramped else caution
        problem, on_limits, owner = stochastic_problem(model, now, found, caution.backoff)
        step = step_from(model, problem, on_limits, now.point, caution.damping, clock, doubtful=excess > 0)
        if step is not None and step.excess and caution.backoff > 0.002 and not cramped:
            # It may be the overshoot alone that the limits leave no room for.
            caution, cramped = _Caution(caution.damping), True
            problem, on_limits, owner = stochastic_problem(model, now, found, caution.backoff)
            step = step_from(model, problem, on_limits, now.point, caution.damping, clock, doubtful=True)
        if step is None:
            break
        worthwhile = _SETTLED * abs(now.point.cost) + 1e-7 * cost_scale(problem)
        if best is not None and not step.excess and step.point.cost > best.cost - worthwhile:
            break
        if step.excess and abs(step.excess - excess) < 0.02 * excess:
            break  # at a least violation that is not zero

        priced = step.prices * (on_limits @ found.spreads) > 1e-2 * worthwhile
        prices, excess = on_limits.T @ (step.prices * priced), step.excess
        pool = found.cuts.remembered(np.bincount(owner, priced[: len(owner)], len(found.cuts)) > 0)
        now = replay(case, step.point, now.states)
    return Descent(best, last, clock.expired)


def stochastic_problem(
    model: Formulation, now: Replay, found: Assessment, backoff: float
) -> tuple[QCQP, sp.csr_array, np.ndarray]:
    """The QCQP around a replay, the limits' weights in its last rows, and the cuts that own the first."""
    z = model.problem.lift(now.point.voltage, model.sides(now.point))
    owner, rows, lower = cut_rows(model, now, found.cuts, z)
    forms = model.forms_of(found.far)
    at_mean = model.margins @ z + model.offsets
    worse_end = at_mean.reshape(-1, 2).min(axis=1)
    lower = np.append(lower, (worse_end - found.levels)[forms // 2] - model.offsets[forms])
    plain = sp.eye_array(len(found.levels), format="csr")[forms // 2]
    on_limits = sp.vstack([found.cuts.weights[owner], plain], format="csr")
    lower += backoff * (on_limits @ found.spreads)
    return model.balanced.with_rows(sp.vstack([rows, model.margins[forms]]), lower), on_limits, owner
