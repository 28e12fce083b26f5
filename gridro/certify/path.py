"""An ordered path of candidate setpoints, from very safe to too cheap, made from the fitting part alone.

Three solves are its *anchors*, and straight lines join them. The cheap one keeps the limits in just the asked
share of the samples. The middle one keeps them in the share that the test will ask. The safe one keeps them
in every sample, with room to spare. A poor path costs money or a certificate, but never makes one false.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridro.certify.tightening import tightened
from gridro.clock import Clock
from gridro.evaluation.breaches import breaches
from gridro.evaluation.flows import scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point, solve_base_case
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.stages import Found, Start, search
from gridro.opf.dispatch.settings import SETTINGS
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.opf.model.ties import with_plants_valued
from gridro.opf.outcome import Outcome, stopped_early
from gridro.opf.solve import final_point, safe_outcome

log = logging.getLogger("gridro")

# The room at the safe end, in standard deviations of each margin. The worst of 40 normal samples lies 2.2 of
# them out, and this much more leaves about one sample in 500 beyond.
ROOM = 0.75
# Where the candidates lie on each line. Most of the first breaks next to nothing, so its steps begin long.
# Near the middle anchor, one step moves the rate by about 0.2 percentage points.
STEPS_TO_MIDDLE = np.array([0.35, 0.52, 0.64, 0.73, 0.8, 0.86, 0.91, 0.945, 0.975])
STEPS_TO_CHEAP = np.arange(1, 7) / 7
_NEARLY_THERE = 0.85  # of a line: from here on, what only the safer anchor needs hardly acts
_MIDDLE_TIME = 0.8  # of the time left, so that the safe anchor has some if the middle one takes all
_SPREAD_SAMPLES = 200  # enough to measure how much each margin varies, to a tenth


@dataclass(frozen=True, eq=False)
class CandidatePath:
    case: Case  # on the fitting part
    decisions: Decisions
    anchors: tuple[Point, ...]  # the safest first
    steps: tuple[np.ndarray, ...]  # along the line from each anchor to the next, between 0 and 1
    middle: Outcome  # of the solve that is nearest to where the test is likely to stop
    cut_short: bool = False  # the clock stopped or prevented the solve of an anchor

    def __iter__(self) -> Iterator[Point]:
        """The candidates, each made when it is asked for."""
        yield self.anchors[0]
        for (safer, cheaper), steps in zip(pairwise(self.anchors), self.steps, strict=True):
            start, end = (self.decisions.vector(anchor.setpoints) for anchor in (safer, cheaper))
            latest = self.decisions.vector(self.decisions.setpoints(start))
            for step in steps:
                setpoints = self.decisions.setpoints(self._between(start, end, step))
                if (self.decisions.vector(setpoints) == latest)[self.decisions.chosen].all():
                    continue  # taps move in whole steps
                latest = self.decisions.vector(setpoints)
                point = solve_base_case(self.case, setpoints, cheaper.voltage)
                if point.converged and self._is_fit(point):
                    yield point
            yield cheaper

    def _between(self, start: np.ndarray, end: np.ndarray, step: float) -> np.ndarray:
        """Near the cheaper anchor, a rule that does nothing there is lifted, and not left at 99%."""
        vector, block = (1 - step) * start + step * end, self.decisions.parameters
        if step >= _NEARLY_THERE:
            for rule, run in self.case.controls:
                is_idle = np.isclose(end[block][run], rule.parameters.neutral) & rule.needs_plants
                vector[block][run][is_idle] = end[block][run][is_idle]
        return vector

    def _is_fit(self, point: Point) -> bool:
        """A line between two safe points may break a hard limit, or round a tap to where much is broken."""
        if not (self.case.limits.hard.any() or self.decisions.step.any()):
            return True
        found = breaches(self.case, point)
        return len(found.hard_samples) == 0 and found.most_broken <= self._most_broken

    @cached_property
    def _most_broken(self) -> int:
        return breaches(self.case, self.anchors[-1]).most_broken


def candidate_path(
    case: Case, goal: Goal, cheap: Outcome, tested_k: int | None, engine: Engine, clock: Clock
) -> CandidatePath:
    """Extend one solve towards safety.

    Parameters
    ----------
    case, goal, cheap
        The case on the fitting part, the goal with the cheap anchor's k, and that anchor's outcome.
    tested_k
        The k of the middle anchor. None says that the test is too small for any candidate to pass. There is
        then no use in a path, and the one candidate keeps the limits in every sample if it can.
    engine, clock
        An anchor that is not found in time is left out.

    Returns
    -------
    CandidatePath
    """
    assert cheap.point is not None and cheap.duals is not None
    # The test decides where on the path to stop, so an anchor needs no polish.
    problem = DispatchProblem.of(with_plants_valued(case), engine, SETTINGS.rough)
    path = CandidatePath(case, problem.decisions, (cheap.point,), (), cheap)
    if not problem.decisions.chosen.any():
        return path

    # Where the cheap anchor breaks few enough samples, it is also the optimum at the stricter k.
    start, stricter = Start(cheap.point, cheap.duals), goal.at(goal.samples if tested_k is None else tested_k)
    if stricter.k > goal.k and len(breaches(case, cheap.point).samples) > goal.samples - stricter.k:
        log.info("Fitting a safer candidate, at k = %d of %d", stricter.k, goal.samples)
        found = search(problem, stricter, clock.part(_MIDDLE_TIME), start)
        path = _with_safer_anchor(path, found, STEPS_TO_CHEAP)
        if found.is_safe:
            start, path = found.start, replace(path, middle=safe_outcome(case, found, found.state.best))
    if tested_k is None:
        return replace(path, anchors=path.anchors[:1], steps=())

    log.info("Fitting the safest candidate, with tightened limits")
    tight = problem.on(tightened(problem.case, ROOM * _deviations(case, cheap.point)))
    found = search(tight, replace(goal, method="naive").at(goal.samples), clock, start)
    return _with_safer_anchor(path, found, STEPS_TO_MIDDLE)


def _with_safer_anchor(path: CandidatePath, found: Found, steps: np.ndarray) -> CandidatePath:
    """The closest point will do, if it keeps the hard limits and is no less safe than the last anchor."""
    if stopped_early(found.termination):
        path = replace(path, cut_short=True)
    point = final_point(path.case, path.decisions, found.state.best.point)
    if not point.converged:
        return path
    own, last = breaches(path.case, point), breaches(path.case, path.anchors[0])
    if len(own.hard_samples) or len(own.samples) > len(last.samples) or own.most_broken > last.most_broken:
        return path
    return replace(path, anchors=(point, *path.anchors), steps=(steps, *path.steps))


def _deviations(case: Case, point: Point) -> np.ndarray:
    """(m,) the standard deviation of each margin."""
    rows = np.unique(np.linspace(0, len(case.injections) - 1, _SPREAD_SAMPLES).astype(int))
    flows = scenario_flows(case.on(case.injections.take(rows)), point)
    return np.asarray(flows.margins[:, flows.converged].std(axis=1))
