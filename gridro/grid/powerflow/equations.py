"""The AC power-flow equations, with the units that respond, and their derivatives.

There are 2n equations, P then Q at every node, and 2n unknowns: each node's angle and log magnitude.
A slack node has the active power that it calls for in place of its angle, and a voltage-regulating
node has the reactive power that it calls for in place of its magnitude. These are the *response*.
At a node whose generators are saturated, the reactive response is fixed and the magnitude is unknown again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.model import Grid
from gridro.grid.powerflow.pattern import SortedPattern
from gridro.grid.powerflow.states import States
from gridro.sparse import assemble, scale_rows


@dataclass(frozen=True, eq=False)
class Equations:
    """A grid's power-flow equations, with the rule by which its units balance it."""

    grid: Grid
    shared: bool = True  # False leaves each imbalance to the slack, whatever the weights
    # (u,) in place of the units' slack weights. An island shares if any of its units has a positive one.
    weights: np.ndarray | None = None
    enforce_q_limits: bool = False  # a regulated node at a Q limit stays there, and lets its voltage go

    @cached_property
    def regulated(self) -> np.ndarray:
        """(h,) the nodes whose voltage magnitude is regulated. Every slack node is one."""
        return np.unique(self.grid.units.node[self.grid.units.regulates])

    @cached_property
    def slacks(self) -> np.ndarray:
        """The nodes whose angle is fixed."""
        return np.unique(self.grid.units.node[self.grid.units.slack])

    @cached_property
    def regulated_place(self) -> np.ndarray:
        """(u,) for a unit that regulates, the place of its node in `regulated`."""
        return np.searchsorted(self.regulated, self.grid.units.node)

    @cached_property
    def p_participation(self) -> sp.csr_array:
        """(u, h): each unit's participation in the active response. A slack node's column sums to one."""
        units, island = self.grid.units, self.grid.island
        if self.weights is None:
            weights, asks_to_share = units.slack_weight, (units.slack_weight > 0) & ~units.slack
        else:
            weights, asks_to_share = self.weights, self.weights > 0
        sharing = island[units.node[asks_to_share]] if self.shared else []
        islands, first = np.unique(island[self.slacks], return_index=True)
        # In an island that shares, the first slack node calls on every weighted unit.
        leader = np.full(island.max() + 1, -1)
        leader[islands] = np.where(np.isin(islands, sharing), self.slacks[first], -1)
        caller = leader[island[units.node]]
        joined = np.flatnonzero((caller >= 0) & (weights > 0))
        alone = np.flatnonzero(units.slack & (caller != units.node))
        return self._participation(
            np.concatenate([joined, alone]),
            np.concatenate([caller[joined], units.node[alone]]),
            np.concatenate([weights[joined], np.ones(len(alone))]),
        )

    @cached_property
    def q_participation(self) -> sp.csr_array:
        """(u, h): each unit's participation in its node's reactive response, by its Q range."""
        units = self.grid.units
        which = np.flatnonzero(units.regulates)
        factors = self._participation(
            which, units.node[which], np.clip((units.q_max - units.q_min)[which], 1e-12, 1e12)
        )
        return scale_rows(factors, units.sign)  # a unit that counts Q as drawn gives it by drawing less

    def _participation(self, units: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> sp.csr_array:
        column = np.searchsorted(self.regulated, nodes)
        factors = weights / np.bincount(column, weights)[column]
        return assemble((len(self.grid.units), len(self.regulated)), (units, column, factors))

    def unit_response(self, response: np.ndarray, units: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(units, K) what these units add to their setpoints, in MW and Mvar."""
        return self.grid.base_mva * (
            self.p_participation[units] @ response.real + 1j * (self.q_participation[units] @ response.imag)
        )

    @cached_property
    def p_spread(self) -> sp.csr_array:
        """(n, h): where the active response is injected."""
        return sp.csr_array(self.grid.base_mva * (self.grid.unit_to_node @ self.p_participation))

    @cached_property
    def slacks_alone_respond(self) -> bool:
        """Only slack nodes regulate, and each takes its own imbalance, as on most feeders."""
        if self.grid.phases is not None:
            return True
        spread = self.p_spread.tocoo()
        return len(self.regulated) == len(self.slacks) and np.array_equal(spread.row, self.slacks[spread.col])

    @cached_property
    def is_voltage(self) -> np.ndarray:
        """(2n,) which unknowns are an angle or a magnitude, and not a response."""
        mask = np.ones((2, len(self.grid.nodes)), dtype=bool)
        mask[0, self.slacks] = mask[1, self.regulated] = False
        return mask.ravel()

    def voltage_unknowns(self, saturated: np.ndarray | None) -> np.ndarray:
        """`is_voltage` for each sample, given its saturated nodes: (2n, K), or (2n, 1) with none."""
        if saturated is None:
            return self.is_voltage[:, None]
        mask = np.repeat(self.is_voltage[:, None], saturated.shape[1], axis=1)
        mask[len(self.grid.nodes) + self.regulated] = saturated != 0
        return mask

    def mismatch(self, states: States, power: np.ndarray) -> np.ndarray:
        """(2n, K) P then Q that flows out of each node beyond its injection `power`, (n, K)."""
        excess = states.voltage * (self.grid.ybus @ states.voltage).conj() - power
        excess.real -= self.p_spread @ states.response.real
        excess.imag[self.regulated] -= states.response.imag
        return np.concatenate([excess.real, excess.imag])

    def stepped(self, states: States, step: np.ndarray, saturated: np.ndarray | None = None) -> States:
        """Move the unknowns by `step`, (2n, K)."""
        n, at, is_voltage = len(self.grid.nodes), self.regulated, self.voltage_unknowns(saturated)
        angle, magnitude = np.split(step * is_voltage, 2)
        called = step[at] * ~is_voltage[at] + 1j * (step[n + at] * ~is_voltage[n + at])
        voltage = states.voltage * np.exp(magnitude + 1j * angle)
        return States(voltage, states.response + called, states.saturated)

    def jacobian(
        self, voltage: np.ndarray, slope: np.ndarray | None = None, saturated: np.ndarray | None = None
    ) -> sp.csc_array:
        """The derivative of `mismatch` at each column of (n, K) voltages, as K diagonal blocks.

        `slope`, (n, K) complex, is the derivative of each node's injection in its own |V|.
        """
        n, count = voltage.shape
        ybus, spread = self._entries
        terms = voltage[ybus.row] * (ybus.data[:, None] * voltage[ybus.col]).conj()
        own = voltage * (self.grid.ybus @ voltage).conj()
        net = own if slope is None else own - slope * np.abs(voltage)
        is_voltage, j = self.voltage_unknowns(saturated), np.concatenate([ybus.col, np.arange(n)])
        by_angle = 1j * np.concatenate([-terms, own]) * is_voltage[j]
        by_magnitude = np.concatenate([terms, net]) * is_voltage[n + j]
        by_p = np.repeat(-spread.data[:, None], count, axis=1)
        by_q = np.where(is_voltage[n + self.regulated], 0.0, -np.ones(count))
        values = [by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag, by_p, by_q]
        return self._jacobian_pattern.blocks(np.concatenate(values))

    @cached_property
    def _entries(self) -> tuple[sp.coo_array, sp.coo_array]:
        """Of Ybus and `p_spread`. They are copies, since SciPy may reorder a CSR matrix in place."""
        return self.grid.ybus.tocoo(copy=True), self.p_spread.tocoo(copy=True)

    @cached_property
    def _jacobian_pattern(self) -> SortedPattern:
        """In the order in which `jacobian` lists its values."""
        n, (ybus, spread), at = len(self.grid.nodes), self._entries, self.regulated
        i, j = (np.concatenate([places, np.arange(n)]) for places in (ybus.row, ybus.col))
        rows = [i, n + i, i, n + i, spread.row, n + at]
        columns = [j, j, n + j, n + j, at[spread.col], n + at]
        return SortedPattern(2 * n, np.concatenate(rows), np.concatenate(columns))

    @cached_property
    def _ybus_adjoint(self) -> sp.csr_array:
        return sp.csr_array(self.grid.ybus.conj().T)

    def pull_back(self, voltage: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """(2n, K) the gradient of multipliers·(P, Q) in every angle and log magnitude."""
        weights = np.empty(voltage.shape, dtype=complex)
        weights.real, weights.imag = np.split(multipliers, 2)
        gradient = self._ybus_adjoint @ (weights.conj() * voltage)
        weights *= self.grid.ybus @ voltage
        gradient += weights
        return polar(voltage, gradient)

    def transposed(
        self, voltage: np.ndarray, multipliers: np.ndarray, saturated: np.ndarray | None = None
    ) -> np.ndarray:
        """Each column's transposed Jacobian, without curves, times its multipliers."""
        n, is_voltage = len(self.grid.nodes), self.voltage_unknowns(saturated)
        product = self.pull_back(voltage, multipliers) * is_voltage
        product[self.regulated] -= self.p_spread.T @ multipliers[:n]
        product[n + self.regulated] -= multipliers[n + self.regulated] * ~is_voltage[n + self.regulated]
        return product


def polar(voltage: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(2n, K) by angle then log magnitude, from a gradient γ with d = Re(conj(γ)·dV)."""
    turned = gradient * voltage.conj()
    return np.concatenate([turned.imag, turned.real])
