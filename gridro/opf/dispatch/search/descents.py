"""The stages that run the loop."""

from dataclasses import replace

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import assess
from gridro.opf.dispatch.loop import run_loop
from gridro.opf.dispatch.search.state import SearchState

_WEIGHING = 0.2  # of the time left, for finding sample weights


def descent(state: SearchState, clock: Clock) -> SearchState:
    """From the latest iterate. If that leads to nothing better than the best, then from the best too."""
    found = state.descended(state.latest, clock)
    if found.latest is state.best and state.latest is not state.best:
        return found.descended(found.best, clock)
    return found


def easier_criterion(state: SearchState, clock: Clock) -> SearchState:
    """Descend roughly with an easier criterion, if there is one."""
    easier = state.criterion.easier()
    if easier is None:
        return state
    rough = replace(state.problem, settings=state.problem.settings.rough)
    last = run_loop(rough, assess(rough, easier, state.latest.flows, clock), clock).last
    return state.moved_to(assess(state.problem, state.criterion, last.flows, clock, duals=last.duals))


def stricter_criterion(state: SearchState, clock: Clock) -> SearchState:
    """The problem is not convex, and a stricter criterion may lead to a better local optimum."""
    stricter = state.criterion.stricter()
    assert stricter is not None
    other = SearchState.at(state.problem, stricter, state.best.point, None, clock)
    other = descent(easier_criterion(other, clock), clock)
    if not other.best.is_better_than(state.best):
        return state
    start = assess(state.problem, state.criterion, other.best.flows, clock, duals=other.best.duals)
    return state.descended(start, clock)


def sample_weights(state: SearchState, clock: Clock) -> SearchState:
    """Where the proof is out of reach, move to setpoints that sample weights prove with no search."""
    latest, soft = state.latest, ~state.problem.case.limits.hard
    inner = state.criterion.inner_approximation(
        latest.flows.margins[soft], latest.duals[soft], clock.part(_WEIGHING)
    )
    if inner is None:
        return state
    return descent(
        replace(state, latest=assess(state.problem, inner, latest.flows, clock, duals=latest.duals)), clock
    )
