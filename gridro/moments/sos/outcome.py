"""What is known about a polynomial DRO problem: while it is solved in a frame, and in the caller's terms."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridro.moments.distribution import Distribution, tidy
from gridro.moments.sos.candidates import Candidate, WorstCases
from gridro.moments.sos.frames import Framed
from gridro.moments.sos.relaxations import DroRelaxed
from gridro.moments.sos.tolerance import Yardstick

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "failed"]
_UNSOLVED = DroRelaxed("failed")


@dataclass(frozen=True, eq=False)
class MomentSolution:
    """`x` has passed every constraint if `status` is "feasible", and meets `lower_bound` if "optimal"."""

    status: Status
    message: str
    objective: float | None
    lower_bound: float | None
    x: np.ndarray | None
    order: int  # k, the last relaxation order
    worst_cases: tuple[Distribution | None, ...] = ()  # for a random objective, then for each expectation

    @property
    def worst_case(self) -> Distribution | None:
        """The first of `worst_cases`, or None where no distribution was found."""
        return self.worst_cases[0] if self.worst_cases else None


@dataclass(frozen=True, eq=False)
class DroOutcome:
    """What is known so far, in the scaled problem."""

    yardstick: Yardstick
    order: int
    relaxed: DroRelaxed = _UNSOLVED  # the last relaxation that was solved
    measures: WorstCases | None = None  # the distributions of its y*, if it has them
    verdict: Status = "failed"  # stands while there is no `best`
    bound: float = -math.inf
    best: Candidate | None = None  # feasible
    worst_cases: WorstCases = ()  # at `best`

    @property
    def closed(self) -> bool:
        """Whether nothing is left to prove."""
        if self.best is None:
            return self.verdict != "failed"
        return abs(self.best.cost - self.bound) <= self.yardstick.gap(self.best.cost)

    def bounded(self, bound: float, measures: WorstCases | None) -> "DroOutcome":
        """With a lower bound that these distributions prove."""
        return replace(self, bound=max(self.bound, bound), measures=measures)

    def improved(self, candidate: Candidate | None, worst_cases: WorstCases = ()) -> "DroOutcome":
        """With this candidate, if it is feasible and the cheapest so far."""
        if candidate is None or not candidate.feasible or (self.best and self.best.cost <= candidate.cost):
            return self
        outcome = replace(self, best=candidate, worst_cases=worst_cases)
        # By complementarity, y* is a worst case only at a decision that meets the bound.
        return outcome if outcome.closed else replace(outcome, worst_cases=())


def report(outcome: DroOutcome, framed: Framed, timed_out: bool) -> MomentSolution:
    """The outcome in the caller's units."""
    bound = framed.cost(outcome.bound) if math.isfinite(outcome.bound) else None
    if timed_out:
        reason = "The time ran out."
    elif bound is None:
        reason = f"No relaxation up to order {outcome.order} gave a bound that passed its checks."
        reason += " Bound the decisions, or raise max_order."
    else:
        reason = "A gap to the lower bound remains."
    if outcome.best is None:
        message = {
            "infeasible": "No decision meets the constraints and the expectations for every distribution.",
            "unbounded": "The objective has no lower bound. Bound the decisions.",
        }.get(outcome.verdict, f"No feasible decision was found. {reason}")
        return MomentSolution(outcome.verdict, message, None, bound, None, outcome.order)
    cost, x = framed.cost(outcome.best.cost), framed.decisions.outward(outcome.best.x)
    return MomentSolution(
        "optimal" if outcome.closed else "feasible",
        "The decision meets the lower bound." if outcome.closed else f"Optimality is not proved. {reason}",
        cost,
        None if bound is None else min(bound, cost),
        x[:-1] if framed.problem.minmax else x,
        outcome.order,
        tuple(
            case and tidy(framed.randoms.outward(case.atoms), case.weights) for case in outcome.worst_cases
        ),
    )
