"""Injections that depend on their own node's voltage, and the feedback loop that they close.

Let x be the magnitudes at which the curves are read, and v(x) those of the power flow that follows.
The plain iteration x ← v(x) diverges once the loop gain passes 1. Newton's step solves (I − G D) Δx = v − x,
where G is ∂|V|/∂S and D holds the sample's own slopes. G has few large singular values (about one for each
feeder), so it is cut to low rank, and the Woodbury identity leaves a tiny system for each sample.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigs

from gridro.grid.powerflow.linear import solve_stack
from gridro.grid.powerflow.states import Columns, FlowInputs, States, VoltageDependent

UNCURTAILED = 0.8  # p.u.: no curve limits the power at this voltage
_MOST_MODES = 48  # beyond this rank, the small systems cost nearly as much as full Newton
_WEAK_GAIN = 0.08  # a weaker mode dies out by itself, about as fast as the network's own iteration converges
_SHORTEST_STEP = 1 / 64  # is taken even if it does not help, since it may cross the kink that is in the way
_ESCAPE = 2.0  # plain steps in one, where the loop runs away
_DENSE_EIGENVALUES = 100  # nodes up to which finding all eigenvalues is quicker than ARPACK


@dataclass(frozen=True, eq=False)
class Curves:
    """Voltage-dependent injections, summed at each of their m distinct nodes."""

    dependent: VoltageDependent
    nodes: np.ndarray  # (m,)
    place: np.ndarray  # (r,) each injection's position in `nodes`
    total: sp.csr_array  # (m, r) sums the injections at each node

    @classmethod
    def of(cls, dependent: VoltageDependent | None) -> "Curves | None":
        """None if nothing depends on the voltage."""
        if dependent is None or len(dependent.nodes) == 0:
            return None
        nodes, place = np.unique(dependent.nodes, return_inverse=True)
        return cls(
            dependent, nodes, place, sp.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))
        )

    @property
    def steepest(self) -> np.ndarray:
        """(m,) complex."""
        return self.total @ self.dependent.steepest

    def power(self, vm: np.ndarray) -> np.ndarray:
        """(m, K) complex, at the (m, K) magnitudes."""
        return self.total @ self.dependent.power(vm[self.place])

    def slope(self, vm: np.ndarray) -> np.ndarray:
        """(m, K) complex, at the (m, K) magnitudes."""
        return self.total @ self.dependent.slope(vm[self.place])

    def take(self, columns: Columns) -> "Curves":
        """These samples alone."""
        return Curves(self.dependent.take(columns), self.nodes, self.place, self.total)


def total_power(inputs: FlowInputs, voltage: np.ndarray) -> np.ndarray:
    """(n, K) all that is injected at these voltages, before any response."""
    if inputs.dependent is None:
        return inputs.power
    power, nodes = inputs.power.astype(complex), inputs.dependent.nodes
    np.add.at(power, nodes, inputs.dependent.power(np.abs(voltage[nodes])))
    return power


def total_slope(inputs: FlowInputs, voltage: np.ndarray) -> np.ndarray | None:
    """(n, K) the derivative of `total_power` in each node's own |V|. None if nothing depends on it."""
    curves = Curves.of(inputs.dependent)
    if curves is None:
        return None
    slope = np.zeros(voltage.shape, dtype=complex)
    slope[curves.nodes] = curves.slope(np.abs(voltage[curves.nodes]))
    return slope


class VoltageResponse(Protocol):
    """The network between the curves, at one state."""

    def vm_change(self, nodes: np.ndarray, power: np.ndarray) -> np.ndarray:
        """(m, c) how |V| moves at the curves' nodes, for each column of complex injections there."""

    def vm_gradient(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(m, c) complex, the transpose of that."""


class Feedback:
    """The strong modes of the loop: G ≈ U W, by a randomised range finder (Halko, Martinsson and Tropp)."""

    def __init__(self, linear: VoltageResponse, curves: Curves) -> None:
        steepest, count = curves.steepest[:, None], len(curves.nodes)
        on_p, on_q = np.random.default_rng(0).standard_normal((2, count, min(count, _MOST_MODES)))
        probes = steepest.real * on_p + 1j * steepest.imag * on_q
        basis = np.linalg.qr(linear.vm_change(curves.nodes, probes))[0]
        gradient = linear.vm_gradient(curves.nodes, basis)
        scaled = np.concatenate([steepest.real * gradient.real, steepest.imag * gradient.imag])
        squared_gains, modes = np.linalg.eigh(scaled.T @ scaled)
        modes = modes[:, squared_gains > _WEAK_GAIN**2]
        self.rank = modes.shape[1]
        self._shapes = basis @ modes  # U, (m, rank)
        self._by_p, self._by_q = gradient.real @ modes, gradient.imag @ modes  # the two halves of Wᵀ
        self._products = [
            (by[:, :, None] * self._shapes[:, None, :]).reshape(count, self.rank**2)
            for by in (self._by_p, self._by_q)
        ]

    def solve(self, slope: np.ndarray, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """(m, K) apply (I − G D)⁻¹ or its transpose, where each column of `slope` is a D."""
        if self.rank == 0:
            return right
        on_p, on_q = np.ascontiguousarray(slope.real), np.ascontiguousarray(slope.imag)
        systems = self._systems(on_p, on_q)
        if transposed:
            modes = solve_stack(systems.transpose(0, 2, 1), right.T @ self._shapes).T
            return right + on_p * (self._by_p @ modes) + on_q * (self._by_q @ modes)
        modes = solve_stack(systems, (on_p * right).T @ self._by_p + (on_q * right).T @ self._by_q).T
        return right + self._shapes @ modes

    def runs_away(self, slope: np.ndarray) -> np.ndarray:
        """(K,) whether the loop feeds itself, with a gain above 1. No state with such slopes lasts."""
        return np.linalg.det(self._systems(slope.real, slope.imag)) < 0

    def _systems(self, on_p: np.ndarray, on_q: np.ndarray) -> np.ndarray:
        loop = on_p.T @ self._products[0] + on_q.T @ self._products[1]
        return np.eye(self.rank) - loop.reshape(-1, self.rank, self.rank)


class CurveSearch:
    """Newton's method with backtracking, on the magnitudes at which each sample's curves are read."""

    def __init__(
        self, curves: Curves, feedback: Feedback, voltage: np.ndarray, resumed: bool = False
    ) -> None:
        """A search that is `resumed` only adds digits to the state that an earlier one found."""
        self._curves, self._feedback = curves, feedback
        self._vm = np.abs(voltage[curves.nodes])  # (m, K) the trial point
        if curves.dependent.feeds_itself and not resumed:
            # A sample may have two states. That with the most power must not hide behind a near start.
            self._vm[:] = UNCURTAILED
        self._step = np.zeros(self._vm.shape)  # that led to it from the last accepted point
        self._length = np.ones(voltage.shape[1])  # of that step, as a fraction of Newton's
        self._accepted_gap = np.full(voltage.shape[1], np.inf)

    def added_to(self, power: np.ndarray) -> np.ndarray:
        """(n, K) `power` with the curves' injections at the trial point."""
        power = power.astype(complex)
        power[self._curves.nodes] += self._curves.power(self._vm)
        return power

    def update(self, states: States) -> np.ndarray:
        """Move on, given the states that the trial point gave. Returns (K,) how far off it was, p.u."""
        residual = np.abs(states.voltage[self._curves.nodes]) - self._vm
        gap = np.abs(residual).max(axis=0)
        if self._feedback.rank == 0:
            self._vm += residual
            return gap
        slope = self._curves.slope(self._vm)
        step = self._feedback.solve(slope, residual)
        # Newton's step leads to a state that lasts or not. Inverters leave the latter, and so does this.
        away = np.flatnonzero((step * residual).sum(axis=0) < 0)
        away = away[self._feedback.runs_away(slope[:, away])]
        step[:, away] = _ESCAPE * residual[:, away]
        back = (gap > self._accepted_gap) & (self._length > _SHORTEST_STEP)
        back[away] = False
        halved = self._step[:, back] / 2
        step[:, back] = -halved
        self._vm += step
        step[:, back] = halved
        self._step = step
        self._length = np.where(back, self._length / 2, 1.0)
        self._accepted_gap = np.where(back, self._accepted_gap, gap)
        self._accepted_gap[away] = np.inf
        return gap

    def keep(self, columns: np.ndarray) -> None:
        """Go on with these samples alone."""
        self._curves = self._curves.take(columns)
        self._vm, self._step = self._vm.take(columns, axis=1), self._step.take(columns, axis=1)
        self._length, self._accepted_gap = self._length[columns], self._accepted_gap[columns]


def spectral_radius(linear: VoltageResponse, curves: Curves) -> float:
    """Of the loop through the network and the curves, where those are steepest."""
    count, steepest = len(curves.nodes), curves.steepest[:, None]

    def loop(vm: np.ndarray) -> np.ndarray:
        return linear.vm_change(curves.nodes, steepest * vm.reshape(count, -1))

    if count <= _DENSE_EIGENVALUES:
        return float(np.abs(np.linalg.eigvals(loop(np.eye(count)))).max())
    if not loop(np.ones(count)).any():  # ARPACK cannot start from a vector that is mapped to zero
        return 0.0
    operator = LinearOperator((count, count), loop, dtype=float)
    return float(np.abs(eigs(operator, 1, v0=np.ones(count), tol=1e-8, return_eigenvectors=False)[0]))
