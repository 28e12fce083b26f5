"""Units whose power follows a curve of their voltage, which is the mean magnitude at their ports."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.powerflow.curves import Curves
from gridro.grid.powerflow.phases.circuit import Circuit
from gridro.grid.powerflow.phases.iteration import PortIteration
from gridro.grid.powerflow.phases.ports import PortTangent
from gridro.grid.powerflow.states import Columns, VoltageDependent
from gridro.sparse import assemble

_STEPS = 8  # through the loads' own response, which gives about three digits even on a weak feeder


@dataclass(frozen=True, eq=False)
class CurveLoop:
    """The curves of m units among an iteration's a ports, and the network between them at a central state.

    It is a `VoltageResponse`, whose nodes are those units. Their powers are in p.u.
    """

    curves: Curves
    on_p: sp.csr_array  # (a, m) to the ports' MW
    on_q: sp.csr_array
    mean: sp.csr_array  # (m, a)
    iteration: PortIteration
    tangent: PortTangent  # at the centre

    @staticmethod
    def of(
        circuit: Circuit,
        iteration: PortIteration,
        dependent: VoltageDependent | None,
        base_mva: float,
        centre: np.ndarray,
    ) -> "CurveLoop | None":
        """None if no unit has a curve."""
        if (curves := Curves.of(dependent)) is None:
            return None
        ports, used, units = circuit.ports, iteration.ports, curves.nodes
        at = np.flatnonzero(np.isin(ports.unit[used], units))
        unit, shape = np.searchsorted(units, ports.unit[used[at]]), (len(used), len(units))
        on_p, on_q, mean = (
            assemble(shape, (at, unit, weights[used[at]]))
            for weights in (base_mva * ports.p_share, base_mva * ports.q_share, ports.weight)
        )
        voltage = (iteration.senses @ centre[: circuit.size, None])[: len(used)]
        tangent = iteration.law.tangent(ports.own[used, None], voltage)
        numbered = replace(curves, nodes=np.arange(len(units)))
        return CurveLoop(numbered, on_p, on_q, sp.csr_array(mean.T), iteration, tangent)

    def take(self, columns: Columns) -> "CurveLoop":
        return replace(self, curves=self.curves.take(columns))

    def to_ports(self, power: np.ndarray) -> np.ndarray:
        """(a, K) MVA."""
        return np.asarray(self.on_p @ power.real + 1j * (self.on_q @ power.imag))

    def from_ports(self, gradient: np.ndarray) -> np.ndarray:
        return np.asarray(self.on_p.T @ gradient.real + 1j * (self.on_q.T @ gradient.imag))

    def vm(self, voltage: np.ndarray) -> np.ndarray:
        """(m, K) from the ports' voltages."""
        return np.asarray(self.mean @ np.abs(voltage))

    def vm_change(self, nodes: np.ndarray, power: np.ndarray) -> np.ndarray:
        driven, voltage = self.tangent.by_power(self.to_ports(power)), self.tangent.voltage
        change = np.zeros(driven.shape, dtype=complex)
        for _ in range(_STEPS):
            change = self._through(driven + self.tangent.by_voltage(change))
        return np.asarray(self.mean @ ((voltage.conj() * change).real / np.abs(voltage)))

    def vm_gradient(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        direct = self.tangent.voltage / np.abs(self.tangent.voltage) * (self.mean.T @ weights)
        by_current = np.zeros(direct.shape, dtype=complex)
        for _ in range(_STEPS):
            by_current = self._through(direct + self.tangent.to_voltage(by_current), adjoint=True)
        return self.from_ports(self.tangent.to_power(by_current))

    def _through(self, values: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Among the ports, with the devices at their base positions."""
        padded = np.zeros((self.iteration.senses.shape[0], values.shape[1]), dtype=complex)
        padded[: len(values)] = values
        return self.iteration.impedance(padded, adjoint)[: len(values)]
