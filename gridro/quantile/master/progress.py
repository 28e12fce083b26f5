"""The best safe point and the best bound so far, so that a solve can stop at any moment."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Tally, Termination
from gridro.clock import Clock
from gridro.qcqp.problem import FEASIBILITY, GAP, QCQP
from gridro.qcqp.relaxation import Relaxed
from gridro.qcqp.solve import Solution
from gridro.quantile.master.solvers import MasterSolver
from gridro.quantile.model import CutPool, SampledModel
from gridro.quantile.separation.budget import Budget

log = logging.getLogger("gridro")

_SOLVE_SHARE = 0.8  # of the time left. The rest is for recovering the point.
_TERMINATIONS = {
    "infeasible": Termination.INFEASIBLE,
    "unbounded": Termination.UNBOUNDED,
    "time": Termination.TIME_LIMIT,
    "failed": Termination.SOLVER_FAILED,
}


@dataclass
class SolveProgress:
    """The state of one solve, which every stage improves."""

    model: SampledModel
    cuts: CutPool
    master: MasterSolver
    separation: str  # the method of `separate`
    tally: Tally
    cost_unit: float  # for the log
    best: Solution | None = None
    bound: float = -math.inf
    failure: Solution | None = None  # why a relaxation of the whole problem has no point
    termination: Termination = Termination.CONVERGED

    @property
    def cost(self) -> float:
        return math.inf if self.best is None or self.best.objective is None else self.best.objective

    @property
    def gap(self) -> float:
        return math.inf if self.best is None else self.model.problem.gap(self.cost, self.bound)

    @property
    def settled(self) -> bool:
        """The gap is closed, or it is proved that no point exists."""
        return self.gap <= GAP or (self.failure is not None and self.failure.status == "infeasible")

    def budget(self, clock: Clock, work: float = math.inf) -> Budget:
        return Budget(clock, work, self.tally)

    def add_cuts(self, weights: np.ndarray) -> None:
        self.cuts = self.cuts.joined(self.model, weights)
        self.tally.cuts += len(weights)

    def fail(self, problem: QCQP, relaxed: Relaxed, clock: Clock) -> None:
        """Record why a master problem, which every safe point would meet, was not solved."""
        self.failure = self.master.point(problem, relaxed, clock)
        self.termination = _TERMINATIONS[relaxed.status]

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def accept(self, solution: Solution) -> None:
        """Keep a point that is known to meet the condition, if it is the cheapest."""
        if solution.z is None or solution.u is None or solution.objective is None:
            return
        if solution.objective < self.cost:
            problem = self.model.problem  # a master problem has more variables
            self.best = replace(solution, z=solution.z[: problem.width], u=solution.u[: problem.aux_count])
            log.info(
                "Safe point at cost %.6g, bound %.6g", self.cost * self.cost_unit, self.bound * self.cost_unit
            )

    def reaches(self, solution: Solution, safe: np.ndarray) -> bool:
        """Whether the point lies above thresholds (m,) that meet the condition, and so meets it too."""
        if solution.z is None:
            return False
        model = self.model
        return bool((model.forms @ solution.z[: model.problem.width] >= safe - FEASIBILITY).all())

    def try_thresholds(self, safe: np.ndarray, clock: Clock, room: float = 0.0) -> Relaxed:
        """Find the cheapest point above thresholds (m,) that meet the condition.

        Thresholds read off another point may pin a row from both sides. They need some `room`, within
        the tolerance.
        """
        model = self.model
        problem = model.above(safe - room)
        relaxed = self.master.solve(problem, clock.part(_SOLVE_SHARE))
        if relaxed.status == "solved":
            # The same multipliers bound the naive problem, which differs only in its right-hand side.
            self.raise_bound(relaxed.bound - model.duals(relaxed) @ (safe - room - model.quantiles))
            if relaxed.value < self.cost:
                solution = self.master.point(problem, relaxed, clock)
                if self.reaches(solution, safe):
                    self.accept(solution)
        return relaxed
