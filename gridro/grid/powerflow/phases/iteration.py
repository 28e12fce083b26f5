"""The Z-bus iteration on a circuit's drives: from voltages to currents, and through the circuit back."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from gridro.grid.powerflow import engine
from gridro.grid.powerflow.phases.circuit import Circuit
from gridro.grid.powerflow.phases.ports import PortLaw
from gridro.grid.powerflow.states import DIVERGED, Columns

if TYPE_CHECKING:
    from gridro.grid.powerflow.compiled.ports import CompiledPorts, CompiledStates

_DENSE = 400  # drives up to which NumPy's product with their dense impedance beats sparse factors
_KEPT = 4  # sets of ports, for each circuit


@dataclass(frozen=True, eq=False)
class Iterates:
    """K power flows on their way. The voltages are those that the inputs gave."""

    voltage: np.ndarray  # (a + q, K) the senses of the ports in use, then those of the devices
    inputs: np.ndarray  # (a + q + h, K) their drives, then the sources' setpoints
    positions: np.ndarray  # (d, K) of the devices

    def take(self, columns: np.ndarray) -> "Iterates":
        return Iterates(*(part.take(columns, axis=1) for part in (self.voltage, self.inputs, self.positions)))

    def put(self, columns: Columns, other: "Iterates") -> None:
        if other is self:
            return
        self.voltage[:, columns], self.inputs[:, columns] = other.voltage, other.inputs
        self.positions[:, columns] = other.positions


class PortIteration:
    """On some of a circuit's ports. The others carry nothing."""

    def __init__(self, circuit: Circuit, ports: np.ndarray, compiled: bool) -> None:
        self.ports, self.compiled, self.devices, self._circuit = ports, compiled, circuit.devices, circuit
        self.law = PortLaw.of(circuit.ports, circuit.shunt, ports)
        used = np.append(ports, np.arange(len(circuit.ports), circuit.senses.shape[0]))
        self.senses, self.drives = circuit.senses[used], circuit.drives[:, used]
        self._inputs = sp.hstack([self.drives, circuit.setpoints], format="csr")
        self._is_read = np.diff(circuit.readings.indptr) > 0
        self._read = circuit.response(circuit.readings[self._is_read], self._inputs)

    def impedance(self, current: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """(a + q, K) the senses that these drives add. The adjoint takes a gradient the other way."""
        if len(current) <= _DENSE:
            dense = self._dense[:, : len(current)]
            return np.asarray((dense.conj().T if adjoint else dense) @ current)
        inward, outward = (self.senses.T, self.drives.T) if adjoint else (self.drives, self.senses)
        return np.asarray(outward @ self._circuit.solve(inward @ current, self.compiled, adjoint))

    def iterate(self, flows: Iterates, power: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
        """Take up to `steps` steps in place. Returns the (K,) size of each one's last step."""
        if self.compiled:
            return self._kernel.iterate(flows.voltage, flows.inputs, flows.positions, power, steps, tolerance)
        count, voltage = len(self.ports), flows.voltage
        current, vm = np.split(flows.inputs, [len(voltage)])
        devices, no_load = self.devices.at(flows.positions), self.senses @ self._circuit.no_load @ vm
        for _ in range(steps):
            current[:count] = self.law.currents(power, voltage[:count])
            if len(current) > count:
                current[count:] = devices.stepped(current[count:], voltage[count:])
            moved = self.impedance(current) + no_load
            voltage -= moved
            sizes = np.abs(voltage.view(float)).max(axis=0, initial=0.0).reshape(-1, 2).max(axis=1)
            voltage[:] = moved
            if not ((sizes >= tolerance) & (sizes < DIVERGED)).any():
                break
        return np.asarray(sizes)

    def readings(self, flows: Iterates) -> np.ndarray:
        """What the devices measure."""
        readings = np.zeros((len(self._is_read), flows.inputs.shape[1]), dtype=complex)
        readings[self._is_read] = self._read @ flows.inputs
        return readings

    def write_unknowns(self, flows: Iterates, unknowns: np.ndarray) -> np.ndarray | None:
        """Fills the circuit's (size, K) unknowns. A kernel also returns `States.squares`, at little cost."""
        if self.compiled:
            return self._states.write(flows.inputs, unknowns)
        unknowns[:] = self._circuit.solve(self._inputs @ flows.inputs)
        return None

    @cached_property
    def _dense(self) -> np.ndarray:
        return self._circuit.response(self.senses, self._inputs)

    @cached_property
    def _kernel(self) -> "CompiledPorts":
        """By the sparse factors or the dense impedance, whichever has fewer entries."""
        kernels = engine.port_kernels()
        program, senses = kernels.substitution_program(self._circuit.factors, self._inputs, self.senses)
        if senses.shape[0] * self._inputs.shape[1] < len(program.rows.values):
            program, senses = kernels.dense_program(self._dense)
        kernel: CompiledPorts = kernels.CompiledPorts(program, senses, self.law, self.devices)
        return kernel

    @cached_property
    def _states(self) -> "CompiledStates":
        circuit = self._circuit
        kernel: CompiledStates = engine.port_kernels().CompiledStates(
            circuit.factors, self._inputs, circuit.limited
        )
        return kernel


def iteration_on(circuit: Circuit, is_needed: np.ndarray, compiled: bool) -> PortIteration:
    """Leaves out the ports that are not needed if they are the most, as a hosting study's sites are."""
    is_needed, has_share = is_needed | (circuit.shunt != 0), circuit.ports.p_share != 0
    ports = np.flatnonzero(is_needed | (has_share & (3 * is_needed.sum() >= has_share.sum())))
    kept, key = circuit.iterations, (ports.tobytes(), compiled)
    if key not in kept:
        if len(kept) >= _KEPT:
            del kept[next(iter(kept))]
        kept[key] = PortIteration(circuit, ports, compiled)
    return kept[key]
