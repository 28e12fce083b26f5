"""A model of the dispatch near one iterate, and the best move that it foresees within a region."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.flows import solve_base_case
from gridro.grid.limits.limit import TOLERANCE
from gridro.opf.dispatch.assessment import Iterate
from gridro.opf.dispatch.problem import DispatchProblem
from gridro.opf.dispatch.steps.cuts import Cuts, Selection, select_cuts
from gridro.opf.dispatch.steps.linearisation import (
    COST_POINTS,
    CostSlopes,
    CutRows,
    linearise_cost,
    linearise_cuts,
)
from gridro.opf.dispatch.steps.lp_master import LinearProgram, LinearSolution, convex_slopes, solve_lp
from gridro.opf.dispatch.steps.qcqp_master import build_master, with_cost_modifiers, within
from gridro.opf.dispatch.steps.step import Step, step_to
from gridro.opf.model.elastic import Move, cost_scale, solve_elastic
from gridro.opf.model.formulation import formulate, parameter_sums

# Of the cost of a p.u. of power: what a parameter pays for a unit of distance from doing nothing.
# This settles ties, so that a cap that no sample reaches is lifted.
_PREFERENCE = 1e-7
_FAINT_DAMPING = 1e-4  # the region keeps the move short, so this only makes it unique


@dataclass(frozen=True, eq=False)
class Proposal:
    step: Step
    cost: float  # as the model foresees it
    violation: float  # that the model cannot avoid within the region, as a sum of parts of scales


@dataclass(frozen=True, eq=False)
class LocalModel:
    problem: DispatchProblem
    centre: Iterate
    selection: Selection
    cost_slopes: CostSlopes

    @staticmethod
    def around(problem: DispatchProblem, centre: Iterate, pool: Cuts) -> "LocalModel":
        return LocalModel(
            problem, centre, select_cuts(problem, centre, pool), linearise_cost(problem, centre.flows)
        )

    def taught_by(self, rejected: Iterate, pool: Cuts) -> "LocalModel":
        """The model around the same centre, with cuts for what a rejected iterate broke."""
        missed = select_cuts(self.problem, rejected, pool).cuts
        missed = missed.take(np.flatnonzero(missed.values < 0))
        pool = Cuts.join([pool, replace(missed, idle=np.zeros(len(missed)))])
        centre = replace(self.centre, duals=rejected.duals)
        return LocalModel(self.problem, centre, select_cuts(self.problem, centre, pool), self.cost_slopes)

    @cached_property
    def rows(self) -> CutRows:
        return linearise_cuts(self.problem, self.centre.flows, self.selection.cuts)

    @cached_property
    def vector(self) -> np.ndarray:
        return self.problem.decisions.vector(self.centre.point.setpoints)

    def move_of(self, proposal: Proposal) -> np.ndarray:
        """(d,) in the decisions that are a free choice."""
        decisions = self.problem.decisions
        return (decisions.vector(proposal.step.point.setpoints) - self.vector) * decisions.chosen

    def best_move(self, radius: np.ndarray, tightening: float, clock: Clock) -> Proposal | None:
        """`radius` (d,) bounds each move, and `tightening` is in deviations. None if the solver fails."""
        problem, rows = self.problem, self.rows
        program = self._linear_program(radius)
        amounts = tightening * (rows.on_limits @ self.centre.assessment.deviations)
        linear = None
        if problem.steps_by_lp or (program.integer & (radius > 0)).any():
            problem.engine.tally.lp_steps += 1
            linear = solve_lp(replace(program, values=program.values - amounts), clock)
            if linear is None:
                return None
            if problem.steps_by_lp:
                return self._from_linear(linear, amounts)
        return self._by_qcqp(program, radius, linear, tightening, clock)

    def _linear_program(self, radius: np.ndarray) -> LinearProgram:
        problem, decisions, run = self.problem, self.problem.decisions, self.problem.decisions.parameters
        moves = (
            np.clip(self.vector + COST_POINTS[:, None] * radius, decisions.lower, decisions.upper)
            - self.vector
        )
        moves *= decisions.chosen
        costs = moves * self.cost_slopes.gradient(problem)
        moves[:, run], costs[:, run] = self.cost_slopes.curves(problem, radius[run])
        from_neutral = self.vector[run] - problem.case.controls.stacked("neutral")
        preference = _PREFERENCE * cost_scale(problem.model.problem)
        costs[:, run] += preference * (np.abs(from_neutral + moves[:, run]) - np.abs(from_neutral))
        breaks, slopes = convex_slopes(moves, costs)
        sums = parameter_sums(problem.case) @ sp.eye_array(len(decisions), format="csr")[run]
        gives = sp.csr_array(self.rows.on_limits @ sp.diags_array(problem.case.limits.scale))
        gradient = self.rows.gradient(problem, radius[run])
        return LinearProgram(breaks, slopes, decisions.integer, gradient, self.rows.values, gives, sums)

    def _from_linear(self, linear: LinearSolution, amounts: np.ndarray) -> Proposal | None:
        problem, rows, centre = self.problem, self.rows, self.centre
        point = solve_base_case(
            problem.case, problem.decisions.setpoints(self.vector + linear.move), centre.point.voltage
        )
        if not point.converged:
            return None
        # A row that gives up only its tightening still holds, but its dual is then the price of violation.
        broken = np.maximum(linear.shortfalls - amounts - TOLERANCE / 2, 0.0) / (
            rows.on_limits @ problem.case.limits.scale
        )
        duals = np.where(linear.shortfalls > 0, 0.0, linear.duals) if not broken.any() else linear.duals
        step = step_to(problem, centre, point, self.selection.cuts, rows.cut, rows.on_limits, duals)
        return Proposal(step, centre.cost + linear.cost, float(broken.max(initial=0.0)))

    def _by_qcqp(
        self,
        program: LinearProgram,
        radius: np.ndarray,
        linear: LinearSolution | None,
        tightening: float,
        clock: Clock,
    ) -> Proposal | None:
        """The QCQP has no whole numbers, so it takes those from the linear program."""
        problem, centre, decisions = self.problem, self.centre, self.problem.decisions
        model = formulate(problem.case, centre.point, radius[decisions.parameters])
        master = build_master(model, centre, self.rows, program.gradient, self.selection.far)
        master = with_cost_modifiers(
            master,
            centre.point,
            *_parabolas(program, self.cost_slopes.gradient(problem), decisions.parameters),
        )
        lower = np.where(decisions.chosen, self.vector + program.breaks[0], decisions.lower)
        upper = np.where(decisions.chosen, self.vector + program.breaks[-1], decisions.upper)
        if linear is not None:
            lower[decisions.integer] = upper[decisions.integer] = (self.vector + linear.move)[
                decisions.integer
            ]
        master = within(master, lower, upper)
        on_limits = master.limited.on_limits
        amounts = tightening * (on_limits @ centre.assessment.deviations) * (master.cut >= 0)
        far_off = centre.assessment.shortfall > 1
        move: Move | None = solve_elastic(
            model, master.tightened(amounts), centre.point, problem.engine, clock, _FAINT_DAMPING, far_off
        )
        if move is None:
            return None
        step = step_to(problem, centre, move.point, self.selection.cuts, master.cut, on_limits, move.duals)
        change = move.cost - master.limited.problem.cost(model.lift(centre.point))
        return Proposal(step, centre.cost + change, move.violation)


def _parabolas(program: LinearProgram, slope: np.ndarray, parameters: slice) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the curvature (d,) of parabolas that follow the parameters' piecewise-linear costs."""
    middles = (program.breaks[1:] + program.breaks[:-1])[:, parameters] / 2
    widths, slopes = np.diff(program.breaks, axis=0)[:, parameters], program.slopes[:, parameters]
    weights = widths / np.maximum(widths.sum(axis=0), 1e-300)
    mean_move, mean_slope = (weights * middles).sum(axis=0), (weights * slopes).sum(axis=0)
    spread = (weights * (middles - mean_move) ** 2).sum(axis=0)
    bend = (weights * (middles - mean_move) * slopes).sum(axis=0) / np.maximum(spread, 1e-300)
    slope, curvature = slope.copy(), np.zeros(len(slope))
    slope[parameters], curvature[parameters] = mean_slope - bend * mean_move, np.maximum(bend, 0.0) / 2
    return slope, curvature
