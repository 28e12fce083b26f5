"""Why there is no dispatch: the limits in the way, what can be reached, and whether that is proved."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.documents import DiagnosisFacts, Obstacle
from gridro.errors import some
from gridro.evaluation.breaches import Breaches, breaches
from gridro.evaluation.certificate import percent_down
from gridro.evaluation.flows import ScenarioFlows, base_margins, scenario_flows
from gridro.grid.case import Case
from gridro.grid.flows import base_state, point_of
from gridro.grid.limits.limit import TOLERANCE
from gridro.grid.limits.table import Limits
from gridro.grid.network.outages import in_words
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.loop import run_loop
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.search.stages import Found
from gridro.opf.dispatch.verification import verify
from gridro.opf.engine import Engine
from gridro.opf.explain.proof import proves_infeasible
from gridro.opf.goal import Goal
from gridro.opf.model.formulation import Formulation, base_case_is_exact, fixed_voltage_nodes
from gridro.opf.nominal.optimum import least_violation, own_point
from gridro.opf.outcome import Outcome, stopped_early
from gridro.qcqp.relaxation import Relaxed

log = logging.getLogger("gridro")

_LISTED = 20
_UNPROVED = "No such setpoints were found, but it is not proved that none exist."
_SEARCH_SECONDS, _PROOF_SECONDS = 10.0, 10.0  # a diagnosis should not take longer than a solve would
_RELIABILITY_STEPS = 500  # the highest reliability is found to one part in so many


@dataclass(frozen=True, eq=False)
class Diagnosis:
    proved: bool
    obstacles: list[Obstacle]  # the limits in the way, the worst first
    highest: Goal | None = None  # that some setpoints are shown to meet
    # The share of the samples in which the closest setpoints met the criterion.
    best_rate: float | None = None
    outages: list[str] = field(default_factory=list)  # that are in the way

    def outcome(self, reason: str, termination: Termination, status: str = "infeasible") -> Outcome:
        if self.outages:
            named = some(map(in_words, self.outages), 4)
            reason += (
                f" In the way {'is the outage' if len(self.outages) == 1 else 'are the outages'} of {named}."
            )
        if self.obstacles:
            texts = (
                f"{o['limit']} reaches {o['value']:.5g} {o['unit']} against {o['bound']:g}"
                for o in self.obstacles
            )
            reason += f" At best, {some(texts, 2)}."
        highest = self.highest
        if highest is not None:
            k = f" (k = {highest.k})" if highest.counts_samples else ""
            reason += f" The highest reliability reached is {np.floor(1e3 * highest.reliability) / 1e3:g}{k}."
        elif self.best_rate is not None:
            reason += f" The best rate reached is {percent_down(self.best_rate)} of the samples."
        document: DiagnosisFacts = {
            "proved": self.proved,
            "limits": self.obstacles,
            "outages": self.outages,
            "highest_k": highest.k if highest is not None and highest.counts_samples else None,
            "highest_reliability": None if highest is None else highest.reliability,
            "best_rate": self.best_rate,
        }
        return Outcome(status, reason, termination, diagnosis=document)


def fixed_voltage_clash(case: Case, decisions: Decisions) -> Outcome | None:
    """A voltage that a unit holds outside its own bus's limits, which no dispatch can mend."""
    if case.grid.phases is not None:  # a source then holds no phase's voltage by itself
        return None
    units, limits = case.grid.units, case.intact.limits
    fixed = (
        units.regulates
        & np.isin(units.node, fixed_voltage_nodes(decisions))
        & (case.injections.vm_column < 0)
    )
    if case.operation.enforce_q_limits:
        fixed &= units.slack
    voltage = np.full(len(case.grid.nodes), np.nan + 0j)
    voltage[units.node[fixed]] = decisions.vm[fixed]
    margins, solved = np.zeros(len(limits)), base_state(case, point_of(case, case.own_setpoints(), voltage))
    for part, run in limits:
        if part.kind == "voltage":
            margins[run] = np.nan_to_num(part.margins(solved)[:, 0])
    if not (obstacles := _obstacles(limits, margins)):
        return None
    forms = limits.forms(case.grid)
    broken = forms.take(np.flatnonzero(margins[forms.limit] < -TOLERANCE))
    holders = np.flatnonzero(fixed & np.isin(units.node, broken.node))
    reason = (
        f"The voltage setpoint of {some(map(units.label, holders))} is fixed outside its bus's limits. "
        "Change either, or make the unit controllable."
    )
    return Diagnosis(True, obstacles).outcome(reason, Termination.INFEASIBLE)


def diagnose_base_case(model: Formulation, relaxed: Relaxed, engine: Engine, clock: Clock) -> Outcome:
    """Explain a base case that cannot keep its limits. `relaxed` is its relaxation."""
    case = model.case
    if clock.expired:
        own, termination = own_point(model), Termination.of_expired(clock)
        obstacles = _obstacles(case.limits, base_margins(case, own)) if own.converged else []
        return Diagnosis(False, obstacles).outcome(_no_time(termination), termination, "failed")
    log.info("Looking for the limits in the way")
    proved = relaxed.status == "infeasible" and base_case_is_exact(case, model.decisions)
    verdict = _verdict(proved)
    point = least_violation(model, engine, clock)
    if point is None:
        loads = "mean loads" if case.injections.values.size else "loads"
        reason = f"No power flow was found even with no limits, so the {loads} may be too large."
        return Diagnosis(proved, []).outcome(f"{verdict} {reason}", Termination.INFEASIBLE)
    if obstacles := _obstacles(case.limits, base_margins(case, point)):
        return Diagnosis(proved, obstacles).outcome(verdict, Termination.INFEASIBLE)
    message = "IPOPT did not reach an optimum from any start, though the limits can be kept."
    return Outcome("failed", message, Termination.SOLVER_FAILED)


def diagnose(found: Found, clock: Clock) -> Outcome:
    """Explain a goal that a search missed, from the point that came closest."""
    working, goal, termination = found.working, found.working.goal, found.termination
    problem, closest = _closest(found, clock)
    flows, obstacles = closest.flows, _obstacles_in_samples(problem.case, closest)
    diagnosis = Diagnosis(False, obstacles, outages=_outages_in_the_way(flows, obstacles))
    if stopped_early(termination):
        if goal.samples > 1 and problem.case.outages == working.whole.case.outages:
            breaches = Breaches.of(flows.margins, problem.case.limits.hard, flows.converged)
            diagnosis = replace(diagnosis, best_rate=_samples_met(goal, breaches) / goal.samples)
        return diagnosis.outcome(_no_time(termination), termination, "failed")

    log.info("Looking for a proof, and for the highest reliability that can be reached")
    if (problem.decisions.chosen | problem.decisions.assumed).any():
        proved = found.is_ruled_out or _proves(problem, goal, closest, clock)
        proof = (
            "The relaxation proves it, sample by sample." if goal.samples > 1 else "The relaxation proves it."
        )
    elif problem.case.operation.controls:
        proved, proof = bool(obstacles), "These rules leave nothing to decide."
    else:
        proved, proof = bool(obstacles), "Nothing in this network can be controlled."
    diagnosis = replace(diagnosis, proved=proved)
    if goal.samples > 1:
        highest, met = _highest(working.whole.case, problem, goal, flows, clock.part(0.5, _SEARCH_SECONDS))
        diagnosis = replace(diagnosis, highest=highest, best_rate=None if met is None else met / goal.samples)

    promise, status = goal.criterion.promise() if goal.samples > 1 else "every limit holds", "infeasible"
    if proved:
        reason = f"There are no setpoints with which {promise}. {proof}"
    elif termination == Termination.SOLVER_FAILED:
        reason, status = f"A solver failed before setpoints were found with which {promise}.", "failed"
    else:
        reason = f"The goal was that {promise}. {_UNPROVED}"
    return diagnosis.outcome(reason + _not_converged(flows), termination, status)


def is_ruled_out(found: Found, clock: Clock) -> bool:
    """Whether it is proved that no setpoints meet the goal that this search has missed so far."""
    log.info("Looking for a proof that there are no safe setpoints")
    problem, closest = _closest(found, clock)
    return _proves(problem, found.working.goal, closest, clock)


def _closest(found: Found, clock: Clock) -> tuple[DispatchProblem, Iterate]:
    """The problem on all samples and the outages of the working set, and the best point in that."""
    working, best = found.working, found.state.best
    problem = working.whole.on(working.whole.case.with_outages(working.outages))
    flows = best.flows if working.samples.all() else scenario_flows(problem.case, best.point)
    return problem, assess(problem, working.goal.criterion, flows, clock, confirm=False)


def _proves(problem: DispatchProblem, goal: Goal, closest: Iterate, clock: Clock) -> bool:
    return proves_infeasible(problem, goal, closest, clock.part(0.4, _PROOF_SECONDS))


def _outages_in_the_way(flows: ScenarioFlows, obstacles: list[Obstacle]) -> list[str]:
    """Those that leave no power flow, or that break a limit which does not also break with no outage."""

    def place(obstacle: Obstacle) -> tuple[object, ...]:
        return obstacle["element"], obstacle["index"], obstacle["quantity"]

    intact = {place(obstacle) for obstacle in obstacles if "outage" not in obstacle}
    breaking = [obstacle["outage"] for obstacle in obstacles if place(obstacle) not in intact]
    solved = flows.states[0].states.converged
    collapsing = [each.operating.label for each in flows.states if (solved & ~each.states.converged).any()]
    return list(dict.fromkeys([*collapsing, *breaking]))


def _not_converged(flows: ScenarioFlows) -> str:
    if flows.converged.all():
        return ""
    if len(flows.converged) == 1:
        return " The power flow does not converge."
    return f" The power flow does not converge in {np.count_nonzero(~flows.converged)} samples."


def _verdict(proved: bool) -> str:
    if proved:
        return "No setpoints keep every limit: the relaxation proves it."
    return "No setpoints were found that keep every limit, but it is not proved that none exist."


def _no_time(termination: Termination) -> str:
    advice = " Raise the time limit." if termination == Termination.TIME_LIMIT else ""
    return f"{stopped_early(termination)} before safe setpoints were found.{advice}"


def _samples_met(goal: Goal, found: Breaches) -> int:
    """In how many samples the limits hold: all at once if the goal asks for that, or else the worst one."""
    if goal.criterion.at_once:
        return goal.samples - len(np.union1d(found.samples, found.hard_samples))
    return goal.samples - max(found.most_broken, len(found.hard_samples))


def _broken(limits: Limits, margins: np.ndarray) -> np.ndarray:
    """The limits that these margins break, the worst first."""
    worst = np.argsort(margins / limits.scale, kind="stable")[:_LISTED]
    return worst[margins[worst] < -TOLERANCE]


def _obstacles(limits: Limits, margins: np.ndarray) -> list[Obstacle]:
    values, obstacles = limits.values(margins), []
    for limit in _broken(limits, margins):
        facts, value = limits.describe(limit), float(values[limit])
        obstacles.append(Obstacle(**facts, value=value, excess=abs(value - facts["bound"])))
    return obstacles


def _obstacles_in_samples(case: Case, closest: Iterate) -> list[Obstacle]:
    """Each with its value at the edge of what the goal covers, among the samples that converged."""
    if len(closest.assessment.kept) == 0:
        return []
    quantiles = closest.assessment.quantiles
    obstacles = _obstacles(case.limits, quantiles)
    if len(case.injections) > 1:
        for obstacle, limit in zip(obstacles, _broken(case.limits, quantiles), strict=True):
            obstacle["rate"] = float(np.mean(closest.flows.margins[limit] >= -TOLERANCE))
    return obstacles


def _highest(
    whole: Case, problem: DispatchProblem, goal: Goal, flows: ScenarioFlows, clock: Clock
) -> tuple[Goal | None, int | None]:
    """Bisect on k for the most that some setpoints reach. Returns the most samples that were met, too.

    The problem may have only some of the outages. What it reaches counts as far as it holds in the `whole`.
    """
    reached, missed, points = 0, goal.k, [flows.point]
    trial = _samples_met(goal, Breaches.of(flows.margins, problem.case.limits.hard, flows.converged))
    if trial == 0 and problem.case.outages:  # its rounds are costly, and would hardly reach a single sample
        return None, 0
    precision = max(goal.samples // _RELIABILITY_STEPS, 1) if problem.free.any() else 1
    while missed - reached > precision and not clock.expired:
        if not reached < trial < missed:
            trial = (reached + missed) // 2
        start = assess(problem, goal.at(trial).criterion, flows, clock)
        best = run_loop(problem, start, clock.part(0.5), until_safe=True).best
        if best.is_safe:
            reached, flows = trial, best.flows
        else:
            missed = trial
    found = [breaches(whole, point) for point in dict.fromkeys([*points, flows.point])]
    met = max(_samples_met(goal, each) for each in found)
    is_partial = reached > 0 and len(problem.case.outages) < len(whole.outages)
    if (
        is_partial
        and not verify(whole, goal.at(reached), flows.point, found[-1], problem.engine, clock).holds
    ):
        is_counted = goal.counts_samples and len(found[-1].hard_samples) == 0
        reached = goal.samples - len(found[-1].samples) if is_counted else 0
    return goal.at(reached) if reached else None, met
