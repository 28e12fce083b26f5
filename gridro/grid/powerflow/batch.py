"""The AC power flow for many samples: factor once, and iterate on blocks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import numpy as np

from gridro.grid.powerflow import engine
from gridro.grid.powerflow.chord import Chord
from gridro.grid.powerflow.corrections import Corrections, Iteration
from gridro.grid.powerflow.curves import Curves
from gridro.grid.powerflow.equations import Equations
from gridro.grid.powerflow.linear import Linearization
from gridro.grid.powerflow.newton import rough_voltage, solve_fully
from gridro.grid.powerflow.saturation import QLimits
from gridro.grid.powerflow.starts import at_setpoints
from gridro.grid.powerflow.states import TOLERANCE, FlowInputs, States
from gridro.grid.powerflow.tables import AffineInputs, FlowTables
from gridro.grid.powerflow.zbus import ZBus, z_bus

_QUICK_STEPS = 40  # of Z-bus or chord Newton, which together cost about as much as full Newton
_NEWTON_STEPS = 15  # the centre is near, so a sample that needs more has no solution

Value = TypeVar("Value")


class BatchSolver:
    """Power flows near one central state.

    It uses the Z-bus iteration where only slacks regulate, and chord Newton elsewhere. Samples that these
    leave unsolved go to full Newton.

    Parameters
    ----------
    equations
        The grid's equations.
    centre
        (n,) voltages amid those of the samples. If they are NaN, a DC power flow stands in.
    expected_solves
        About how many power flows the whole job will solve. A large job gets compiled kernels and threads.
    """

    def __init__(self, equations: Equations, centre: np.ndarray, expected_solves: int = 0) -> None:
        self.equations, self._centre, self._expected_solves = equations, centre, expected_solves
        self.block_size = engine.block_size(equations)
        self.compiled = engine.compiles(equations, expected_solves)

    def solve(self, inputs: FlowInputs, start: States | None = None) -> States:
        """Solve every sample.

        Parameters
        ----------
        inputs
            Any number of samples. `block_size` of them suit one call.
        start
            A nearby state for each sample. The centre stands in for those that did not converge.

        Returns
        -------
        States
            NaN in the columns for which no solution was found.
        """
        if inputs.power.shape[1] == 0:
            return at_setpoints(self.equations, inputs, np.ones((1, 1)))
        if not np.isfinite(self._centre).all():
            rough = np.nan_to_num(rough_voltage(self.equations, inputs), nan=1.0)
            return BatchSolver(self.equations, rough, self._expected_solves).solve(inputs, start)
        voltage = self._centre[:, None]
        if start is not None:
            voltage = np.where(start.converged, start.voltage, voltage)
        with np.errstate(all="ignore"):
            states = self._solve_quickly(inputs, voltage, start)
        if (left := np.flatnonzero(~states.converged)).size:
            inputs = inputs.take(left)
            anew = at_setpoints(self.equations, inputs, voltage if start is None else voltage[:, left])
            states.put(left, solve_fully(self.equations, inputs, anew, _NEWTON_STEPS))
        return states

    def solve_affine(self, inputs: AffineInputs, nodes: np.ndarray) -> FlowTables:
        """Solve a table of samples, and keep only magnitudes and loadings.

        A large job does all of that in one compiled loop, which never stores an injection or a voltage.

        Parameters
        ----------
        inputs
            The samples, and the injections that follow from them.
        nodes
            Those whose magnitudes are wanted. They may repeat.

        Returns
        -------
        FlowTables
            NaN in the rows for which no solution was found.
        """
        count, fused = len(inputs.values), None
        tables = FlowTables(self.equations.grid, nodes, count)
        first = inputs.take(slice(1))
        plain = count > 0 and np.isfinite(self._centre).all() and QLimits.of(self.equations, first) is None
        if plain and self.compiled and isinstance(self._iteration, engine.kernels().CompiledIteration):
            start = at_setpoints(self.equations, first, self._centre[:, None]).voltage[:, 0]
            fused = self._iteration.tabulator(inputs, start, _QUICK_STEPS, tables)

        def fill(block: slice) -> None:
            if fused is None:
                tables.fill(block, self.solve(inputs.take(block)).voltage)
            elif (left := block.start + np.flatnonzero(~(fused(block) < TOLERANCE))).size:
                tables.fill(left, self.solve(inputs.take(left)).voltage)

        self.map_blocks(fill, count)
        tables.loading_percent[:, tables.unrated] = np.nan
        return tables

    def map_blocks(self, function: Callable[[slice], Value], count: int) -> list[Value]:
        """Call `function` on each block of `count` samples, on several threads if the job is large.

        The blocks do not depend on the number of threads, so neither do the results.

        Parameters
        ----------
        function
            Takes the slice of one block. It may call `solve`, and must not write where other blocks do.
        count
            The number of samples.

        Returns
        -------
        list
            The function's values, in the order of the blocks.
        """
        blocks = engine.blocks(count, self.block_size)
        threads = min(engine.thread_count(), len(blocks) - 1) if self.compiled else 1
        if threads <= 1:
            return [function(block) for block in blocks]
        first = function(blocks[0])  # alone, since it makes the factors that all share
        with ThreadPoolExecutor(threads) as pool:
            return [first, *pool.map(function, blocks[1:])]

    @cached_property
    def _corrections(self) -> Corrections | None:
        try:
            return Corrections(Linearization(self.equations, self._centre, self.compiled))
        except RuntimeError:  # singular, so every sample that needs it goes to full Newton
            return None

    @cached_property
    def _iteration(self) -> Iteration | None:
        basis: ZBus | Linearization | None = z_bus(self.equations)
        if basis is None and self._corrections is not None:
            basis = self._corrections.linear
        if basis is not None and self.compiled:
            return engine.kernels().CompiledIteration(self.equations, basis)
        return Chord(basis) if isinstance(basis, Linearization) else basis

    def _solve_quickly(self, inputs: FlowInputs, voltage: np.ndarray, near: States | None) -> States:
        start = at_setpoints(self.equations, inputs, voltage)
        curves, limits = Curves.of(inputs.dependent), QLimits.of(self.equations, inputs)
        if self._iteration is None:
            return start.unsolved()
        if curves is None and limits is None:
            states, sizes = self._iteration.iterate(start, inputs.power, _QUICK_STEPS)
            states.voltage[:, ~(sizes < TOLERANCE)] = np.nan
            return states
        if self._corrections is None:
            return start.unsolved()
        if limits is not None:
            limits.start(start, self._centre, near)
        return self._corrections.solve(self._iteration, start, inputs.power, curves, limits)
