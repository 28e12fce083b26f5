"""Many power flows of a grid with phases, with its curves, its regulators and its switched capacitors."""

import numpy as np

from gridro.grid.network.automatic import next_positions
from gridro.grid.powerflow import engine
from gridro.grid.powerflow.curves import CurveSearch, Feedback
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.phases.circuit import Circuit, circuit_of
from gridro.grid.powerflow.phases.inverters import CurveLoop
from gridro.grid.powerflow.phases.iteration import Iterates, PortIteration, iteration_on
from gridro.grid.powerflow.states import DIVERGED, TOLERANCE, FlowInputs, States

_STEPS = 300  # of the iteration, which slows as the load nears the most that the feeder can carry
_CORRECTIONS = 40  # of the curves, in each of two attempts
_STEPS_BETWEEN = 3  # corrections, in the first attempt. In the second, the network settles each time.
_READING = 1e-7  # p.u.: within this, a device's choice differs from the exact one in about 1 of 10,000 moves
_MOVES = 100  # rounds in which devices move. Those that go on are hunting, and their sample has no state.


class PhaseSolver:
    """As `BatchSolver`. A centre of NaN stands for the state with no load."""

    def __init__(self, equations: Equations, centre: np.ndarray, expected_solves: int = 0) -> None:
        assert equations.grid.phases is not None
        self.equations, self.circuit = equations, circuit_of(equations.grid.phases)
        self.block_size = engine.block_size(equations)
        self.compiled = engine.compiles(equations, expected_solves)
        self._centre = centre
        self._feedback: tuple[bytes, Feedback] | None = None

    def solve(self, inputs: FlowInputs, start: States | None = None) -> States:
        """NaN in the columns for which no solution was found."""
        circuit, base_mva, count = self.circuit, self.equations.grid.base_mva, inputs.power.shape[1]
        state = np.empty((circuit.size + len(circuit.base_positions), count), dtype=complex)
        if count == 0:
            return States(state, np.zeros((len(inputs.vm), 0), dtype=complex))
        centre = self._centre if np.isfinite(self._centre).all() else circuit.no_load @ inputs.vm.mean(axis=1)
        iteration = needed_iteration(circuit, inputs, self.compiled)
        flows = self._first(iteration, inputs, centre, start)
        loop = CurveLoop.of(circuit, iteration, inputs.dependent, base_mva, centre)
        with np.errstate(all="ignore"):
            solved = self._with_devices_at_rest(
                iteration, flows, base_mva * inputs.power[iteration.ports], loop
            )
            squares = iteration.write_unknowns(flows, state[: circuit.size])
        state[circuit.size :] = circuit.base_positions[:, None]
        state[circuit.size + circuit.automatic] = flows.positions
        state[:, ~solved] = np.nan
        response = circuit.source_power(state) / base_mva - inputs.power[len(circuit.ports) :]
        return States(state, response, squares=squares if solved.all() else None)

    def _first(
        self, iteration: PortIteration, inputs: FlowInputs, centre: np.ndarray, start: States | None
    ) -> Iterates:
        """Devices begin at their base positions, so a state in which they have moved is no start."""
        circuit, count = self.circuit, inputs.power.shape[1]
        voltage = np.repeat(iteration.senses @ centre[: circuit.size, None], count, axis=1)
        if start is not None and len(circuit.automatic) == 0:
            voltage = np.where(start.converged, iteration.senses @ start.voltage[: circuit.size], voltage)
        positions = np.repeat(circuit.base_positions[circuit.automatic, None], count, axis=1)
        drives = np.zeros((len(voltage) + len(inputs.vm), count), dtype=complex)
        drives[len(voltage) :] = inputs.vm
        return Iterates(np.ascontiguousarray(voltage), drives, positions)

    def _with_devices_at_rest(
        self, iteration: PortIteration, flows: Iterates, power: np.ndarray, loop: CurveLoop | None
    ) -> np.ndarray:
        """Solve in place. Returns the (K,) samples that converged, with no device left that asks to move."""
        if len(flows.positions) == 0:
            return self._settle(iteration, flows, power, loop, TOLERANCE)
        moving, rests = np.arange(power.shape[1]), np.zeros(power.shape[1], dtype=bool)
        for _ in range(_MOVES):
            part = flows if len(moving) == len(rests) else flows.take(moving)
            solved = self._settle(
                iteration, part, power.take(moving, axis=1), loop and loop.take(moving), _READING
            )
            readings = np.nan_to_num(iteration.readings(part))
            moved = next_positions(*self.circuit.controls, readings, part.positions, iteration.devices.last)
            moves = (moved != part.positions).any(axis=0)
            part.positions[:] = moved
            flows.put(moving, part)
            rests[moving] = solved & ~moves
            moving = moving[solved & moves]
            if len(moving) == 0:
                break
        flows.voltage[:, ~rests] = np.nan  # so that no further step is spent on them
        return rests & self._settle(iteration, flows, power, loop, TOLERANCE, resumed=True)

    def _settle(
        self,
        iteration: PortIteration,
        flows: Iterates,
        power: np.ndarray,
        loop: CurveLoop | None,
        tolerance: float,
        resumed: bool = False,
    ) -> np.ndarray:
        """The power flows with the devices where they are. Returns the (K,) samples that converged."""
        if loop is None:
            return iteration.iterate(flows, power, _STEPS, tolerance) < tolerance
        start = flows.take(np.arange(power.shape[1]))
        solved = self._on_curves(iteration, flows, power, loop, tolerance, _STEPS_BETWEEN, resumed)
        if (left := np.flatnonzero(~solved & np.isfinite(start.voltage).all(axis=0))).size:
            part, own = start.take(left), loop.take(left)
            solved[left] = self._on_curves(iteration, part, power[:, left], own, tolerance, _STEPS, resumed)
            flows.put(left, part)
        return solved

    def _on_curves(
        self,
        iteration: PortIteration,
        flows: Iterates,
        power: np.ndarray,
        loop: CurveLoop,
        tolerance: float,
        steps: int,
        resumed: bool,
    ) -> np.ndarray:
        ports, none = slice(len(iteration.ports)), np.zeros(0)
        search = CurveSearch(loop.curves, self._feedback_of(loop), loop.vm(flows.voltage[ports]), resumed)
        part, left, solved = flows, np.arange(power.shape[1]), np.zeros(power.shape[1], dtype=bool)
        for remaining in reversed(range(_CORRECTIONS)):
            added = search.added_to(np.zeros((len(loop.curves.nodes), len(left))))
            sizes = iteration.iterate(part, power + loop.to_ports(added), steps, tolerance)
            errors = np.maximum(sizes, search.update(States(loop.vm(part.voltage[ports]), none)))
            going = np.flatnonzero((errors >= tolerance) & (errors < DIVERGED) & (remaining > 0))
            if 2 * len(going) <= len(left):  # dropping columns costs a copy
                flows.put(left, part)
                solved[left] = errors < tolerance
                if len(going) == 0:
                    break
                left, part, power = left[going], part.take(going), power[:, going]
                search.keep(going)
        return solved

    def _feedback_of(self, loop: CurveLoop) -> Feedback:
        """The last one is kept, for the next block."""
        key = loop.curves.steepest.tobytes()
        if self._feedback is None or self._feedback[0] != key:
            self._feedback = key, Feedback(loop, loop.curves)
        return self._feedback[1]


def needed_iteration(circuit: Circuit, inputs: FlowInputs, compiled: bool) -> PortIteration:
    """On the ports that have power in some of these samples, or may get it from a curve."""
    is_needed = np.asarray(inputs.power[: len(circuit.ports)].any(axis=1))
    if inputs.dependent is not None:
        is_needed |= np.isin(circuit.ports.unit, inputs.dependent.nodes)
    return iteration_on(circuit, is_needed, compiled)
