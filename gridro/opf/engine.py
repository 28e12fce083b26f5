"""Which solvers do the work of one solve, and how a QCQP is handed to them."""

import math
from dataclasses import dataclass, field

import numpy as np

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.qcqp.local import LocalPoint, solve_locally
from gridro.qcqp.problem import QCQP
from gridro.qcqp.recovery import recover
from gridro.qcqp.relaxation import Relaxed, relax
from gridro.qcqp.solve import check_point


@dataclass(frozen=True, eq=False)
class Engine:
    master: str = "auto"
    separation: str = "tuned"
    solver: str | None = None  # for the relaxations
    seed: int = 0
    patient: bool = False  # a time limit was given, so a hard proof goes on while it gains anything
    tally: Tally = field(default_factory=Tally)

    def solve(self, problem: QCQP, x: np.ndarray, u: np.ndarray, clock: Clock) -> LocalPoint:
        """Solve a QCQP from (x, u). Whether the answer is feasible is for the caller to check.

        The SDP master takes its point from the relaxation by rank reduction, wherever that is exact.
        """
        if self.master == "sdp" and (recovered := self._by_rank_reduction(problem, clock)):
            self.tally.sdp_steps += 1
            return recovered
        return self.solve_locally(problem, x, u, clock)

    def solve_locally(self, problem: QCQP, x: np.ndarray, u: np.ndarray, clock: Clock) -> LocalPoint:
        self.tally.ipopt_steps += 1
        return solve_locally(problem, x, u, clock)

    def relax(self, problem: QCQP, clock: Clock, worth: float = math.inf) -> Relaxed:
        """The relaxation for a bound, in at most the seconds that it is `worth`.

        The SDP master asks for the SDP whatever it costs. If that does not end in time, the SOC stands in.
        """
        if self.master != "sdp":
            return relax(problem, self.solver, clock.part(1.0, worth))
        relaxed = relax(problem, self.solver, clock.part(0.8), kind="sdp")
        if relaxed.status in ("time", "failed") and not clock.expired:
            return relax(problem, self.solver, clock, kind="soc")
        return relaxed

    def _by_rank_reduction(self, problem: QCQP, clock: Clock) -> LocalPoint | None:
        relaxed = relax(problem, self.solver, clock.part(0.5), kind="sdp")
        if relaxed.status != "solved":
            return None
        x = recover(problem, relaxed.z)
        u = np.clip(problem.aux_values(relaxed.z), problem.aux_lower, problem.aux_upper)
        # A step needs no proved bound: the point only has to be feasible at the relaxation's cost.
        if not check_point(problem, x, u, relaxed.value).exact:
            return None
        return LocalPoint(x, u, problem.lift(x, u), relaxed.duals)
