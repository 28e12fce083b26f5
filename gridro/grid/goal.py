"""What a solve is asked for, and what it comes back with."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridro.grid.case import Point
from gridro.grid.conditions import Joint, Moment, Naive, Robust
from gridro.qcqp.problem import QCQP
from gridro.qcqp.relaxation import Relaxed
from gridro.qcqp.solve import Solution
from gridro.quantile.guarantee import reliability_of

METHODS = ("dro", "naive", "joint", "moment", "nominal")


@dataclass(frozen=True)
class Goal:
    """For the moment method, `k` is only the reliability counted in samples."""

    method: str
    k: int
    samples: int  # S
    reliability: float
    confidence: float
    order: int = 2
    seed: int = 0
    patient: bool = False  # a time limit was given, so a hard proof may use all of it

    @property
    def condition(self) -> Naive:
        if self.method == "moment":
            return Moment(self.samples, self.reliability, self.confidence, self.order)
        if self.method == "dro":
            return Robust(self.k, self.seed)
        return Joint(self.k) if self.method == "joint" else Naive(self.k)

    def promise(self, limit: str = "limit", limits: str = "limits") -> str:
        """What holds when the goal is met."""
        if self.method == "moment":
            return f"each {limit}'s worst-case CVaR at {self.reliability:.4g} is safe"
        subject = {
            "dro": f"each {limit}, and every weighted sum of {limits}, holds",
            "naive": f"each {limit} holds",
            "joint": f"all {limits} hold at once",
        }[self.method]
        return f"{subject} in at least {self.k} of {self.samples} samples"

    def at(self, k: int) -> "Goal":
        """The same goal at another k."""
        if self.method == "moment":
            return replace(self, k=k, reliability=(k - 0.5) / self.samples)
        return replace(self, k=k, reliability=reliability_of(k, self.samples, self.confidence))

    def thinned(self, samples: int) -> "Goal":
        """The same share of fewer samples."""
        return replace(self, k=math.ceil(self.k * samples / self.samples), samples=samples)


@dataclass(frozen=True)
class Relaxation:
    """How the relaxation of the last QCQP fared. None is unknown."""

    exact: bool | None = None  # a checked point of that QCQP meets the bound
    bound: float | None = None
    gap: float | None = None
    kind: str | None = None  # "sdp", or "soc" where a mesh got the cheaper one


@dataclass(frozen=True, eq=False)
class Examined:
    """The last QCQP, its relaxation, and its best point judged against that relaxation's bound."""

    problem: QCQP
    relaxed: Relaxed
    solution: Solution

    @property
    def summary(self) -> Relaxation:
        if self.solution.bound is None:
            return Relaxation()
        return Relaxation(self.solution.exact, self.solution.bound, self.solution.gap, self.relaxed.kind)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point is given only if it was checked against the goal."""

    status: str  # "optimal", "feasible", "infeasible" or "failed"
    message: str
    point: Point | None = None
    lower_bound: float | None = None  # on the whole problem
    relaxation: Relaxation = Relaxation()
    binding: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # limits, in order of note
    diagnosis: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
    examined: Examined | None = None  # in the dispatch model
