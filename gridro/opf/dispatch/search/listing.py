"""The stages that try settings one by one. Margins are step functions of a tap, so slopes say little."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.search.starts import with_parameters
from gridro.opf.dispatch.search.state import SearchState
from gridro.opf.dispatch.steps.local_model import LocalModel
from gridro.opf.dispatch.steps.trust_region import Radii


@dataclass(frozen=True, eq=False)
class Axis:
    """The settings, in order, that some decisions may take together."""

    decisions: np.ndarray  # (a,) places in the vector
    settings: np.ndarray  # (settings, a)

    def nearest(self, vector: np.ndarray) -> int:
        return int(np.abs(self.settings - vector[self.decisions]).sum(axis=1).argmin())

    def at(self, vector: np.ndarray, setting: int) -> np.ndarray:
        moved = vector.copy()
        moved[self.decisions] = self.settings[setting]
        return moved


def list_taps(state: SearchState, clock: Clock) -> SearchState:
    """The best taps for the other decisions as they stand: of all if they are few, or else by scanning."""
    axes, found = tap_axes(state), state.latest
    if _combinations(axes) <= state.problem.settings.search.few_settings:
        return state.moved_to(_best_of_all(state, found, axes, clock))
    # A regulator that does nothing is at one end of its axis, which is a long way to scan from.
    now, listed = state.vector(found), state.problem.decisions.step > 0
    is_idle = listed & (now == with_parameters(state, now, "neutral", listed))
    if not np.array_equal(start := with_parameters(state, now, "start", is_idle), now):
        found = state.trial(start, clock)
    found = _scanned(state, found, axes, clock)
    return state.moved_to(found) if found.is_better_than(state.latest) else state


def neighbouring_taps(state: SearchState, clock: Clock) -> SearchState:
    """Move one tap by one step and tune the other decisions to it, for as long as that gains."""
    problem, before = state.problem, None
    reach = Radii.of(problem, problem.settings.trust_region.most_radius).lengths
    while state.best is not before:
        before = state.best
        for axis, way in product(tap_axes(state), (1, -1)):
            best, setting = state.best, axis.nearest(state.vector(state.best)) + way
            if clock.expired or not 0 <= setting < len(axis.settings):
                continue
            trial = state.trial(axis.at(state.vector(best), setting), clock)
            if trial.assessment.unsolved > 0:
                continue
            step = LocalModel.around(problem, trial).best_step(reach, 0.0, clock)
            gain = problem.worthwhile(best.cost)
            if (
                step is not None
                and step.violation == 0
                and (not best.is_safe or step.cost < best.cost - gain)
            ):
                tuned = state.descended(state.trial(state.vector(trial) + step.move, clock), clock)
                if tuned.best.is_safe and tuned.best.is_better_than(best, gain):
                    state = tuned
    return state


def strictest_settings(state: SearchState, clock: Clock) -> SearchState:
    """Before giving up, list the taps and the way back from the strictest rules. Descend from the best."""
    problem, settings, found = state.problem, state.problem.settings.search, state.best
    strictest, neutral = (
        with_parameters(state, state.vector(found), field, problem.free) for field in ("strictest", "neutral")
    )
    axes = tap_axes(state)
    if (ruled := np.flatnonzero(strictest != neutral)).size:
        axes.insert(0, Axis(ruled, np.linspace(strictest, neutral, settings.levels)[:, ruled]))
    if not axes:
        return state
    if _combinations(axes) <= min(
        settings.last_resort_settings, settings.last_resort_voltages // problem.voltages
    ):
        found = _best_of_all(state, found, axes, clock)
    else:
        # One tap can ask for a move of all that lie behind it, which no scan of one at a time finds.
        origin, first = state.vector(found), axes[0]
        for setting in np.unique(np.linspace(0, len(first.settings) - 1, settings.levels).round()):
            if not found.is_safe and not clock.expired:
                scanned = _scanned(state, state.trial(first.at(origin, int(setting)), clock), axes[1:], clock)
                found = scanned if scanned.is_better_than(found) else found
        found = _scanned(state, found, axes, clock)
    return state if found is state.best else state.descended(found, clock)


def tap_axes(state: SearchState) -> list[Axis]:
    """One for each listed decision, from the source outwards."""
    decisions, axes = state.problem.decisions, []
    origin = with_parameters(state, np.zeros(len(decisions)), "neutral", decisions.chosen)
    for at in np.flatnonzero(decisions.chosen & (decisions.step > 0)):
        below, above = (np.array([decisions.lower[at], decisions.upper[at]]) - origin[at]) / decisions.step[
            at
        ]
        values = origin[at] + decisions.step[at] * np.arange(round(below), math.floor(above) + 1)
        axes.append(Axis(np.array([at]), values[:, None]))
    return axes


def _combinations(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.settings) for axis in axes)


def _best_of_all(state: SearchState, best: Iterate, axes: Sequence[Axis], clock: Clock) -> Iterate:
    """The nearest settings come first, so that they win a tie."""
    origin = state.vector(best)
    nearest = np.array([axis.nearest(origin) for axis in axes])
    combinations = product(*(range(len(axis.settings)) for axis in axes))
    for settings in sorted(combinations, key=lambda settings: np.abs(settings - nearest).sum()):
        if clock.expired:
            break
        vector = origin
        for axis, setting in zip(axes, settings, strict=True):
            vector = axis.at(vector, setting)
        best = _better(state, best, state.trial(vector, clock, confirm=False), clock)
    return best


def _scanned(state: SearchState, best: Iterate, axes: Sequence[Axis], clock: Clock) -> Iterate:
    """Coordinate descent: each axis in turn is scanned to either side, until none moves."""
    before, settings = None, state.problem.settings.search
    while best is not before:
        before = best
        for axis, way in product(axes, (1, -1)):
            origin, previous, worse, idle = state.vector(best), best, 0, 0
            for setting in range(axis.nearest(origin) + way, len(axis.settings) if way > 0 else -1, way):
                if clock.expired or worse >= settings.worse_settings or idle >= settings.idle_settings:
                    break
                trial = state.trial(axis.at(origin, setting), clock, confirm=False)
                if trial.is_better_than(previous):
                    worse = idle = 0
                else:
                    worse, idle = worse + previous.is_better_than(trial), idle + 1
                best, previous = _better(state, best, trial, clock), trial
    return best


def _better(state: SearchState, best: Iterate, trial: Iterate, clock: Clock) -> Iterate:
    """The trial is not confirmed yet. That is the slow part, and is done only if it would be the better."""
    gain = state.problem.worthwhile(best.cost)
    if not trial.is_better_than(best, gain):
        return best
    confirmed = assess(state.problem, state.criterion, trial.flows, clock)
    return confirmed if confirmed.is_better_than(best, gain) else best
