"""The stages that run the loop."""

from dataclasses import replace

from gridro.clock import Clock
from gridro.opf.dispatch.assessment import assess
from gridro.opf.dispatch.loop import run_loop
from gridro.opf.dispatch.search.state import SearchState

_WEIGHING = 0.2  # of the time left, for finding sample weights


def descent(state: SearchState, clock: Clock) -> SearchState:
    return state.descended(state.latest, clock)


def easier_criterion(state: SearchState, clock: Clock) -> SearchState:
    """A rough descent with a criterion whose duals the real one needs."""
    problem, easier = state.problem, state.criterion.easier()
    assert easier is not None
    start = assess(problem, easier, state.latest.flows, clock)
    rough = replace(problem, settings=replace(problem.settings, tolerance=problem.settings.rough_tolerance))
    last = run_loop(rough, start, clock).best
    return state.moved_to(assess(problem, state.criterion, last.flows, clock, duals=last.duals))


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
