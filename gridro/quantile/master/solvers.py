"""The two ways to solve a master problem: by its relaxation, or locally by IPOPT.

Each has `solve`, for the lifted vector, the duals and a bound, and `point`, for a checked x or the reason why
there is none. Unless it `proves` its bounds, they may steer the loop but are not reported.
"""

import math
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from gridro.algorithm import Tally
from gridro.clock import Clock
from gridro.conic.solver import check_solver
from gridro.qcqp.local import solve_locally
from gridro.qcqp.problem import FEASIBILITY, QCQP
from gridro.qcqp.recovery import flat_start, recover
from gridro.qcqp.relaxation import Relaxed, relax
from gridro.qcqp.solve import Solution, check_point, recover_solution, starting_points

_NO_LOCAL_POINT = "IPOPT found no point that meets the rows. The SDP master can tell whether there is one."


@dataclass(frozen=True)
class ByRelaxation:
    """The point comes from rank reduction, and from IPOPT only where that is not exact."""

    solver: str | None
    kind: str
    tally: Tally
    proves = True

    def solve(self, problem: QCQP, clock: Clock) -> Relaxed:
        return relax(problem, self.solver, clock, self.kind)

    def point(self, problem: QCQP, relaxed: Relaxed, clock: Clock) -> Solution:
        return recover_solution(problem, relaxed, self.solver, clock, self.tally)


@dataclass
class ByIpopt:
    """Each solve starts from the point of the one before. A local optimum stands in for the bound."""

    tally: Tally
    last: np.ndarray | None = None
    proves = False

    def solve(self, problem: QCQP, clock: Clock) -> Relaxed:
        x = flat_start(problem.pattern) if self.last is None else self.last
        u = np.clip(0.0, problem.aux_lower, problem.aux_upper)
        # A real start on real data would keep IPOPT among real points, so the first one is perturbed too.
        starts = list(starting_points(x))[1 if self.last is None else 0 :]
        for start in starts:
            if clock.expired:
                return Relaxed("time")
            local = solve_locally(problem, start, u, clock)
            self.tally.ipopt_steps += 1
            if local.converged and problem.violation(local.z) <= FEASIBILITY:
                self.last, cost = local.x, problem.cost(local.z)
                return Relaxed("solved", local.z, value=cost, bound=cost, duals=local.duals)
        return Relaxed("time" if clock.expired else "failed")

    def point(self, problem: QCQP, relaxed: Relaxed, clock: Clock) -> Solution:
        if relaxed.status == "failed":
            return Solution("failed", _NO_LOCAL_POINT)
        if relaxed.status != "solved":
            return recover_solution(problem, relaxed, clock=clock)
        return check_point(problem, recover(problem, relaxed.z), problem.aux_values(relaxed.z), -math.inf)


MasterSolver = ByRelaxation | ByIpopt


def master_solver(master: str, solver: str | None, tally: Tally) -> MasterSolver:
    """With "auto", a mesh whose SDP is too large gets a cheaper relaxation. With "sdp" it does not."""
    if master == "ipopt":
        return ByIpopt(tally)
    if master == "sdp" or check_solver(solver) != "CLARABEL":
        import_module("cvxpy")  # now, since loading it could take all of the time for the first safe point
    return ByRelaxation(solver, master, tally)
