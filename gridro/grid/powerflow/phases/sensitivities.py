"""The adjoint of the port iteration. Regulators and capacitors stay where each sample has them."""

import numpy as np

from gridro.grid.powerflow import engine
from gridro.grid.powerflow.curves import Feedback
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.phases.circuit import Circuit, circuit_of
from gridro.grid.powerflow.phases.inverters import CurveLoop
from gridro.grid.powerflow.phases.iteration import PortIteration, iteration_on
from gridro.grid.powerflow.phases.ports import PortTangent
from gridro.grid.powerflow.sensitivities import Sensitivities
from gridro.grid.powerflow.states import FlowInputs, States, VoltageDependent

_ACCURACY = 1e-6  # of the last step, relative to the largest gradient
_STEPS = 300  # as many as the power flow may take


def phase_adjoint(
    equations: Equations,
    inputs: FlowInputs,
    states: States,
    by_voltage: np.ndarray,
    by_response: np.ndarray,
    centre: np.ndarray | None = None,
    expected_solves: int = 0,
) -> Sensitivities:
    """As `adjoint`."""
    assert equations.grid.phases is not None
    circuit, base_mva = circuit_of(equations.grid.phases), equations.grid.base_mva
    by_power, by_vm = np.full(inputs.power.shape, np.nan * 1j), np.full(states.response.shape, np.nan)
    if (converged := np.flatnonzero(states.converged)).size == 0:
        return Sensitivities(by_power, by_vm)
    if centre is None or not np.isfinite(centre).all():
        centre = states.voltage[:, converged[0]]
    compiled = engine.compiles(equations, expected_solves)
    iteration = iteration_on(circuit, np.ones(len(circuit.ports), dtype=bool), compiled)
    loop = CurveLoop.of(circuit, iteration, inputs.dependent, base_mva, centre)
    feedback = None if loop is None else Feedback(loop, loop.curves)
    for block in engine.blocks(len(converged), engine.block_size(equations)):
        at, ports = converged[block], slice(len(circuit.ports))
        state, power = states.voltage[:, at], base_mva * inputs.power[ports, at]
        direct = by_voltage[: circuit.size, at]
        direct = direct + circuit.source_power_gradient(state, by_response[:, at] / base_mva)
        pulled = circuit.solve(direct, compiled, adjoint=True)
        tangent, by_sense = _settled(
            circuit, iteration, state, power, iteration.drives.T @ pulled, loop and loop.take(at), feedback
        )
        pulled += circuit.solve(iteration.senses.T @ by_sense, compiled, adjoint=True)
        by_power[ports, at] = base_mva * tangent.to_power((iteration.drives.T @ pulled)[ports])
        by_power[ports.stop :, at] = -by_response[:, at]
        by_vm[:, at] = (circuit.setpoints.conj().T @ pulled).real
    return Sensitivities(by_power, by_vm)


def central_loop(equations: Equations, voltage: np.ndarray, dependent: VoltageDependent) -> CurveLoop | None:
    """The curves, with the network between them in this state."""
    assert equations.grid.phases is not None
    circuit = circuit_of(equations.grid.phases)
    iteration = iteration_on(circuit, np.ones(len(circuit.ports), dtype=bool), compiled=False)
    return CurveLoop.of(circuit, iteration, dependent, equations.grid.base_mva, voltage)


def _settled(
    circuit: Circuit,
    iteration: PortIteration,
    state: np.ndarray,
    power: np.ndarray,
    direct: np.ndarray,
    loop: CurveLoop | None,
    feedback: Feedback | None,
) -> tuple[PortTangent, np.ndarray]:
    """The ports' tangent, and the gradient in the senses through the drives that they set.

    `direct` is the gradient in the drives with all others held still. NaN where it does not settle.
    """
    count, voltage = len(power), (iteration.senses @ state[: circuit.size])[: len(power)]
    if loop is not None:
        vm = loop.vm(voltage)
        power, slope, gain = power + loop.to_ports(loop.curves.power(vm)), loop.curves.slope(vm), 0 * vm
    tangent = iteration.law.tangent(power, voltage)
    devices = iteration.devices.at(state[circuit.size + circuit.automatic].real.astype(int), adjoint=True)
    by_drive, by_sense = direct, np.zeros(direct.shape, dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            by_sense[:count] = tangent.to_voltage(by_drive[:count])
            by_sense[count:] = devices.stepped(by_sense[count:], by_drive[count:])
            if loop is not None and feedback is not None:
                implied = (loop.from_ports(tangent.to_power(by_drive[:count])).conj() * slope).real
                gain += feedback.solve(slope, implied - gain, transposed=True)
                by_sense[:count] += voltage / np.abs(voltage) * (loop.mean.T @ gain)
            before, by_drive = by_drive, direct + iteration.impedance(by_sense, adjoint=True)
            step, size = (
                np.abs(part[:count]).max(axis=0, initial=0.0) for part in (by_drive - before, by_drive)
            )
            if (done := step <= _ACCURACY * size).all():
                break
    by_sense[:, ~done] = np.nan
    return tangent, by_sense
