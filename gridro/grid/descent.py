"""The dispatch loop: replay, form the stochastic rows, solve, damp."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.case import Replay, replay
from gridro.grid.caution import CRAMPED, Caution
from gridro.grid.conditions import Naive
from gridro.grid.cuts import Assessment, Cuts, assess
from gridro.grid.formulation import Formulation
from gridro.grid.gradients import cut_rows
from gridro.grid.steps import cost_scale, step_from
from gridro.qcqp.problem import QCQP

log = logging.getLogger("gridro")

# Each pair is for small and for large problems.
_MISSES = (12, 4)  # replays that may fail after one has passed
_PATIENCE = 15  # rounds with no safe point, after which safety comes before cost
_SETTLED = (2e-5, 3e-4)  # the least gain, as a part of the cost, that is worth another round
_ASTRAY = 0.05  # a replay that falls short by more deviations is no guide to the best cost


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
    case, whole_time, large = model.case, clock.left, not is_small(now)
    prices = np.zeros(len(case.limits)) if prices is None else prices
    pool, best, last = Cuts.none(*now.margins.shape), None, None
    caution, excess, misses = Caution(), 0.0, _MISSES[large]
    for number in range(1, rounds + 1):
        # 1. Judge the replay, and keep the cheapest point that passes.
        found = assess(condition, case.limits, now.margins, prices, pool, clock)
        if found is None:
            break
        verdict = "the limits hold" if found.holds else f"{found.shortfall:.2g} deviations short"
        log.info("Round %d: cost %.7g, %s", number, now.point.cost, verdict)
        last = Stop(model, now, found, prices)
        if found.holds and (best is None or last.cost < best.cost):
            best = last
        misses -= best is not None and not found.holds
        done = found.holds is None or (first and found.holds) or number == rounds or misses == 0
        if done or clock.expired or not model.controls.chosen.any():
            break

        # 2. Form the stochastic rows, solve, and damp.
        hurry = best is None and (number > _PATIENCE or clock.left < whole_time / 2)
        caution = caution.after(bool(found.holds), found.shortfall, excess > 0, best is not None, hurry)
        worthwhile = _SETTLED[large] * abs(now.point.cost) + 1e-7 * cost_scale(model.problem)
        target = math.inf if best is None else best.cost - worthwhile
        problem, on_limits, owner = stochastic_problem(model, now, found)
        spreads = on_limits @ found.spreads
        while True:
            lower = problem.lower + np.pad(caution.backoff * spreads, (len(problem.lower) - len(spreads), 0))
            shifted = replace(problem, lower=lower)
            step = step_from(model, shifted, on_limits, now.point, caution.damping, clock, excess > 0)
            # The overshoot alone may be what leaves no room, or no gain.
            if step is not None and step.excess and caution.backoff > CRAMPED:
                caution = caution.cramped()
            elif step and target < step.point.cost < target + caution.spare_backoff * (step.prices @ spreads):
                caution = caution.eased()
            else:
                break

        # 3. Stop on cost, or at a least violation that is not zero.
        gains = step is not None and not step.excess and step.point.cost <= target
        if best is not None and not gains and found.shortfall > _ASTRAY:
            now, prices, excess = best.replay, best.prices, 0.0  # go back, and take a shorter step
            pool, caution = Cuts.none(*now.margins.shape), replace(caution, damping=3 * caution.damping)
            continue
        if step is None or not (gains or (step.excess and abs(step.excess - excess) > 0.02 * excess)):
            break
        priced = step.prices * spreads > 1e-2 * worthwhile
        prices, excess = on_limits.T @ (step.prices * priced), step.excess
        pool = found.cuts.remembered(np.bincount(owner, priced[: len(owner)], len(found.cuts)) > 0)
        now = replay(case, step.point, now.states)
    return Descent(best, last, clock.expired)


def is_small(now: Replay) -> bool:
    """Whether rounds are cheap enough to spend on the last thousandth of the cost."""
    return now.states.voltage.size <= 300_000 and len(now.states.voltage) <= 300


def stochastic_problem(
    model: Formulation, now: Replay, found: Assessment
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
    return model.balanced.with_rows(sp.vstack([rows, model.margins[forms]]), lower), on_limits, owner
