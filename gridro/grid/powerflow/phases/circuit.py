"""The linear part of a grid with phases, factored once.

Its unknowns are the state without the positions, as in modified nodal analysis. Three things drive it: the
ports' currents, the sources' voltages, and for each device that moves by itself the currents that it takes
beyond those of its base position. The first and the last are its *drives*. Each drive answers to one voltage,
its *sense*: that across the port, or that of the device's conductor.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridro.grid.network.phases import EARTH, Phases, Ports, voltage_rows
from gridro.grid.powerflow import engine
from gridro.grid.powerflow.phases.devices import Devices
from gridro.sparse import assemble, selection

_AT_ONCE = 256  # right-hand sides, which bounds the memory on large grids


class Circuit:
    """Raises RuntimeError if some part of the grid has no defined voltage."""

    def __init__(self, phases: Phases) -> None:
        self.ports, self.size = phases.ports, int(phases.firsts[-1])
        self.base_positions = np.array([element.position for element in phases.adjustable], dtype=int)
        self.controls = phases.regulators, phases.capacitor_controls
        self.automatic = np.concatenate([control.element for control in self.controls])
        self._elements = [phases.adjustable[place] for place in self.automatic]
        port_rows, matrix = phases.port_rows[:, : self.size], _network_matrix(phases)
        self.shunt = _holding_admittance(phases.ports, matrix.diagonal() != 0)
        matrix = matrix + port_rows.T @ sp.diags_array(self.shunt) @ port_rows
        self.factors = splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

        none = np.zeros(0, dtype=int)
        conductors = np.concatenate([none, *(element.conductors for element in self._elements)])
        currents = np.concatenate([none, *(np.arange(*phases.firsts[at : at + 2]) for at in self.automatic)])
        self.senses = sp.vstack([port_rows, selection(conductors, self.size)], format="csr")
        self.drives = sp.vstack([port_rows, selection(currents, self.size)], format="csr").T.tocsr()

        self.limited = sp.vstack([phases.meter_rows, phases.ends.currents], format="csr")[:, : self.size]

        sources = phases.sources
        self._source_currents = phases.conductors + np.arange(len(sources.node))
        self._source_rows = voltage_rows(sources.across, 1.0, self.size)
        slack = np.unique(sources.node, return_inverse=True)[1]
        self._source_sums = selection(slack, slack.max() + 1).T.tocsr()
        self.setpoints = assemble(
            (self.size, slack.max() + 1), (self._source_currents, slack, sources.voltage)
        )
        self.no_load = self.factors.solve(self.setpoints.toarray())  # (size, h) for each p.u. of a setpoint
        self.iterations: dict[Any, Any] = {}  # kept, with their dense impedances
        self._compiled: dict[bool, Callable[[np.ndarray], np.ndarray]] = {}

    def solve(self, right: np.ndarray, compiled: bool = False, adjoint: bool = False) -> np.ndarray:
        """(size, K) for each column, by the matrix or by its conjugate transpose."""
        if not compiled:
            return np.ascontiguousarray(self.factors.solve(right.astype(complex), "H" if adjoint else "N"))
        if adjoint not in self._compiled:
            self._compiled[adjoint] = engine.kernels().CompiledComplexFactors(self.factors, adjoint).solve
        return self._compiled[adjoint](right)

    def response(self, rows: sp.csr_array, drives: sp.csr_array) -> np.ndarray:
        """What these rows over the unknowns read, for each column of `drives` as the right-hand side."""
        found = np.empty((rows.shape[0], drives.shape[1]), dtype=complex)
        for run in engine.blocks(min(found.shape), _AT_ONCE):
            if drives.shape[1] <= len(found):
                found[:, run] = rows @ self.solve(drives[:, run].toarray())
            else:
                found[run] = (
                    (drives.conj().T @ self.solve(rows[run].conj().T.toarray(), adjoint=True)).conj().T
                )
        return found

    @cached_property
    def devices(self) -> Devices:
        own = slice(len(self.ports), None)
        return Devices(self._elements, self.response(self.senses[own], self.drives[:, own]))

    @cached_property
    def readings(self) -> sp.csr_array:
        """From the unknowns to all that the devices measure."""
        return sp.csr_array(sp.vstack([control.readings for control in self.controls]))[:, : self.size]

    def source_power(self, state: np.ndarray) -> np.ndarray:
        """(h, K) the MVA that the sources of each slack node give."""
        voltage, current = self._source_rows @ state[: self.size], state[self._source_currents]
        return np.asarray(self._source_sums @ (voltage * current.conj()))

    def source_power_gradient(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(size, K) the gradient of Re(conj(weights)·`source_power`), for (h, K) weights."""
        voltage, current = self._source_rows @ state[: self.size], state[self._source_currents]
        each = self._source_sums.T @ weights
        gradient = self._source_rows.T @ (each * current)
        gradient[self._source_currents] += each.conj() * voltage
        return np.asarray(gradient)


_FACTORED: WeakKeyDictionary[Phases, Circuit] = WeakKeyDictionary()


def circuit_of(phases: Phases) -> Circuit:
    """It is kept as long as the grid. Raises RuntimeError if it is singular."""
    if phases not in _FACTORED:
        _FACTORED[phases] = Circuit(phases)
    return _FACTORED[phases]


def _network_matrix(phases: Phases) -> sp.csr_array:
    """Kirchhoff's current law at each conductor, then the equations of sources and adjustable elements."""
    size, sources, own = int(phases.firsts[-1]), phases.sources, sp.coo_array(phases.admittance)
    currents = phases.conductors + np.arange(len(sources.node))
    across = sp.coo_array(voltage_rows(sources.across, 1.0, size))
    terms: list[tuple[np.ndarray, np.ndarray, np.ndarray | float]] = [
        (own.row, own.col, own.data + 0j),
        (across.col, currents[across.row], -across.data),
        (currents[across.row], across.col, across.data),
        (currents[:, None], currents, sources.impedance),
    ]
    for element, first in zip(phases.adjustable, phases.firsts, strict=False):
        currents, admittance = (
            first + np.arange(len(element.conductors)),
            element.admittance[element.position],
        )
        terms += [(element.conductors, currents, 1.0), (currents, currents, 1.0)]
        terms.append((currents[:, None], element.conductors, -admittance))
    return assemble((size, size), *terms)


def _holding_admittance(ports: Ports, is_held: np.ndarray) -> np.ndarray:
    """(p,) the admittance that each port gets in the matrix. Its current makes up for that.

    It is the part of the port's own response to its voltage that an admittance can have, which speeds the
    iteration. A conductor with nothing but ports, such as a floating star point, needs their whole power.
    """
    drawn = -ports.own.conj() / ports.rated**2
    on_p, on_q = (
        2 * part(ports.const_z) + part(ports.const_i) * part(ports.exponent) for part in (np.real, np.imag)
    )
    is_loose = ((ports.across != EARTH) & ~is_held[ports.across]).any(axis=1)
    return np.where(is_loose, drawn, (drawn.real * on_p + 1j * drawn.imag * on_q) / 2)
