"""Voltage unbalance: the negative sequence over the positive. The margin is (1 − (value/bound)²)/2."""

import numpy as np
import scipy.sparse as sp

from gridro.grid.limits.limit import Forms, Label, Limit, entries_of
from gridro.grid.network.model import Grid
from gridro.grid.schedule import Solved
from gridro.sparse import assemble

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))  # that bring the phases of a positive sequence together


class UnbalanceLimits(Limit):
    kind, unit = "unbalance", "%"

    def __init__(self, grid: Grid, percent: float) -> None:
        """At every bus of the user's that has three phases."""
        assert grid.phases is not None
        meters = grid.phases.three_phase
        meters = meters[grid.nodes.bus[grid.meters.node[meters[:, 0]]] >= 0]
        self.grid, self.node, self.bound = grid, grid.meters.node[meters[:, 0]], percent / 100
        each, shape = np.arange(len(meters))[:, None], (len(meters), len(grid.meters))
        self.positive, self.negative = (
            sp.csr_array(assemble(shape, (each, meters, turns / 3)) @ grid.meter_rows)
            for turns in (_TURNS, _TURNS.conj())
        )

    def __len__(self) -> int:
        return len(self.node)

    def margins(self, solved: Solved) -> np.ndarray:
        positive, negative = self.positive @ solved.states.voltage, self.negative @ solved.states.voltage
        squares = (negative.real**2 + negative.imag**2) / (positive.real**2 + positive.imag**2)
        return np.asarray((1 - squares / self.bound**2) / 2)

    def forms(self, grid: Grid) -> Forms:
        """The margin times the square of the positive sequence, which is near one."""
        positive = entries_of(self.positive), entries_of(self.positive, 0.5)
        negative = entries_of(self.negative), entries_of(self.negative, -0.5 / self.bound**2)
        return Forms.of_products(np.arange(len(self)), np.zeros(len(self)), positive, negative)

    def values(self, margins: np.ndarray) -> np.ndarray:
        return 100 * self.bound * np.sqrt(np.maximum(1 - 2 * margins, 0.0))

    def label(self, limit: int) -> Label:
        nodes, node = self.grid.nodes, self.node[limit]
        return Label("bus", self.grid.bus_index(nodes.bus[node]), nodes.name[node], "unbalance")
