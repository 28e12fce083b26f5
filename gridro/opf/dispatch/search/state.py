"""Where a search stands. Each stage takes one such state, and returns the next."""

from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.evaluation.flows import scenario_flows
from gridro.grid.flows import Point
from gridro.opf.dispatch.assessment import Iterate, assess
from gridro.opf.dispatch.criteria.criterion import Criterion
from gridro.opf.dispatch.loop import run_loop
from gridro.opf.dispatch.problem import DispatchProblem


@dataclass(frozen=True, eq=False)
class SearchState:
    problem: DispatchProblem  # on the working set
    criterion: Criterion
    best: Iterate  # the cheapest safe iterate so far, or else the least violated
    latest: Iterate  # from which the next stage goes on
    termination: Termination  # of the descent that led to `best`, unless a later one ended in doubt

    @staticmethod
    def at(
        problem: DispatchProblem, criterion: Criterion, point: Point, duals: np.ndarray | None, clock: Clock
    ) -> "SearchState":
        first = assess(problem, criterion, scenario_flows(problem.case, point), clock, duals=duals)
        return SearchState(problem, criterion, first, first, Termination.CONVERGED)

    def vector(self, iterate: Iterate) -> np.ndarray:
        return self.problem.decisions.vector(iterate.point.setpoints)

    def trial(self, vector: np.ndarray, clock: Clock, confirm: bool = True) -> Iterate:
        """The iterate of these decisions. Without `confirm` it may pass for safe, and must not be kept."""
        flows = scenario_flows(self.problem.case, self.problem.point(vector, self.best.point))
        return assess(self.problem, self.criterion, flows, clock, confirm=confirm)

    def moved_to(self, iterate: Iterate) -> "SearchState":
        """Go on from this iterate. To become the best it must gain enough, so neutral rules win a tie."""
        is_better = iterate.is_better_than(self.best, self.problem.worthwhile(self.best.cost))
        return replace(self, best=iterate if is_better else self.best, latest=iterate)

    def descended(self, start: Iterate, clock: Clock, free: np.ndarray | None = None) -> "SearchState":
        """Run the loop from `start`, in the `free` decisions or in all, and go on from the best."""
        result = run_loop(self.problem if free is None else replace(self.problem, free=free), start, clock)
        best = result.best if start is self.best else self.moved_to(result.best).best
        if result.termination == Termination.UNDECIDED:
            return replace(self, best=best, latest=result.last, termination=result.termination)
        if best is result.best or result.termination == Termination.SOLVER_FAILED:
            return replace(self, best=best, latest=best, termination=result.termination)
        return replace(self, latest=best)
