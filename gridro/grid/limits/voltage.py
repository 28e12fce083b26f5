"""Voltage magnitudes. The margin of an upper limit is (bound² − |V|²)/2, which is about bound − |V|."""

import numpy as np
from numpy.typing import ArrayLike

from gridro.grid.limits.limit import Forms, Label, Limit, entries_of, side, upper_and_lower
from gridro.grid.limits.subset import Subset
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import Outage
from gridro.grid.schedule import Solved


class VoltageLimits(Limit):
    kind, unit = "voltage", "p.u."
    scale = 0.1  # a hundredth of a p.u. of voltage weighs as much as a tenth of a rating

    def __init__(self, grid: Grid, hard_band: tuple[ArrayLike, ArrayLike] | None = None) -> None:
        """The nodes' own limits, or else a hard band at every bus of the user's."""
        self.grid, self.nodes, self.hard = grid, grid.nodes, hard_band is not None
        low, high = self.nodes.vm_min, self.nodes.vm_max
        if hard_band is not None:
            low, high = (np.where(self.nodes.bus >= 0, bound, np.nan) for bound in hard_band)
        node = grid.meters.node
        self.meter, self.sense, self.bound = upper_and_lower(high[node], np.where(low > 0, low, np.nan)[node])
        self.node = node[self.meter]

    def __len__(self) -> int:
        return len(self.node)

    def margins(self, solved: Solved) -> np.ndarray:
        margins = solved.vm_squared[self.meter]
        np.subtract(self.bound[:, None] ** 2, margins, out=margins)
        margins *= self.sense[:, None] / 2
        return margins

    def forms(self, grid: Grid) -> Forms:
        rows = grid.meter_rows[self.meter]
        square = entries_of(rows), entries_of(rows, -self.sense / 2)
        return Forms.of_products(np.arange(len(self)), self.sense * self.bound**2 / 2, square)

    def values(self, margins: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.bound**2 - 2 * self.sense * margins, 0.0))

    def during(self, outage: Outage) -> Limit:
        if len(outage.dead) == 0:
            return self
        return Subset(self, np.flatnonzero(~np.isin(self.node, outage.dead)))

    def label(self, limit: int) -> Label:
        nodes, node, sense = self.nodes, self.node[limit], self.sense[limit]
        bus = nodes.bus[node]
        if not self.hard:  # of buses that a switch joins, name the one that has the limit
            bus = (nodes.vm_max_bus if sense > 0 else nodes.vm_min_bus)[node]
        name, phase = (
            nodes.name[node] if bus == nodes.bus[node] else "",
            self.grid.meters.phase[self.meter[limit]],
        )
        return Label("bus", self.grid.bus_index(bus), name, f"{side(sense)} voltage", phase)
