"""The AC power flow under fixed setpoints: at the mean of the samples, and in each of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridro.grid.case import Case, OperatingCase
from gridro.grid.cost import priced_units, total_cost
from gridro.grid.network.model import Grid
from gridro.grid.powerflow import Equations, States, batch_solver, methods, solve_single
from gridro.grid.schedule import Schedule, Solved
from gridro.grid.setpoints import Setpoints

_MOST_TAP_STEPS = 40  # more than any range has, so regulators that still move by then are hunting
USUAL_ROUNDS = 10  # of a dispatch, which is what keeps the states of all samples

Columns = np.ndarray | slice  # some of the samples
Solver = Callable[[np.ndarray, Schedule, Columns], Solved]  # from tap positions, a schedule and its samples


@dataclass(frozen=True, eq=False)
class Point:
    """Setpoints, with the base case: the state that they give at the mean of the samples."""

    setpoints: Setpoints  # slacks and regulating units have the power that they give there
    voltage: np.ndarray  # (n,); NaN if its power flow did not converge
    power: np.ndarray  # (u,) each unit's P + jQ
    taps: np.ndarray  # (g,) the position of each tap group that a rule moves
    cost: float

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.voltage).all())


@dataclass(frozen=True, eq=False)
class SampleStates:
    """The solved states of K samples in one operating case."""

    operating: OperatingCase
    schedule: Schedule
    states: States
    taps: np.ndarray  # (g, K)

    def take(self, columns: Columns) -> "SampleStates":
        taken = self.schedule.take(columns), self.states.take(columns), self.taps[:, columns]
        return SampleStates(self.operating, *taken)

    def by_network(self, case: Case) -> Iterator[tuple[Columns, np.ndarray, Solved]]:
        """The samples that have the same tap positions, those positions, and their power flows."""
        for members, positions in _same_positions(self.taps):
            part = self if isinstance(members, slice) else self.take(members)
            equations = case.equations(self.schedule.setpoints, positions, self.operating)
            yield members, positions, Solved(equations, part.schedule, part.states)

    def unit_power(self, case: Case, units: np.ndarray) -> np.ndarray:
        """(units, K) P + jQ. Tap positions play no part in it, once the states are known."""
        equations = case.equations(self.schedule.setpoints, operating=self.operating)
        return Solved(equations, self.schedule, self.states).unit_power(units)


def solve_base_case(case: Case, setpoints: Setpoints, guess: np.ndarray | None = None) -> Point:
    """Solve the power flow at the mean of the samples. The slacks take its imbalance."""

    def solve(positions: np.ndarray, schedule: Schedule, _: Columns) -> Solved:
        equations = case.equations(taps=positions, shared=False)
        return Solved(equations, schedule, solve_single(equations, schedule.inputs(equations), guess))

    schedule = case.schedule(setpoints, case.injections.at_mean)
    ((_, taps, solved),) = _with_taps_settled(case, schedule, solve)
    power = schedule.nominal(np.arange(len(case.grid.units)))[:, 0]
    if solved.states.converged[0]:
        power = _with_q_shared(
            solved.equations, power + solved.equations.unit_response(solved.states.response)[:, 0]
        )
    column = case.injections.vm_column
    vm = setpoints.vm.copy()
    vm[column >= 0] = case.injections.mean[0, column[column >= 0]]
    return point_of(case, replace(setpoints, power=power, vm=vm), solved.states.voltage[:, 0], taps)


def point_of(case: Case, setpoints: Setpoints, voltage: np.ndarray, taps: np.ndarray | None = None) -> Point:
    """The point of setpoints whose voltages at the mean are known."""
    grid, schedule = case.grid, case.schedule(setpoints, case.injections.at_mean)
    power = schedule.unit_power(np.arange(len(grid.units)), voltage[:, None])
    taps = case.controls.first_taps(setpoints.parameters) if taps is None else taps
    return Point(setpoints, voltage, power[:, 0], taps, float(total_cost(grid, power[priced_units(grid)])[0]))


def base_state(case: Case, point: Point) -> Solved:
    """The base case as a solved power flow. Its setpoints hold the whole response."""
    equations = case.equations(point.setpoints, point.taps)
    states = States(point.voltage[:, None], np.zeros((len(equations.regulated), 1), dtype=complex))
    return Solved(equations, case.schedule(point.setpoints, case.injections.at_mean), states)


def solved_blocks(
    case: Case,
    point: Point,
    operating: OperatingCase | None = None,
    start: States | None = None,
    rounds: int = 1,
) -> Iterator[tuple[Columns, np.ndarray, Solved]]:
    """Solve every sample. Yields a few at a time: which they are, their tap positions and their flows.

    `start` may hold a closer start for each sample than the base case is. If there will be many
    `rounds` like this one, it may pay to compile the solver.
    """
    expected_solves = rounds * len(case.injections) * len(case.operating_cases)
    solvers: dict[bytes, tuple[Equations, methods.Solver]] = {}

    def solver_at(positions: np.ndarray) -> tuple[Equations, methods.Solver]:
        if positions.tobytes() not in solvers:
            equations = case.equations(point.setpoints, positions, operating)
            solvers[positions.tobytes()] = equations, batch_solver(equations, point.voltage, expected_solves)
        return solvers[positions.tobytes()]

    for block, injections in case.injections.blocks(solver_at(point.taps)[1].block_size):

        def solve(
            positions: np.ndarray, schedule: Schedule, members: Columns, block: slice = block
        ) -> Solved:
            equations, solver = solver_at(positions)
            near = None if start is None else start.take(block).take(members)
            return Solved(equations, schedule, solver.solve(schedule.inputs(equations), near))

        schedule = case.schedule(point.setpoints, injections)
        for members, positions, solved in _with_taps_settled(case, schedule, solve):
            yield block if isinstance(members, slice) else block.start + members, positions, solved


def _with_taps_settled(
    case: Case, schedule: Schedule, solve: Solver
) -> Iterator[tuple[Columns, np.ndarray, Solved]]:
    """Solve, move the taps as their rule says, and solve again. Yields the samples as they come to rest."""
    parameters = schedule.setpoints.parameters
    first = case.controls.first_taps(parameters)
    if not case.controls.tap_groups:
        yield slice(None), first, solve(first, schedule, slice(None))
        return
    nodes = [group.node for group in case.controls.tap_groups]
    positions, moving = np.repeat(first[:, None], len(schedule), axis=1), np.arange(len(schedule))
    for step in range(_MOST_TAP_STEPS + 1):
        still_moving = []
        for which, now in _same_positions(positions[:, moving]):
            members = moving[which]
            whole = len(members) == len(schedule)
            solved = (
                solve(now, schedule, slice(None)) if whole else solve(now, schedule.take(members), members)
            )
            moved = case.controls.next_taps(
                parameters, positions[:, members], np.sqrt(solved.vm_squared[nodes])
            )
            rests = (moved == now[:, None]).all(axis=0) | ~solved.states.converged
            if step == _MOST_TAP_STEPS:  # a sample in which the taps never rest has no power flow
                solved.states.voltage[:, ~rests], rests = np.nan, np.ones(len(members), dtype=bool)
                solved = replace(solved)
            if rests.all():
                yield slice(None) if whole else members, now, solved
            elif rests.any():
                resting = np.flatnonzero(rests)
                part = Solved(solved.equations, solved.schedule.take(resting), solved.states.take(resting))
                yield members[resting], now, part
            positions[:, members] = moved
            still_moving.append(members[~rests])
        moving = np.sort(np.concatenate(still_moving))  # if all meet again, they are solved in this order
        if len(moving) == 0:
            return


def _same_positions(taps: np.ndarray) -> list[tuple[Columns, np.ndarray]]:
    """The columns of (g, K) tap positions that are alike, each with those positions."""
    if (taps == taps[:, :1]).all():
        return [(slice(None), taps[:, 0].copy())]
    distinct, group = np.unique(taps, axis=1, return_inverse=True)
    return [
        (np.flatnonzero(group.ravel() == at), positions) for at, positions in enumerate(distinct.T.copy())
    ]


def _with_q_shared(equations: Equations, power: np.ndarray) -> np.ndarray:
    """Put the regulating units of each node at the same point of their Q ranges, where that is free."""
    grid, units = equations.grid, equations.grid.units
    free = units.regulates & ~np.isin(units.node, _nodes_with_settled_q(grid))
    base = np.where(np.isfinite(units.q_max - units.q_min), units.q_min, np.clip(0, units.q_min, units.q_max))
    injected = np.bincount(units.node[free], (units.sign * (power.imag - base))[free], len(grid.nodes))
    power.imag[free] = (base + equations.q_participation @ injected[equations.regulated])[free]
    return power


def _nodes_with_settled_q(grid: Grid) -> np.ndarray:
    """Where a price, a capability curve or a consumer's sign decides how the units split their Q."""
    settled = grid.units.q_cost[:, 1:].any(axis=1) | (grid.units.regulates & (grid.units.sign < 0))
    settled[grid.pieces.unit[grid.pieces.reactive]] = True
    settled[grid.capabilities.unit] = True
    return grid.units.node[settled]
