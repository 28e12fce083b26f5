"""Step control by proximal damping and constraint tightening, for where the QCQP gives the cost exactly.

Every step is taken. Two things adapt to how it fared in the samples:

- The *proximal weight* shortens the steps. It grows when a step ended far short of the limits.
- The *tightening* makes each row ask for a little more than zero, in deviations. Other samples or weightings
  take over on the way, so a step that aims at the limit ends just beyond it. The tightening grows while steps
  end a little short, and decays when they pass.
"""

import math
from dataclasses import dataclass, replace

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.settings import DampingSettings
from gridro.opf.dispatch.steps.cuts import Cuts, select_cuts
from gridro.opf.dispatch.steps.linearisation import linearise_cuts
from gridro.opf.dispatch.steps.qcqp_master import QCQPMaster, build_master
from gridro.opf.dispatch.steps.step import Step, step_to
from gridro.opf.model.elastic import Move, solve_elastic


@dataclass(frozen=True)
class Damping:
    settings: DampingSettings
    weight: float  # of the proximal term
    tightening: float
    floor: float  # a step has failed with less tightening, after one had passed
    ceiling: float = math.inf  # more tightening has left no room
    shortfall: float = math.inf  # of the last step, if it failed

    @staticmethod
    def first(settings: DampingSettings) -> "Damping":
        return Damping(settings, settings.first_weight, settings.least_tightening, settings.least_tightening)

    def after_pass(self) -> "Damping":
        return Damping(self.settings, self.weight, max(self.tightening / 3, self.floor), self.floor)

    def after_miss(self, shortfall: float, has_safe_point: bool, urgent: bool) -> "Damping":
        """The step ended so many deviations short of the limits."""
        settings, tightening = self.settings, self.tightening
        is_close, is_slow = shortfall < settings.too_long, shortfall > self.shortfall / 2
        missed_twice = has_safe_point and math.isfinite(self.shortfall)
        if is_close or is_slow or has_safe_point:
            tightening *= 2
        if urgent:
            tightening = max(tightening, shortfall)
        elif is_slow or missed_twice:
            tightening = max(tightening, min(shortfall / 2, settings.too_long))
        most = settings.most_tightening_when_urgent if urgent else settings.most_tightening
        tightening = min(tightening, most, self.ceiling)
        learned = self.shorter(3) if (is_slow or has_safe_point) and not is_close else self
        floor = tightening if has_safe_point else self.floor
        return replace(learned, tightening=tightening, floor=floor, shortfall=shortfall)

    def shorter(self, factor: float) -> "Damping":
        return replace(self, weight=factor * self.weight)

    def looser(self) -> "Damping":
        tightening = max(self.tightening / 4, self.settings.least_tightening)
        return replace(self, tightening=tightening, floor=tightening)

    def without_room(self) -> "Damping":
        return replace(
            Damping.first(self.settings), weight=self.weight, ceiling=self.settings.tightening_without_room
        )

    @property
    def spare_tightening(self) -> float:
        """What `looser` could still give back."""
        return max(self.tightening - 2 * self.settings.least_tightening, 0.0)


class DampedSteps:
    def __init__(self, problem: DispatchProblem, clock: Clock) -> None:
        self.problem, self.settings = problem, problem.settings.damping
        self.damping = Damping.first(self.settings)
        self.pool = self._no_cuts = Cuts.none(len(problem.case.limits), len(problem.case.injections))
        self.violation = 0.0  # by which the limits had to give in the last step
        self.misses_left = self.settings.misses_when_large if problem.is_large else self.settings.misses
        self.steps, self.half_time = 0, clock.left / 2

    def next_step(self, latest: Iterate, best: Iterate | None, clock: Clock) -> Step | Termination:
        if best is not None and not latest.is_safe:
            self.misses_left -= 1
            if self.misses_left == 0:
                return Termination.STALLED
        self._learn(latest, best, clock)
        target = math.inf if best is None else best.cost - self.problem.worthwhile(latest.cost)
        selection = select_cuts(self.problem, latest, self.pool)
        rows = linearise_cuts(self.problem, latest.flows, selection.cuts)
        master = build_master(
            self.problem.model, latest, rows, rows.gradient(self.problem, 1.0), selection.far
        )
        move = self._solve(master, latest, target, clock)

        gains = move is not None and move.violation == 0 and move.point.cost <= target
        if not gains and best is not None and latest.assessment.shortfall > self.settings.too_long:
            # An iterate that far from the limits is no guide to the best cost. Take a shorter step instead.
            self.pool, self.violation, self.damping = self._no_cuts, 0.0, self.damping.shorter(3)
            return self.next_step(best, best, clock)
        if move is None:
            return Termination.SOLVER_FAILED
        if not gains and move.violation == 0:
            return Termination.CONVERGED
        if (
            not gains
            and abs(move.violation - self.violation) <= self.problem.settings.least_progress * self.violation
        ):
            return Termination.INFEASIBLE
        step = step_to(
            self.problem, latest, move.point, selection.cuts, master.cut, master.limited.on_limits, move.duals
        )
        self.pool, self.violation = step.pool, move.violation
        return step

    def _learn(self, latest: Iterate, best: Iterate | None, clock: Clock) -> None:
        self.steps += 1
        if latest.is_safe:
            self.damping = self.damping.after_pass()
        elif self.violation > 0:
            self.damping = self.damping.shorter(2)
        else:
            urgent = best is None and (self.steps > self.settings.patience or clock.left < self.half_time)
            self.damping = self.damping.after_miss(latest.assessment.shortfall, best is not None, urgent)

    def _solve(self, master: QCQPMaster, origin: Iterate, target: float, clock: Clock) -> Move | None:
        """Solve again with less tightening where that alone leaves no room, or no gain."""
        deviations = master.limited.on_limits @ origin.assessment.deviations
        while True:
            damping = self.damping
            limited = master.tightened(damping.tightening * deviations)
            move = solve_elastic(
                master.model,
                limited,
                origin.point,
                self.problem.engine,
                clock,
                damping.weight,
                self.violation > 0,
            )
            if move is None:
                return None
            if move.violation > 0 and damping.tightening > self.settings.tightening_without_room:
                self.damping = damping.without_room()
            elif target < move.point.cost < target + damping.spare_tightening * (move.duals @ deviations):
                self.damping = damping.looser()
            else:
                return move
