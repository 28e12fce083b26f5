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
from typing import NamedTuple

import numpy as np

from gridro.algorithm import Termination
from gridro.certify.tightening import tightened
from gridro.clock import Clock
from gridro.evaluation.breaches import Breaches, breaches, samples_at_once
from gridro.evaluation.flows import ScenarioFlows, scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import Point, solve_base_case
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.loop import LoopResult
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.security import refine
from gridro.opf.dispatch.settings import SETTINGS
from gridro.opf.engine import Engine
from gridro.opf.goal import Goal
from gridro.opf.model.ties import shared_evenly, with_plants_valued
from gridro.opf.outcome import Outcome, stopped_early
from gridro.opf.solve import safe_outcome

log = logging.getLogger("gridro")

# The room at the safe end, in standard deviations of each margin. The worst of 40 normal samples lies 2.2 of
# them out, and this much more leaves about one sample in 500 beyond.
ROOM = 0.75
# Where the candidates lie on each line. Most of the first breaks next to nothing, so its steps begin long.
# Near the middle anchor, one step moves the rate by about 0.2 percentage points.
STEPS_TO_MIDDLE = np.array([0.35, 0.52, 0.64, 0.73, 0.8, 0.86, 0.91, 0.945, 0.975])
STEPS_TO_CHEAP = np.arange(1, 7) / 7
_NEARLY_THERE = 0.85  # of a line: from here on, what only the safer anchor needs hardly acts
_MIDDLE_TIME = 0.4  # of the time for two anchors, since it is the safe one that earns a certificate
# The test decides where on the path to stop, so an anchor needs no polish. A few long steps mostly reach it.
# Where the problem is far from linear they miss, and short ones follow.
_SHORT_STEPS = replace(SETTINGS, tolerance=10 * SETTINGS.tolerance, most_rounds=30, costly_sums=np.inf)
_TO_MIDDLE, _TO_SAFE = (
    replace(
        _SHORT_STEPS, trust_region=replace(SETTINGS.trust_region, polishing_radius=radius), most_rounds=rounds
    )
    for radius, rounds in ((0.06, 6), (0.25, 3))
)


class _Anchor(NamedTuple):
    point: Point
    breaches: Breaches  # in the fitting part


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
            for rule, run in self.case.controls.plant_rules:
                is_idle = np.isclose(end[block][run], rule.parameters.neutral)
                vector[block][run][is_idle] = end[block][run][is_idle]
        return vector

    def _is_fit(self, point: Point) -> bool:
        """A line between two safe points may break a hard limit, or round a tap to where much is broken."""
        if not (self.case.limits.hard.any() or self.decisions.integer.any()):
            return True
        found = breaches(self.case, point)
        return found.hard == 0 and _worst(found) <= self._most_broken

    @cached_property
    def _most_broken(self) -> int:
        return _worst(breaches(self.case, self.anchors[-1]))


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
    assert cheap.point is not None
    problem = DispatchProblem.of(with_plants_valued(case), engine, _TO_MIDDLE)
    if problem.has_exact_model:  # one step of the QCQP comes near enough
        problem = replace(problem, settings=replace(_TO_MIDDLE, most_rounds=2))
    anchors, middle = [cheap.point], cheap
    steps: list[np.ndarray] = []
    flows = scenario_flows(_few_samples(case), cheap.point)
    start = _iterate_at(problem, goal, cheap, flows, clock)
    if start is None or not problem.decisions.chosen.any():
        return CandidatePath(case, problem.decisions, tuple(anchors), (), middle)

    # Where the cheap anchor breaks nothing, it is the optimum at every k.
    room, broken = ROOM * flows.margins[:, flows.converged].std(axis=1), breaches(case, cheap.point)
    cut_short = clock.expired
    stricter = goal.at(goal.samples if tested_k is None else tested_k)
    if len(broken.samples) > goal.samples - stricter.k and stricter.k > goal.k and not clock.expired:
        log.info("Fitting a safer candidate, at k = %d of %d", stricter.k, goal.samples)
        fewer = len(broken.samples) - 1
        anchor, result = _fit_anchor(case, problem, stricter, start, broken, fewer, clock.part(_MIDDLE_TIME))
        cut_short = stopped_early(result.termination) is not None
        if result.best is not None:
            start, middle = result.best, safe_outcome(case, stricter, result)
        if anchor is not None:
            anchors.insert(0, anchor.point)
            steps.insert(0, STEPS_TO_CHEAP)
            broken = anchor.breaches
    if tested_k is None:
        return CandidatePath(case, problem.decisions, (anchors[0],), (), middle, cut_short)

    if not clock.expired:
        log.info("Fitting the safest candidate, with tightened limits")
        strictest = replace(goal, method="naive").at(goal.samples)
        tight = DispatchProblem.of(tightened(problem.case, room), engine, _TO_SAFE)
        if anchor := _fit_anchor(case, tight, strictest, start, broken, 0, clock)[0]:
            anchors.insert(0, anchor.point)
            steps.insert(0, STEPS_TO_MIDDLE)
    return CandidatePath(
        case, problem.decisions, tuple(anchors), tuple(steps), middle, cut_short or clock.expired
    )


def _fit_anchor(
    case: Case,
    problem: DispatchProblem,
    goal: Goal,
    start: Iterate,
    cheaper: Breaches,
    most_broken: int,
    clock: Clock,
) -> tuple[_Anchor | None, LoopResult]:
    """Solve by long steps, and again by short ones if more than `most_broken` samples still break a limit.

    Where the goal cannot be met, the point that came closest will do.
    """
    anchor = None
    for settings in (problem.settings, _SHORT_STEPS):
        result = refine(replace(problem, settings=settings), goal, start, clock)
        if found := _anchor(case, problem.decisions, result.best or result.last, cheaper):
            anchor, cheaper = found, found.breaches
        is_enough = anchor is not None and (result.best is not None or len(cheaper.samples) <= most_broken)
        if is_enough or result.termination == Termination.INFEASIBLE or clock.expired:
            break
    return anchor, result


def _iterate_at(
    problem: DispatchProblem, goal: Goal, outcome: Outcome, flows: ScenarioFlows, clock: Clock
) -> Iterate | None:
    """An outcome as a start for `refine`, which needs its duals, its deviations and the outages that bind."""
    count = len(problem.case.limits)
    duals = np.zeros(count) if outcome.duals is None else outcome.duals
    criterion = replace(goal, method="naive").thinned(flows.margins.shape[1]).criterion
    assessment = assess(problem, criterion, flows, duals, np.zeros((0, count)), clock, confirm=False)
    if assessment is None:
        return None
    breaks = flows.margins < -TOLERANCE
    states = zip(flows.states, problem.case, strict=True)
    binding = [
        each
        for each, (operating, run) in states
        if not operating.label or breaks[run].any() or duals[run].any()
    ]
    return Iterate(replace(flows, states=tuple(binding)), assessment, flows.point.cost, duals)


def _few_samples(case: Case) -> Case:
    """Enough of them to measure how much each margin varies."""
    count, enough = len(case.injections), min(SETTINGS.cuts.deviation_samples, samples_at_once(case))
    if count <= enough:
        return case
    return case.on(case.injections.take(np.linspace(0, count - 1, enough).astype(int)))


def _anchor(case: Case, decisions: Decisions, found: Iterate | None, cheaper: Breaches) -> _Anchor | None:
    """The iterate's point, if it keeps the hard limits and is no less safe than the cheaper anchor."""
    if found is None:
        return None
    point = solve_base_case(case, shared_evenly(case, decisions, found.point.setpoints), found.point.voltage)
    if not point.converged:
        return None
    own = breaches(case, point)
    is_safer = len(own.samples) <= len(cheaper.samples) and _worst(own) <= _worst(cheaper)
    return _Anchor(point, own) if own.hard == 0 and is_safer else None


def _worst(found: Breaches) -> int:
    """How many samples break the most broken limit."""
    return int(found.by_limit().max(initial=0))
