"""Step control by a trust region.

Each decision may move by its own radius from the *centre*. A step has one of two aims:

- To *improve* the merit: the cost, plus what it would cost to mend the violations. It is accepted if the
  merit falls. The region grows if the gain is near what the local model foresaw, and else shrinks.
- To *restore* safety, when the merit has nothing left to gain. It is accepted if the violation falls. Other
  samples take over on the way, so a step that aims at a limit ends just beyond it. The rows are then
  *tightened*, to aim further in.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.settings import TrustRegionSettings
from gridro.opf.dispatch.steps.local_model import LocalModel, Step


@dataclass(frozen=True, eq=False)
class Radii:
    settings: TrustRegionSettings
    span: np.ndarray  # (d,) each decision's range; zero for one that is not free
    parts: np.ndarray  # (d,) each radius as a part of that
    last_move: np.ndarray  # (d,)

    @staticmethod
    def of(problem: DispatchProblem, part: float) -> "Radii":
        span = problem.decisions.span * problem.free
        return Radii(problem.settings.trust_region, span, np.full(len(span), part), 0 * span)

    @property
    def lengths(self) -> np.ndarray:
        return self.parts * self.span

    @property
    def widest(self) -> float:
        return float(self.parts[self.span > 0].max(initial=0.0))

    def after(self, move: np.ndarray, ratio: float) -> "Radii":
        """Learn from a move that was accepted, and gained `ratio` of what was foreseen."""
        settings, factor = self.settings, np.ones(len(move))
        if ratio > settings.good:
            factor[np.abs(move) > settings.at_edge * self.lengths] = settings.grow
        if ratio < settings.poor:
            factor[:] = settings.shrink
        # A decision that turns back has its optimum between its last two places.
        factor[move * self.last_move < 0] = settings.shrink
        return replace(self.scaled(factor), last_move=move)

    def scaled(self, factor: np.ndarray | float) -> "Radii":
        settings = self.settings
        return replace(self, parts=np.clip(self.parts * factor, settings.least_radius, settings.most_radius))


@dataclass(frozen=True, eq=False)
class Merit:
    """An iterate's cost, plus what it would cost to mend its violations."""

    scale: np.ndarray  # (m,) of the limits
    duals: np.ndarray  # (m,)
    least_price: float = 0.0  # of violating any limit by its whole scale, also one that has no dual

    def __call__(self, iterate: Iterate) -> float:
        if iterate.assessment.unsolved > 0:
            return np.inf
        by_duals = self.duals @ np.maximum(-iterate.assessment.quantiles, 0.0)
        return float(iterate.cost + max(by_duals, self.price * self._worst(iterate)))

    @property
    def price(self) -> float:
        return float((self.duals * self.scale).max(initial=self.least_price))

    def preferring(self, safe: Iterate, unsafe: Iterate) -> "Merit":
        """With a price at which the safe iterate has the better merit of the two."""
        if (worst := self._worst(unsafe)) == 0:
            return self
        return replace(self, least_price=max(self.least_price, 2 * (safe.cost - unsafe.cost) / worst))

    def _worst(self, iterate: Iterate) -> float:
        return float(iterate.assessment.violations(self.scale).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class TrustRegion:
    model: LocalModel  # around the centre
    radii: Radii
    merit: Merit
    tightening: float  # deviations
    idle_rounds: int = 0  # since the last that made progress

    @staticmethod
    def around(problem: DispatchProblem, start: Iterate) -> "TrustRegion":
        """A start with duals is the optimum of a like problem, so it is about as far off as it is unsafe."""
        settings, part = problem.settings.trust_region, problem.settings.trust_region.first_radius
        if start.duals.any():
            part = min(max(part * start.assessment.shortfall, settings.polishing_radius), part)
        merit = Merit(problem.case.limits.scale, start.duals)
        return TrustRegion(
            LocalModel.around(problem, start), Radii.of(problem, part), merit, settings.least_tightening
        )

    def next_step(self, best: Iterate, clock: Clock) -> tuple["TrustRegion", Step | Termination]:
        """The region as the step was chosen in it, and that step or else the reason to stop."""
        problem, centre, settings = self.model.problem, self.model.centre, self.radii.settings
        is_tempting = centre.assessment.shortfall < settings.near_miss
        if best.is_safe:
            is_tempting = best.cost - centre.cost > settings.tempting * abs(best.cost)
        if self.idle_rounds >= (settings.tempted_rounds if is_tempting else settings.stall_rounds):
            return self, Termination.STALLED if best.is_safe else Termination.INFEASIBLE
        step = self.model.best_step(self.radii.lengths, self.tightening, clock)
        smaller = replace(self, radii=self.radii.scaled(settings.shrink**2))
        if step is None:
            if clock.expired or self.radii.widest <= settings.least_radius:
                return self, Termination.SOLVER_FAILED
            return smaller.next_step(best, clock)
        if not best.is_safe:
            if step.violation > 0:  # its duals say nothing of the cost
                return self, step if step.move.any() else Termination.INFEASIBLE
            return self._priced_by(step), step
        if step.violation == 0 and step.cost < best.cost - problem.worthwhile(best.cost):
            return self._priced_by(step), step
        if centre.flows is not best.flows:
            # No step from here beats the best iterate. Go back to it, at a price that prevents such straying.
            model = LocalModel.around(problem, best).with_cuts_of(centre, step.pool)
            back = replace(self, model=model, radii=self.radii.scaled(settings.shrink))
            return replace(back, merit=self.merit.preferring(best, centre)).next_step(best, clock)
        if self.radii.widest > settings.polishing_radius:  # secants over a wide region can hide a gain
            return smaller.next_step(best, clock)
        return self, Termination.CONVERGED

    def _priced_by(self, step: Step) -> "TrustRegion":
        return replace(self, merit=replace(self.merit, duals=step.duals))

    def after(self, step: Step, trial: Iterate, best: Iterate) -> "TrustRegion":
        """Accept or reject the iterate that the step led to. `best` is the best one before it."""
        centre, settings = self.model.centre, self.radii.settings
        worthwhile, foreseen = self.model.problem.worthwhile(centre.cost), self.merit(centre) - step.cost
        restores = step.violation > 0 or not worthwhile < foreseen < np.inf or self.idle_rounds >= 2
        merit, tightening = self.merit, self.tightening
        if restores and not centre.is_safe:
            is_accepted = trial.is_safe or trial.violation <= centre.violation
            ratio = 1.0 if step.violation > 0 else 0.0
            # With a safe iterate in hand, a way back that does not even halve the violation is too long.
            enough = 0.5 if best.is_safe else 1 - settings.least_progress
            progress = trial.violation < enough * centre.violation
        else:
            if merit.price == 0 and not trial.is_safe:  # the model saw no limit coming
                merit = merit.preferring(centre, trial)
            gain = merit(centre) - merit(trial)
            is_accepted, ratio, progress = gain > 0, gain / foreseen, gain > worthwhile
        if trial.is_safe:
            tightening = max(tightening / 4, settings.least_tightening)
            progress = trial.is_better_than(best, worthwhile)
        elif restores and step.violation == 0:
            # A step that ends much further short was too long, which the smaller region mends.
            missed = trial.assessment.shortfall
            wanted = max(2 * tightening, missed if missed < settings.near_miss else 0.0)
            tightening = min(wanted, settings.most_tightening)

        if is_accepted:
            model = LocalModel.around(self.model.problem, trial, step.pool)
            radii = self.radii.after(step.move, ratio)
        else:
            # A safe step that lost far more than it was to gain met a curvature that the model lacks.
            is_far_too_long = trial.is_safe and ratio < settings.far_too_long
            model = self.model.with_cuts_of(trial, step.pool)
            radii = self.radii.scaled(settings.shrink**2 if is_far_too_long else settings.shrink)
        return TrustRegion(model, radii, merit, tightening, 0 if progress else self.idle_rounds + 1)
