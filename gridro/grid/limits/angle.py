"""The angle across a branch. The margin of an upper limit is bound − angle, in radians."""

import numpy as np

from gridro.grid.limits.limit import Forms, Label, Limit, side, upper_and_lower
from gridro.grid.limits.subset import Subset
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage
from gridro.grid.schedule import Solved


class AngleLimits(Limit):
    kind, unit = "angle", "°"

    def __init__(self, grid: Grid) -> None:
        self.branches = grid.branches
        bounds = np.array([self.branches.angle_max, self.branches.angle_min])
        # No stable state has a quarter turn across a branch, and the quadratic form holds only within one.
        reachable = np.abs(bounds - self.branches.shift) < np.pi / 2
        self.branch, self.sense, self.bound = upper_and_lower(*np.where(reachable, bounds, np.nan))
        self.ends = self.branches.ends[self.branch]
        if wide := (np.isfinite(bounds) & ~reachable).any(axis=0).sum():
            self.notes = (f"{wide} branches have angle limits of 90° or more, which count as none.",)

    def __len__(self) -> int:
        return len(self.branch)

    def margins(self, solved: Solved) -> np.ndarray:
        first, second = (solved.states.voltage[nodes] for nodes in self.ends.T)
        shift = self.branches.shift[self.branch, None]
        angle = shift + np.angle(first * second.conj() * np.exp(-1j * shift))
        return self.sense[:, None] * (self.bound[:, None] - angle)

    def forms(self, grid: Grid) -> Forms:
        """|v₀||v₁|·sin(bound − angle) for an upper limit."""
        matrix = np.zeros((len(self), 2, 2), dtype=complex)
        matrix[:, 0, 1] = self.sense * np.exp(1j * self.bound) / 2j
        matrix[:, 1, 0] = matrix[:, 0, 1].conj()
        return Forms.on_voltages(np.arange(len(self)), np.zeros(len(self)), self.ends, matrix)

    def values(self, margins: np.ndarray) -> np.ndarray:
        return np.degrees(self.bound - self.sense * margins)

    def during(self, outage: Outage) -> Limit:
        return Subset(self, np.flatnonzero(~np.isin(self.branch, outage.branches)))

    def label(self, limit: int) -> Label:
        branches, branch = self.branches, self.branch[limit]
        quantity = f"{side(self.sense[limit])} angle"
        return Label(branches.element[branch], branches.index[branch], branches.name[branch], quantity)
