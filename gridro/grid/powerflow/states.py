"""What goes into a batch of power flows, and what comes out. Each column is one sample."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

TOLERANCE = 1e-9  # p.u.: a power flow has converged once its last step in every voltage is smaller
DIVERGED = 10.0  # p.u. or radians: no iteration comes back from a step this long

Columns = np.ndarray | slice


class VoltageDependent(Protocol):
    """r injections that each depend on their own node's |V|: inverter curves, or loads."""

    @property
    def nodes(self) -> np.ndarray:
        """(r,) the node of each injection, which may repeat. On a grid with phases, its unit."""

    @property
    def steepest(self) -> np.ndarray:
        """(r,) complex: the largest magnitude of the slope of P (real part) and of Q (imaginary part)."""

    @property
    def feeds_itself(self) -> bool:
        """Whether a higher voltage can make an inverter inject more Q."""

    def power(self, vm: np.ndarray) -> np.ndarray:
        """(r, K) complex, p.u. injected at the magnitudes `vm`, (r, K)."""

    def slope(self, vm: np.ndarray) -> np.ndarray:
        """(r, K) complex, the derivative of `power` in the magnitude."""

    def take(self, columns: Columns) -> "VoltageDependent":
        """The same injections in these samples alone."""


@dataclass(frozen=True, eq=False)
class FlowInputs:
    """The injections and setpoints of K power flows."""

    power: np.ndarray  # (n, K) complex, p.u. injected, before any response
    vm: np.ndarray  # (h, K), or (h, 1) for all samples: the setpoint of each regulated node, p.u.
    dependent: VoltageDependent | None = None  # added to `power`
    q_range: np.ndarray | None = None  # (2, h) the least and the most reactive response, p.u.

    def take(self, columns: Columns) -> "FlowInputs":
        """These samples alone."""
        vm = self.vm if self.vm.shape[1] == 1 else self.vm[:, columns]
        dependent = None if self.dependent is None else self.dependent.take(columns)
        return FlowInputs(self.power[:, columns], vm, dependent, self.q_range)


@dataclass(frozen=True, eq=False)
class States:
    """Solved power flows. A column of NaN did not converge."""

    voltage: np.ndarray  # (n, K) complex, p.u.
    response: np.ndarray  # (h, K) ΔP + jΔQ called for by each regulated node, p.u.
    # (h, K) int8: +1 at the upper Q limit, −1 at the lower, else 0. None where limits are not enforced.
    saturated: np.ndarray | None = None
    # The squares of the grid's meters and then of its end currents, if the solver has them at hand.
    squares: np.ndarray | None = None

    @property
    def converged(self) -> np.ndarray:
        """(K,) bool."""
        return np.isfinite(self.voltage[0])

    def take(self, columns: Columns) -> "States":
        """These samples alone."""
        saturated = None if self.saturated is None else self.saturated[:, columns]
        return States(self.voltage[:, columns], self.response[:, columns], saturated)

    def put(self, columns: Columns, other: "States") -> None:
        """Overwrite these samples, in place."""
        self.voltage[:, columns] = other.voltage
        self.response[:, columns] = other.response
        if self.saturated is not None:
            self.saturated[:, columns] = other.saturated

    def unsolved(self) -> "States":
        """New states of the same shape, none of which has converged."""
        saturated = None if self.saturated is None else np.zeros_like(self.saturated)
        unknown = complex(np.nan, np.nan)
        return States(np.full(self.voltage.shape, unknown), np.full(self.response.shape, unknown), saturated)
