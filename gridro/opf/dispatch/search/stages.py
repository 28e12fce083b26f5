"""The stages of a dispatch, in the order in which they run, and the search that runs them.

The stages work on a working set of samples and outages. Their answer is then checked in all. If it breaks
others, those join the working set, and the stages run again from that answer. So they do if one was cut short
and there is time left.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.grid.flows import Point
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search import descents, listing, starts
from gridro.opf.dispatch.search.state import SearchState
from gridro.opf.dispatch.search.working_set import WorkingSet
from gridro.opf.goal import Goal

log = logging.getLogger("gridro")

_BEFORE_A_CHECK = 0.5  # of the time left: an answer is of no use until it is checked in the whole problem


@dataclass(frozen=True)
class Stage:
    name: str
    run: Callable[[SearchState, Clock], SearchState]
    time: float  # the part of the time left that it may take. What it leaves goes to the next.
    applies: Callable[[SearchState], bool]
    only_from_scratch: bool = False  # and not from the answer to a like problem


def _always(state: SearchState) -> bool:
    return True


def _dispatches_units(state: SearchState) -> bool:
    problem = state.problem
    return bool(problem.free[: problem.decisions.parameters.start].any()) and not problem.steps_by_lp


def _saturates(state: SearchState) -> bool:
    is_unsafe = not state.latest.is_safe and len(state.problem.case.injections) > 1
    return state.problem.case.operation.enforce_q_limits and is_unsafe and _dispatches_units(state)


def _has_taps(state: SearchState) -> bool:
    return bool(listing.tap_axes(state))


def _has_tuned_rules(state: SearchState) -> bool:
    return len(starts.held_for_each_rule(state)) > 0


def _has_rival_rules(state: SearchState) -> bool:
    return len(starts.held_for_each_rule(state)) > 1 and not state.latest.is_safe


def _has_easier_criterion(state: SearchState) -> bool:
    return state.criterion.easier() is not None and bool(state.problem.free.any())


def _is_undecided(state: SearchState) -> bool:
    return state.latest.assessment.holds is None


def _has_costly_sums(state: SearchState) -> bool:
    """Whether the limits that have a dual keep much more room than each would need alone."""
    best, part = state.best, state.problem.settings.search.costly_sums
    if not best.is_safe or best.assessment.criterion.stricter() is None:
        return False
    return bool(best.duals @ best.assessment.quantiles > part * abs(best.cost))


def _is_unsafe(state: SearchState) -> bool:
    return not state.best.is_safe and bool(state.problem.decisions.chosen.any())


def _has_taps_and_more(state: SearchState) -> bool:
    return _has_taps(state) and bool(state.problem.free.any())


STAGES = (
    Stage("optimum at the mean", starts.optimum_at_the_mean, 0.3, _dispatches_units, only_from_scratch=True),
    Stage("Q ranges as limits", starts.q_ranges_as_limits, 0.4, _saturates, only_from_scratch=True),
    Stage("list of taps", listing.list_taps, 0.8, _has_taps),
    Stage("each rule alone", starts.each_rule_alone, 0.5, _has_rival_rules, only_from_scratch=True),
    Stage("safe start", starts.safe_start, 0.3, _has_tuned_rules, only_from_scratch=True),
    Stage("easier criterion", descents.easier_criterion, 0.3, _has_easier_criterion),
    Stage("descent", descents.descent, 0.8, _always),
    Stage("sample weights", descents.sample_weights, 0.8, _is_undecided),
    Stage("stricter criterion", descents.stricter_criterion, 0.8, _has_costly_sums),
    Stage("strictest settings", listing.strictest_settings, 1.0, _is_unsafe),
    Stage("neighbouring taps", listing.neighbouring_taps, 1.0, _has_taps_and_more),
)


@dataclass(frozen=True, eq=False)
class Start:
    """The answer to a like problem: one with other samples, another k or tighter limits."""

    point: Point
    duals: np.ndarray  # (m,) of all limits


@dataclass(frozen=True, eq=False)
class Found:
    """The end of a search. Its point is that of `state.best`."""

    working: WorkingSet
    state: SearchState
    is_safe: bool  # it meets the goal in all samples and outages. Otherwise it came closest.
    termination: Termination
    is_ruled_out: bool = False  # it is proved that no setpoints meet the goal

    @property
    def start(self) -> Start:
        return Start(self.state.best.point, self.working.of_all_limits(self.state.best.duals))


def search(
    problem: DispatchProblem,
    goal: Goal,
    clock: Clock,
    start: Start | None = None,
    is_ruled_out: Callable[[Found, Clock], bool] | None = None,
) -> Found:
    """Meet the goal at the least cost. Raises `UnboundedCost` if there is no least.

    Before a search with nothing safe resumes, it asks whether the goal `is_ruled_out` by a proof.
    """
    from_scratch = start is None
    if start is None:
        own = problem.point(problem.decisions.vector(problem.case.own_setpoints()))
        start = Start(own, np.zeros(len(problem.case.limits)))
    binding = frozenset(each.label for each, run in problem.case if each.label and start.duals[run].any())
    working = WorkingSet.first(problem, goal, binding)
    state, found = _state_at(working, start, clock), None
    while True:
        state, is_finished = _run(
            state, from_scratch, clock.part(1.0 if working.is_whole else _BEFORE_A_CHECK)
        )
        latest, from_scratch = Found(working, state, False, state.termination), False
        if state.best.is_safe or working.is_random:
            wider = working.checked(state.best, clock)
            if wider is None:
                break
            if wider is not working:
                working, state = wider, _state_at(wider, latest.start, clock)
                continue
            found = replace(latest, is_safe=True)
        if is_finished:
            return found or latest
        if clock.expired:
            break
        if found is None and is_ruled_out is not None and is_ruled_out(latest, clock):
            return replace(latest, termination=Termination.INFEASIBLE, is_ruled_out=True)
    return replace(found or latest, termination=Termination.of_expired(clock))


def _state_at(working: WorkingSet, start: Start, clock: Clock) -> SearchState:
    return SearchState.at(working.problem, working.criterion, start.point, start.duals[working.limits], clock)


def _run(state: SearchState, from_scratch: bool, clock: Clock) -> tuple[SearchState, bool]:
    """One pass through the stages. Returns whether all had the time that they needed, too."""
    is_finished, ran = True, state.problem.engine.tally.stages
    for stage in STAGES:
        if (stage.only_from_scratch and not from_scratch) or not stage.applies(state):
            continue
        own = clock.part(stage.time)
        if not own.expired:
            log.info("Stage: %s", stage.name)
            if stage.name not in ran:
                ran.append(stage.name)
            state = stage.run(state, own)
        is_finished = is_finished and not own.expired
    return state, is_finished
