"""A model of the dispatch near one iterate, and the best step that it foresees within a region."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridro.clock import Clock
from gridro.grid.flows import Point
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
from gridro.opf.dispatch.steps.qcqp_master import build_master, with_cost_modifiers, within
from gridro.opf.linear_step import LinearModel, linear_step
from gridro.opf.model.elastic import solve_elastic
from gridro.opf.model.formulation import formulate

# Of the cost of a p.u. of power: what a parameter pays for a unit of distance from doing nothing.
# This settles ties, so that a cap that no sample reaches is lifted.
_PREFERENCE = 1e-7
_FAINT_DAMPING = 1e-4  # the region keeps the move short, so this only makes it unique
_FAINT_DUAL = 1e-2  # of the least worthwhile gain: a row that costs less for each deviation has no dual


@dataclass(frozen=True, eq=False)
class Step:
    point: Point  # where to go
    move: np.ndarray  # (d,) in the free decisions
    cost: float  # as the model foresees it
    violation: float  # that the model cannot avoid within the region, as a part of a limit's scale
    duals: np.ndarray  # (m,) the cost of one more unit of each limit's margin
    pool: Cuts  # to remember


class _Solution(NamedTuple):
    """Of a master problem with R rows."""

    point: Point
    change: float  # in cost
    cut: np.ndarray  # (R,) each row's cut, or -1
    on_limits: sp.csr_array  # (R, m)
    duals: np.ndarray  # (R,)
    shortfalls: np.ndarray  # (R,) by how much each row had to be eased


@dataclass(frozen=True, eq=False)
class LocalModel:
    problem: DispatchProblem
    centre: Iterate
    selection: Selection
    cost_slopes: CostSlopes

    @staticmethod
    def around(problem: DispatchProblem, centre: Iterate, pool: Cuts | None = None) -> "LocalModel":
        pool = Cuts.none(*centre.flows.margins.shape) if pool is None else pool
        selection = select_cuts(problem, centre, pool)
        return LocalModel(problem, centre, selection, linearise_cost(problem, centre.flows))

    def with_cuts_of(self, rejected: Iterate, pool: Cuts) -> "LocalModel":
        """The model around the same centre, with cuts for what a rejected iterate broke."""
        if rejected.assessment.unsolved == 0:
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

    def best_step(self, radius: np.ndarray, tightening: float, clock: Clock) -> Step | None:
        """`radius` (d,) bounds each move, and `tightening` is in deviations. None if the solver fails."""
        problem, linear, deviations = self.problem, self._linear(radius), self.centre.assessment.deviations
        master = self._by_lp if problem.steps_by_lp else self._by_qcqp
        room = self._within_reach(tightening * deviations, linear, radius)
        found = master(linear, radius, room, clock)
        if found is not None and found.shortfalls.any() and self._violation(found, room) == 0:
            # Some limits can be kept, but not with all that room. Their duals are those of a violation.
            room = _half_of_the_reached(room, found)
            found = master(linear, radius, room, clock)
        if found is None or not found.point.converged:
            return None

        worth = found.duals * (found.on_limits @ deviations)
        has_dual = worth > _FAINT_DUAL * problem.worthwhile(self.centre.cost)
        violation, cuts, memory = (
            self._violation(found, room),
            self.selection.cuts,
            problem.settings.cuts.memory,
        )
        if violation == 0:
            has_dual &= found.shortfalls == 0
        problem.engine.tally.cuts += int(np.count_nonzero(cuts.idle >= memory))
        return Step(
            found.point,
            (problem.decisions.vector(found.point.setpoints) - self.vector) * problem.free,
            self.centre.cost + found.change,
            violation,
            found.on_limits.T @ (found.duals * has_dual),
            cuts.remembered(np.isin(np.arange(len(cuts)), found.cut[has_dual]), memory),
        )

    def _within_reach(self, room: np.ndarray, linear: LinearModel, radius: np.ndarray) -> np.ndarray:
        """No room for a limit that is met exactly and that no decision moves, such as a held voltage.

        Asked for a little, IPOPT would end at a point that is nearly feasible, and far from the cheapest.
        """
        rows = self.rows
        is_stuck = abs(linear.gradient) @ radius < TOLERANCE
        is_tight = (rows.values >= -TOLERANCE) & (rows.values < rows.on_limits @ room)
        return np.where(rows.on_limits.T @ (is_stuck & is_tight) > 0, 0.0, room)

    def _violation(self, found: _Solution, room: np.ndarray) -> float:
        """A row that gives up only its room still holds."""
        broken = np.maximum(found.shortfalls - found.on_limits @ room - TOLERANCE, 0.0)
        return float((broken / (found.on_limits @ self.problem.case.limits.scale)).max(initial=0.0))

    def _linear(self, radius: np.ndarray) -> LinearModel:
        problem, decisions, run = self.problem, self.problem.decisions, self.problem.decisions.parameters
        ends = np.clip(self.vector + COST_POINTS[:, None] * radius, decisions.lower, decisions.upper)
        moves = (ends - self.vector) * problem.free
        costs = moves * self.cost_slopes.gradient(problem)
        moves[:, run], costs[:, run] = self.cost_slopes.curves(problem, radius[run])
        from_neutral = self.vector[run] - problem.case.controls.stacked("neutral")
        further = np.abs(from_neutral + moves[:, run]) - np.abs(from_neutral)
        costs[:, run] += _PREFERENCE * problem.price * further
        easing = sp.csr_array(self.rows.on_limits @ sp.diags_array(problem.case.limits.scale))
        gradient = self.rows.gradient(problem, radius[run])
        return LinearModel(*convex_slopes(moves, costs), gradient, self.rows.values, easing, decisions.sums)

    def _by_lp(
        self, linear: LinearModel, radius: np.ndarray, room: np.ndarray, clock: Clock
    ) -> _Solution | None:
        problem, rows = self.problem, self.rows
        found = linear_step(
            replace(linear, values=rows.values - rows.on_limits @ room), problem.engine.tally, clock
        )
        if found is None:
            return None
        point = problem.point(self.vector + found.move, self.centre.point)
        return _Solution(point, found.cost, rows.cut, rows.on_limits, found.duals, found.shortfalls)

    def _by_qcqp(
        self, linear: LinearModel, radius: np.ndarray, room: np.ndarray, clock: Clock
    ) -> _Solution | None:
        problem, centre, decisions = self.problem, self.centre, self.problem.decisions
        model = formulate(problem.case, centre.point, radius[decisions.parameters])
        master = build_master(model, centre, self.rows, np.asarray(linear.gradient), self.selection.far)
        slope, curvature = _parabolas(linear, self.cost_slopes.gradient(problem), decisions.parameters)
        master = within(
            with_cost_modifiers(master, centre.point, slope, curvature),
            np.where(decisions.chosen, self.vector + linear.breaks[0], decisions.lower),
            np.where(decisions.chosen, self.vector + linear.breaks[-1], decisions.upper),
        )
        on_limits = master.limited.on_limits
        limited = master.tightened((on_limits @ room) * (master.cut >= 0))
        far_off = centre.assessment.shortfall > 1
        move = solve_elastic(model, limited, centre.point, problem.engine, clock, _FAINT_DAMPING, far_off)
        if move is None:
            return None
        change = move.cost - master.limited.problem.cost(model.lift(centre.point))
        return _Solution(move.point, change, master.cut, on_limits, move.duals, move.shortfalls)


def _half_of_the_reached(room: np.ndarray, found: _Solution) -> np.ndarray:
    """(m,) room that a step can surely keep. With none, it would end just beyond a limit that bends."""
    row, limit = found.on_limits.nonzero()
    lacking = np.zeros(len(room))
    np.maximum.at(lacking, limit, found.shortfalls[row])
    return np.where(lacking > 0, np.maximum(room - lacking - TOLERANCE, 0.0) / 2, room)


def convex_slopes(moves: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`breaks` and `slopes` from the changes in cost at two moves to either side, both (4, d).

    Where the cost bends the wrong way, the slopes nearer to zero stand for the rest.
    """
    breaks, heights = np.insert(moves, 2, 0.0, axis=0), np.insert(costs, 2, 0.0, axis=0)
    widths = np.diff(breaks, axis=0)
    slopes = np.divide(np.diff(heights, axis=0), widths, out=np.full(widths.shape, np.nan), where=widths > 0)
    down, up = np.where(np.isnan(slopes[1:3]), slopes[[2, 1]], slopes[1:3])
    middle = np.nan_to_num((down + up) / 2)
    down, up = np.fmin(down, middle), np.fmax(up, middle)
    return breaks, np.array([np.fmin(slopes[0], down), down, up, np.fmax(slopes[3], up)])


def _parabolas(linear: LinearModel, slope: np.ndarray, parameters: slice) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the curvature (d,) of parabolas that follow the parameters' piecewise-linear costs."""
    middles = (linear.breaks[1:] + linear.breaks[:-1])[:, parameters] / 2
    widths, slopes = np.diff(linear.breaks, axis=0)[:, parameters], linear.slopes[:, parameters]
    weights = widths / np.maximum(widths.sum(axis=0), 1e-300)
    mean_move, mean_slope = (weights * middles).sum(axis=0), (weights * slopes).sum(axis=0)
    spread = (weights * (middles - mean_move) ** 2).sum(axis=0)
    bend = (weights * (middles - mean_move) * slopes).sum(axis=0) / np.maximum(spread, 1e-300)
    slope, curvature = slope.copy(), np.zeros(len(slope))
    slope[parameters], curvature[parameters] = mean_slope - bend * mean_move, np.maximum(bend, 0.0) / 2
    return slope, curvature
