"""The dispatch loop: replay, form the stochastic rows, solve, damp."""

import logging
import math
from dataclasses import dataclass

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

_ROUNDS = 60
_SETTLED = 2e-5  # the least gain, as a part of the cost, that is worth another round
_LEAST_DAMPING = 1e-3
_LEAST_BACKOFF = 2e-4  # standard deviations by which rows overshoot, so that the replay passes


@dataclass(frozen=True, eq=False)
class Stop:
    """A point on the way, with what the loop knew there."""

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

    @property
    def end(self) -> Stop | None:
        return self.best or self.last


def descend(
    model: Formulation,
    condition: Naive,
    now: Replay,
    clock: Clock,
    prices: np.ndarray | None = None,
    first: bool = False,
) -> Descent:
    """Also ends at a point that can be neither proved nor refuted, and with `first` at any that passes."""
    case = model.case
    prices = np.zeros(len(case.limits)) if prices is None else prices
    pool, best, last = Cuts.none(*now.margins.shape), None, None
    damping, backoff, excess, shortfall = _LEAST_DAMPING, _LEAST_BACKOFF, 0.0, math.inf
    for number in range(1, _ROUNDS + 1):
        found = assess(condition, case.limits, now.margins, prices, pool, clock)
        if found is None:
            break
        verdict = "the limits hold" if found.holds else f"{found.shortfall:.2g} deviations short"
        log.info("Round %d: cost %.7g, %s", number, now.point.cost, verdict)
        last = Stop(now, found, prices)
        if found.holds and (best is None or last.cost < best.cost):
            best = last
        if found.holds is None or (first and found.holds) or clock.expired or not model.controls.chosen.any():
            break

        problem, on_limits, owner = stochastic_problem(model, now, found, backoff)
        if not found.holds and found.shortfall > shortfall / 2 and not excess:
            damping *= 3
        shortfall = math.inf if found.holds else found.shortfall
        step = step_from(model, problem, on_limits, now.point, damping, clock, doubtful=excess > 0)
        if step is None:
            break
        worthwhile = _SETTLED * abs(now.point.cost) + 1e-7 * cost_scale(problem)
        if best is not None and not step.excess and step.point.cost > best.cost - worthwhile:
            break
        if step.excess and abs(step.excess - excess) < 0.02 * excess:
            break  # at a least violation that is not zero
        if not found.holds and (found.shortfall < 0.03 or number > _ROUNDS // 3):
            backoff = min(2 * backoff, 0.1)
        damping *= 2 if step.excess and excess else 1

        priced = step.prices * (on_limits @ found.spreads) > 1e-2 * worthwhile
        prices, excess = on_limits.T @ (step.prices * priced), step.excess
        pool = found.cuts.remembered(np.bincount(owner, priced[: len(owner)], len(found.cuts)) > 0)
        now = replay(case, step.point, now.states)
    return Descent(best, last)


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
