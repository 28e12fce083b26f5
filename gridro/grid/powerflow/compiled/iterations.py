"""The kernels, behind the interfaces of their NumPy counterparts."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from gridro.grid.powerflow.compiled import kernels
from gridro.grid.powerflow.compiled.lanes import new_tiles
from gridro.grid.powerflow.compiled.layout import (
    AffineTable,
    ChordNetwork,
    Meters,
    Stops,
    Tiles,
    ZBusNetwork,
    rows_of,
    substitution_of,
    unsigned,
)
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.linear import Linearization
from gridro.grid.powerflow.states import DIVERGED, TOLERANCE, States
from gridro.grid.powerflow.tables import AffineInputs, FlowTables
from gridro.grid.powerflow.zbus import ZBus


class CompiledFactors:
    """Solves a real factored system, or its transpose, for many right-hand sides."""

    def __init__(self, factors: SuperLU, transposed: bool) -> None:
        self._factors = substitution_of(factors, transposed)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for each column."""
        solution = np.empty(right.shape)
        kernels.solve(self._factors, np.require(right, float, ("C", "W")), solution, *new_tiles(len(right)))
        return solution


class CompiledComplexFactors:
    """Solves a complex factored system, or its conjugate transpose, for many right-hand sides."""

    def __init__(self, factors: SuperLU, adjoint: bool) -> None:
        self._factors, self._adjoint = substitution_of(factors, adjoint), adjoint

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for each column."""
        solution = np.array(right.conj() if self._adjoint else right, dtype=complex, order="C")
        kernels.solve_complex(self._factors, solution, *new_tiles(2 * len(right)))
        return solution.conj() if self._adjoint else solution


class CompiledIteration:
    """As `ZBus` or `Chord`."""

    def __init__(self, equations: Equations, basis: ZBus | Linearization) -> None:
        self._nodes, self._regulated = len(equations.grid.nodes), len(equations.regulated)
        self._z_bus = basis if isinstance(basis, ZBus) else None
        self._network = _z_bus_network(basis) if isinstance(basis, ZBus) else _chord_network(basis)

    def iterate(self, start: States, power: np.ndarray, steps: int) -> tuple[States, np.ndarray]:
        """Take up to `steps` steps. Returns new states, and the (K,) size of each one's last step."""
        voltage, response, sizes = start.voltage.copy(), start.response.copy(), np.empty(power.shape[1])
        power, stops = np.require(power, complex, ("C", "W")), Stops(steps, TOLERANCE, DIVERGED)
        kernels.iterate(self._network, self._tiles(), stops, power, voltage, response, sizes)
        if self._z_bus is not None:
            response = self._z_bus.response(voltage, power)
        return States(voltage, response, start.saturated), sizes

    def tabulator(
        self, inputs: AffineInputs, start: np.ndarray, steps: int, tables: FlowTables
    ) -> Callable[[slice], np.ndarray]:
        """A function that fills one block of `tables` from the (n,) `start`, and returns its last steps."""
        values = inputs.values
        if values.dtype != float or not values.flags.forc:
            values = np.ascontiguousarray(values, float)
        flat = values.ravel("K")
        flat.flags.writeable = False  # as pandas' arrays are, so that one compiled version serves all
        strides = (stride // values.itemsize for stride in values.strides)
        matrix = rows_of(inputs.matrix.astype(complex))
        table = AffineTable(inputs.fixed.astype(complex), matrix, flat, values.shape[1], *strides)
        meters = Meters(unsigned(tables.nodes), rows_of(tables.currents), tables.mva_node)
        stops, rows = Stops(steps, TOLERANCE, DIVERGED), start.astype(complex).view(float)
        work = max(values.shape[1], tables.vm.shape[1], tables.loading_percent.shape[1])

        def fill(block: slice) -> np.ndarray:
            filled = tables.vm[block], tables.loading_percent[block]
            sizes = np.empty(block.stop - block.start)
            kernels.tabulate(
                self._network, self._tiles(work), stops, table, block.start, rows, meters, *filled, sizes
            )
            return sizes

        return fill

    def _tiles(self, least_work: int = 0) -> Tiles:
        rows = 2 * self._nodes
        return Tiles(*new_tiles(rows, 2 * self._regulated, rows, max(rows, least_work)))


_LAID_OUT: WeakKeyDictionary[ZBus, ZBusNetwork] = WeakKeyDictionary()


def _z_bus_network(z_bus: ZBus) -> ZBusNetwork:
    """Laid out once, and kept as long as the `ZBus`."""
    if z_bus not in _LAID_OUT:
        no_load = sp.coo_array(z_bus.no_load)
        shape = len(z_bus.rest), len(z_bus.rest) + len(z_bus.slacks)
        on_nodes = sp.coo_array((no_load.data, (no_load.row, z_bus.slacks[no_load.col])), shape)
        _LAID_OUT[z_bus] = ZBusNetwork(
            substitution_of(z_bus.factors), unsigned(z_bus.rest), rows_of(on_nodes)
        )
    return _LAID_OUT[z_bus]


def _chord_network(linear: Linearization) -> ChordNetwork:
    equations = linear.equations
    response_at = np.full((2, len(equations.grid.nodes)), -1)
    response_at[0, equations.slacks] = 2 * np.searchsorted(equations.regulated, equations.slacks)
    response_at[1, equations.regulated] = 2 * np.arange(len(equations.regulated)) + 1
    ybus, p_spread = rows_of(equations.grid.ybus), rows_of(equations.p_spread)
    return ChordNetwork(substitution_of(linear.factors), ybus, p_spread, response_at)
