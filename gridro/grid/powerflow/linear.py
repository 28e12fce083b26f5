"""Linear systems with the power flow's Jacobian."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridro.grid.powerflow import engine
from gridro.grid.powerflow.equations import Equations

_DENSE_UNKNOWNS = 300  # up to here, a product with the dense inverse beats SuperLU's substitutions
_DENSE_COLUMNS = 64  # and it pays for the inversion from this many right-hand sides
_BLOCK_COLUMNS = 128  # solved at once, which bounds the memory on large grids


class Linearization:
    """The factored Jacobian at one voltage, with no curves. `saturated` is (h, 1), or None for no such node.

    Raises RuntimeError if it is singular.
    """

    def __init__(
        self,
        equations: Equations,
        voltage: np.ndarray,
        compiled: bool = False,
        saturated: np.ndarray | None = None,
    ) -> None:
        self.equations, self.voltage, self._compiled = equations, voltage, compiled
        self._is_voltage = equations.voltage_unknowns(saturated)
        self._kernels: dict[bool, Callable[[np.ndarray], np.ndarray]] = {}
        self.factors = splu(
            equations.jacobian(voltage[:, None], saturated=saturated),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
        )

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self.factors.solve(np.eye(self.factors.shape[0]))

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """(2n, K) the solution for each column of `right`."""
        if self._compiled:
            if transposed not in self._kernels:
                self._kernels[transposed] = engine.kernels().CompiledFactors(self.factors, transposed).solve
            return self._kernels[transposed](right)
        if len(right) <= _DENSE_UNKNOWNS and right.shape[1] >= _DENSE_COLUMNS:
            return (self._inverse.T if transposed else self._inverse) @ right
        return np.ascontiguousarray(self.factors.solve(right, "T" if transposed else "N"))

    @cached_property
    def mismatch_by_vm(self) -> sp.csc_array:
        """(2n, h) how the mismatch moves with each regulated node's log magnitude."""
        regulated = self.equations.regulated
        jacobian = self.equations.jacobian(self.voltage[:, None], saturated=np.ones((len(regulated), 1)))
        return jacobian[:, len(self.voltage) + regulated]

    @cached_property
    def q_by_vm(self) -> np.ndarray:
        """(h, h) how the reactive responses move with the regulated nodes' log magnitudes."""
        rows = len(self.voltage) + self.equations.regulated
        blocks = (slice(first, first + _BLOCK_COLUMNS) for first in range(0, len(rows), _BLOCK_COLUMNS))
        return np.hstack([-self.solve(self.mismatch_by_vm[:, block].toarray())[rows] for block in blocks])

    def vm_change(self, nodes: np.ndarray, power: np.ndarray) -> np.ndarray:
        """(m, c) how |V| moves at m distinct nodes, for each column of complex injections there."""
        n = len(self.voltage)
        right = np.zeros((2 * n, power.shape[1]))
        right[nodes], right[n + nodes] = power.real, power.imag
        return self._vm_per_unknown(nodes) * self.solve(right)[n + nodes]

    def vm_gradient(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(m, c) complex, the transpose of `vm_change`: how each weighted sum of |V| moves with P and Q."""
        n = len(self.voltage)
        right = np.zeros((2 * n, weights.shape[1]))
        right[n + nodes] = self._vm_per_unknown(nodes) * weights
        solved = self.solve(right, transposed=True)
        return solved[nodes] + 1j * solved[n + nodes]

    def _vm_per_unknown(self, nodes: np.ndarray) -> np.ndarray:
        return np.abs(self.voltage[nodes, None]) * self._is_voltage[len(self.voltage) + nodes]


def solve_each(
    equations: Equations,
    voltage: np.ndarray,
    right: np.ndarray,
    slope: np.ndarray | None = None,
    saturated: np.ndarray | None = None,
    transposed: bool = False,
) -> np.ndarray:
    """(2n, K) solve each column's own Jacobian system. NaN where it is singular."""
    count = right.shape[1]
    try:
        factors = splu(equations.jacobian(voltage, slope, saturated))
    except RuntimeError:
        if count == 1:
            return right * np.nan
        solution = np.empty(right.shape)
        for half in np.array_split(np.arange(count), 2):
            slopes, sides = (None if part is None else part[:, half] for part in (slope, saturated))
            own = voltage[:, half], right[:, half], slopes, sides
            solution[:, half] = solve_each(equations, *own, transposed)
        return solution
    return factors.solve(right.T.ravel(), "T" if transposed else "N").reshape(count, -1).T


def solve_stack(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(K, a) solve K small dense systems, (K, a, a). NaN for all if one is singular."""
    try:
        return np.linalg.solve(matrices, right[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        return right * np.nan
