"""Run the dispatch loop in stages, each from where an easier one ended."""

import logging
from dataclasses import replace

import numpy as np

from gridro.clock import Clock
from gridro.grid.case import Point, replay, replay_blocks
from gridro.grid.conditions import Certified, Joint, Naive
from gridro.grid.descent import Descent, Stop, descend, is_small
from gridro.grid.formulation import Formulation
from gridro.grid.goal import Goal
from gridro.grid.limits import TOLERANCE

log = logging.getLogger("gridro")

_MANY = 2000  # samples from which it pays to work on a part of them
_FEW = 1000  # the most samples for the first rounds
_ROUGH_ROUNDS = 4
_SHORT = 40  # time for fewer replays than this may not be enough for a proof
_TAIL = 2.0  # the size of the working set, in samples that break a limit or may do so


def search(model: Formulation, goal: Goal, start: Point, clock: Clock) -> Descent:
    """The best stop meets the goal on all samples, though its own replay may cover only the worst."""
    if goal.samples < _MANY or not model.controls.chosen.any():
        return _by_method(model, goal, start, None, clock)
    count = min(_FEW, goal.samples // 4)
    log.info("Starting on %d of the samples", count)
    few = _on(model, np.random.default_rng(goal.seed).choice(goal.samples, count, replace=False))
    rough = replace(goal.thinned(count), method="moment" if goal.method == "moment" else "naive")
    stop = descend(few, rough.condition, replay(few.case, start), clock.part(0.3), rounds=_ROUGH_ROUNDS).last
    if stop is None:
        return _by_method(model, goal, start, None, clock)
    if goal.method == "moment":  # moments depend on every sample
        return _by_method(model, goal, stop.replay.point, stop.prices, clock)

    # A sample that breaks no limit plays no part in a quantile condition, so work on the worst alone.
    spare, spreads, working = (
        goal.samples - goal.k,
        stop.assessment.spreads,
        np.zeros(goal.samples, dtype=bool),
    )
    descent = Descent(None, stop)
    while True:
        scores = _scores(model, stop.replay.point, spreads)
        if descent.best is not None and not (scores[~working] < 0).any():
            return descent
        if clock.expired:
            return Descent(None, stop, late=True)
        working[np.argsort(scores, kind="stable")[: int(_TAIL * max(spare + 50, (scores < 0).sum()))]] = True
        if (count := int(working.sum())) > goal.samples // 2:
            return _by_method(model, goal, stop.replay.point, stop.prices, clock)
        log.info("Going on with the worst %d of %d samples", count, goal.samples)
        part = replace(goal, k=count - spare, samples=count)
        descent = _by_method(
            _on(model, np.flatnonzero(working)), part, stop.replay.point, stop.prices, clock.part(0.8)
        )
        if descent.best is None:
            return descent
        stop = descent.best


def _on(model: Formulation, rows: np.ndarray) -> Formulation:
    return replace(model, case=replace(model.case, loads=model.case.loads.take(rows, same_mean=True)))


def _scores(model: Formulation, point: Point, spreads: np.ndarray) -> np.ndarray:
    """(S,) each sample's least margin in standard deviations: negative just where it breaks a limit."""
    unit, scores = np.where(spreads > 0, spreads, 1e-12)[:, None], []
    for _, states, margins in replay_blocks(model.case, point):
        least = ((margins + TOLERANCE) / unit).min(axis=0, initial=np.inf)
        scores.append(np.where(states.converged, least, -np.inf))
    return np.concatenate(scores)


def _by_method(
    model: Formulation, goal: Goal, start: Point, prices: np.ndarray | None, clock: Clock
) -> Descent:
    left, now, descent = clock.left, replay(model.case, start), Descent(None, None)
    if goal.method == "dro" and clock.left < _SHORT * (left - clock.left) and model.controls.chosen.any():
        log.info("Time is short, so first finding a joint dispatch, which needs no proof")
        descent = descend(model, Joint(goal.k), now, clock, prices, first=True)
        now, prices = (descent.best.replay, descent.best.prices) if descent.best else (now, prices)
    if goal.method == "joint":  # the naive dispatch shows which limits are dear
        stop = descend(model, Naive(goal.k), now, clock.part(0.3), prices, rounds=_ROUGH_ROUNDS).last
        now, prices = (stop.replay, stop.prices) if stop else (now, prices)
    descent = _cheaper(descent, descend(model, goal.condition, now, clock, prices))
    last = descent.last
    if goal.method != "dro" or last is None or clock.expired:
        return descent
    if last.assessment.holds is None:
        log.info("The proof is out of reach here, so moving to setpoints that have a certificate")
        certificate = Certified.tuned(goal.k, last.replay.margins, last.prices, clock.part(0.2))
        descent = _cheaper(descent, descend(model, certificate, last.replay, clock, last.prices))
    if (best := descent.best) and is_small(best.replay) and _sums_are_dear(best):
        # The problem is not convex, and every joint dispatch is also a robust one.
        log.info("Trying again from a joint dispatch")
        joint = _by_method(model, replace(goal, method="joint"), start, prices, clock.part(0.5)).best
        if joint is not None and joint.cost < best.cost:
            descent = _cheaper(descent, descend(model, goal.condition, joint.replay, clock, joint.prices))
    return descent


def _sums_are_dear(stop: Stop) -> bool:
    """Whether the limits that have a price keep much more room than each would need alone."""
    return bool(stop.prices @ stop.assessment.levels > 2e-3 * abs(stop.cost))


def _cheaper(first: Descent, second: Descent) -> Descent:
    best = min((stop for stop in (first.best, second.best) if stop), key=lambda stop: stop.cost, default=None)
    return Descent(best, second.last or first.last, second.late)
