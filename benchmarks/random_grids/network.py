"""A network's branches at every tap position, with the admittances that pandapower gives them."""

import copy
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet, rundcpp
from pandapower.pypower.makeYbus import branch_vectors
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Branch:
    element: str
    index: int
    ends: list[int]  # the from and to buses, or the hv and lv buses
    admittance: dict[int, np.ndarray]  # (2, 2) p.u. at each tap position. A line has the position 0.
    own: int  # tap position
    rating: float  # p.u. of current

    @property
    def name(self) -> str:
        return f"{self.element}.{self.index}"

    def tap_step(self, bus: int) -> float:
        """The mean rise of this end's no-load voltage for one position up, p.u."""
        end = self.ends.index(bus)
        ratios = [abs(y[end, 1 - end] / y[end, end]) for y in self.admittance.values()]
        return (ratios[-1] - ratios[0]) / (len(ratios) - 1)


def branches_of(net: pandapowerNet) -> list[Branch]:
    """The lines, and then the transformers."""
    positions = [range(int(row.tap_min), int(row.tap_max) + 1) for row in net.trafo.itertuples()]
    # One conversion serves all positions, if each is a transformer of its own.
    spread = copy.deepcopy(net)
    spread.trafo = net.trafo.loc[net.trafo.index.repeat(list(map(len, positions)))].reset_index(drop=True)
    spread.trafo["tap_pos"] = [float(position) for each in positions for position in each]
    rundcpp(spread)  # builds the whole branch table, and cannot fail to converge
    table = spread._ppc["branch"]
    to_to, from_from, from_to, to_from = branch_vectors(table, len(table))
    admittances = iter(np.array([[from_from, from_to], [to_from, to_to]]).transpose(2, 0, 1))

    branches = []
    for line in net.line.itertuples():
        rating = np.sqrt(3) * line.max_i_ka * net.bus.vn_kv[line.from_bus] / net.sn_mva
        ends = [line.from_bus, line.to_bus]
        branches.append(Branch("line", line.Index, ends, {0: next(admittances)}, 0, rating))
    for trafo, each in zip(net.trafo.itertuples(), positions, strict=True):
        at = {position: next(admittances) for position in each}
        ends = [trafo.hv_bus, trafo.lv_bus]
        branches.append(Branch("trafo", trafo.Index, ends, at, int(trafo.tap_pos), trafo.sn_mva / net.sn_mva))
    return branches


def meshed_branches(branches: list[Branch]) -> list[str]:
    """The names of those whose outage cuts off no bus."""
    count = 1 + max(max(branch.ends) for branch in branches)
    names = []
    for out in branches:
        linked = np.zeros((count, count))
        for branch in branches:
            if branch is not out:
                linked[tuple(branch.ends)] = 1
        if connected_components(linked, directed=False)[0] == 1:
            names.append(out.name)
    return names
