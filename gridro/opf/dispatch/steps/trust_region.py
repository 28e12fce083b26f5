"""Step control by a trust region, for rules with corners and for the expected cost.

Each decision may move by its own radius from the *centre*, the best iterate by *merit*: its cost, plus what
it would cost to mend its violations. A step that lowers the merit becomes the centre. The region grows when
the gain comes near to what the local model foresaw, and shrinks when it does not. Once little is left to
gain, the rows are tightened until an iterate is safe.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridro.algorithm import Termination
from gridro.clock import Clock
from gridro.opf.decisions import Decisions
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.settings import TrustRegionSettings
from gridro.opf.dispatch.steps.cuts import Cuts
from gridro.opf.dispatch.steps.local_model import LocalModel, Proposal
from gridro.opf.dispatch.steps.step import Step

_AT_EDGE = 0.9  # of its radius: a move this long was cut short by the region


@dataclass(frozen=True, eq=False)
class Region:
    settings: TrustRegionSettings
    decisions: Decisions
    parts: np.ndarray  # (d,) each radius as a part of its decision's range; for a tap, in positions
    last_move: np.ndarray

    @staticmethod
    def first(settings: TrustRegionSettings, decisions: Decisions, part: float) -> "Region":
        parts = np.where(decisions.integer, settings.first_tap_radius, part)
        return Region(settings, decisions, parts, np.zeros(len(parts)))

    @property
    def radius(self) -> np.ndarray:
        decisions = self.decisions
        return (
            np.where(decisions.integer, np.floor(self.parts), self.parts * decisions.span) * decisions.chosen
        )

    def is_within(self, part: float) -> bool:
        """Whether no continuous decision may move by more than this part of its range."""
        continuous = self.decisions.chosen & ~self.decisions.integer
        return not (self.parts[continuous] > part).any()

    def after(self, move: np.ndarray, ratio: float) -> "Region":
        """Learn from a move that was taken, and gained `ratio` of what was foreseen."""
        settings, factor = self.settings, np.ones(len(move))
        if ratio > settings.good:
            factor[np.abs(move) > _AT_EDGE * self.radius] = settings.grow
        if ratio < settings.poor:
            factor[:] = settings.shrink
        # A decision that turns back has its optimum between its last two places.
        factor[move * self.last_move < 0] = settings.shrink
        return replace(self.scaled(factor), last_move=move)

    def after_rejection(self, move: np.ndarray) -> "Region":
        """A tap that moved takes the blame. Otherwise all the radii do."""
        tapped = self.decisions.integer & (move != 0)
        if tapped.any():
            return replace(self, parts=np.where(tapped, np.abs(move) - 1, self.parts))
        return self.scaled(self.settings.shrink)

    def scaled(self, factor: np.ndarray | float) -> "Region":
        parts = np.clip(self.parts * factor, self.settings.least_radius, self.settings.most_radius)
        return replace(self, parts=np.where(self.decisions.integer, self.parts, parts))


@dataclass(frozen=True, eq=False)
class Merit:
    """An iterate's cost, plus what it would cost to mend its violations."""

    scale: np.ndarray  # (m,) of the limits
    duals: np.ndarray  # (m,)
    price: float = 0.0  # of violating any limit by its whole scale, also one that has no dual
    least_price: float = 0.0  # a lower one has let the search stray to where it could not mend its violations

    def __call__(self, iterate: Iterate) -> float:
        found = iterate.assessment
        by_duals = self.duals @ np.maximum(-found.quantiles, 0.0)
        return float(iterate.cost + max(by_duals, self.price * self._worst(iterate)))

    def with_duals(self, duals: np.ndarray) -> "Merit":
        """Whole numbers give no duals, so without any the price stays as it was."""
        price = float((duals * self.scale).max(initial=0.0)) or self.price
        return replace(self, duals=duals, price=max(price, self.least_price))

    def with_price_of(self, broken: Iterate, mended: Iterate) -> "Merit":
        """Raise the price until `mended` has the better merit of the two."""
        eased = self._worst(broken) - self._worst(mended)
        if eased <= 0:
            return self
        return replace(self, price=max(self.price, 2 * (mended.cost - broken.cost) / eased))

    def _worst(self, iterate: Iterate) -> float:
        return float(iterate.assessment.violations(self.scale).max(initial=0.0))


class TrustRegionSteps:
    def __init__(self, problem: DispatchProblem) -> None:
        self.problem, self.settings = problem, problem.settings.trust_region
        part = self.settings.polishing_radius if problem.polishing else self.settings.first_radius
        self.region = self.first_region = Region.first(self.settings, problem.decisions, part)
        self.merit = Merit(problem.case.limits.scale, np.zeros(len(problem.case.limits)))
        self.tightening = self.settings.least_tightening
        self.last: tuple[LocalModel, Proposal] | None = None  # the model around the centre, and its step
        self.gains: list[float] = []  # of merit, in each round
        self.setbacks = 0  # steps in a row that failed to lower a violation
        self.had_safe_iterate = False
        self.retreats = 0  # to the best iterate
        self.finishing = False  # only safety is still sought

    def next_step(self, latest: Iterate, best: Iterate | None, clock: Clock) -> Step | Termination:
        self.had_safe_iterate = best is not None
        model = self._recentred(latest)
        if best is not None and self.setbacks >= self.settings.setbacks_before_retreat:
            if self.retreats == self.settings.retreats:
                return Termination.STALLED
            model = self._retreated(model.centre, best)
        centre, worthwhile = model.centre, self.problem.worthwhile(model.centre.cost)
        if self.setbacks >= self.settings.stall_rounds:
            return Termination.INFEASIBLE
        recent = self.gains[-self.settings.stall_rounds :]
        if len(recent) == self.settings.stall_rounds and sum(recent) < len(recent) * worthwhile:
            self.finishing = True

        while True:
            if self.finishing and best is not None and best.cost < self.merit(centre) + worthwhile:
                return Termination.CONVERGED
            proposal = model.best_move(self.region.radius, self.tightening, clock)
            if proposal is None and (self.region.is_within(self.settings.least_radius) or clock.expired):
                return Termination.SOLVER_FAILED
            if proposal is not None and proposal.violation > 0 and not model.move_of(proposal).any():
                return Termination.INFEASIBLE if best is None else Termination.STALLED
            if proposal is not None and self._is_worth_trying(centre, proposal, worthwhile):
                self.last = model, proposal
                # The duals of a violation say nothing of the cost, so earlier ones stand in if there are any.
                duals = self.merit.duals if self.merit.duals.any() else proposal.step.duals
                return replace(proposal.step, duals=duals, kept=centre.assessment.kept)
            # Secants over a wide region can hide a gain that is close by, so look again in a small one.
            if proposal is not None and self.region.is_within(self.settings.polishing_radius):
                self.finishing = True
            else:
                self.region = self.region.scaled(self.settings.shrink**2)

    def _is_worth_trying(self, centre: Iterate, proposal: Proposal, worthwhile: float) -> bool:
        if proposal.violation == 0:
            self.merit = self.merit.with_duals(proposal.step.duals)
        if centre.is_safe:
            return self.finishing or centre.cost - proposal.cost > worthwhile
        is_far_off = centre.assessment.shortfall > self.settings.most_tightening
        must_mend = self.finishing or is_far_off or proposal.violation > 0
        return must_mend or self.merit(centre) - proposal.cost > worthwhile

    def _recentred(self, latest: Iterate) -> LocalModel:
        """Accept or reject the latest iterate. Returns the model around the centre."""
        problem = self.problem
        if self.last is None:
            return LocalModel.around(problem, latest, Cuts.none(*latest.flows.margins.shape))
        model, proposal = self.last
        if self._accepts(model, proposal, latest):
            return LocalModel.around(problem, latest, proposal.step.pool)
        return model.taught_by(latest, proposal.step.pool)

    def _retreated(self, stuck: Iterate, best: Iterate) -> LocalModel:
        """Go back to the best iterate, with a smaller region and a price that would have kept it there."""
        self.retreats, self.setbacks, self.finishing = self.retreats + 1, 0, False
        self.tightening, self.gains = self.settings.least_tightening, []
        merit = self.merit.with_price_of(stuck, best)
        self.merit = replace(merit, least_price=merit.price)
        self.region = self.first_region.scaled(self.settings.shrink ** (2 * self.retreats))
        return LocalModel.around(self.problem, best, Cuts.none(*best.flows.margins.shape))

    def _accepts(self, model: LocalModel, proposal: Proposal, latest: Iterate) -> bool:
        centre, move = model.centre, model.move_of(proposal)
        foreseen = self.merit(centre) - proposal.cost
        if self.finishing or proposal.violation > 0 or foreseen <= 0:
            return self._mends(centre, proposal, latest, move)
        gain = self.merit(centre) - self.merit(latest)
        if centre.is_safe and not latest.is_safe and self.merit.price == 0:
            # The model saw no limit coming, so it has no price for one yet. It tries again with their cuts.
            self.merit = self.merit.with_price_of(latest, centre)
            return False
        self.gains.append(max(gain, 0.0))
        if gain <= 0:
            self.region = self.region.after_rejection(move)
            return False
        self.region = self.region.after(move, gain / foreseen)
        return True

    def _mends(self, centre: Iterate, proposal: Proposal, latest: Iterate, move: np.ndarray) -> bool:
        """Judge a step that was meant to lower the violation, whatever the cost."""
        before, after = (it.assessment.violations(self.merit.scale).sum() for it in (centre, latest))
        progress = after < (1 - self.problem.settings.least_progress) * before
        # A violation that even the model cannot mend must at least halve, or the way back is too long.
        crawls = self.had_safe_iterate and proposal.violation > 0 and after > before / 2
        self.setbacks = 0 if progress and not crawls else self.setbacks + 1
        if proposal.violation == 0 and not latest.is_safe:
            # The model thought that the step would be safe. Aim further in, by twice what it missed.
            missed_by = 2 * latest.assessment.shortfall if self.finishing else 0.0
            self.tightening = min(max(2 * self.tightening, missed_by), self.settings.most_tightening)
        elif latest.is_safe and not self.finishing:
            self.tightening = self.settings.least_tightening
        if after > before and not latest.is_safe:
            self.region = self.region.after_rejection(move)
            return False
        if progress and proposal.violation == 0:
            self.merit = self.merit.with_price_of(centre, latest)
        # A move that the region cut short needs a wider one. One that only had to finish needs a narrower.
        self.region = self.region.after(move, 0.0 if self.finishing and proposal.violation == 0 else 1.0)
        return True
