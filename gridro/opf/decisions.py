"""What can be chosen on a grid, as one vector with bounds."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridro.grid.case import Case
from gridro.grid.network.model import Grid
from gridro.grid.setpoints import Setpoints
from gridro.sparse import assemble

_USUAL_VOLTAGES = (0.9, 1.1)  # p.u., for setpoints in an island that has no upper voltage limit
_WIDEST_SPAN = 10.0  # p.u.: on a base near the grid's own flows, no useful move is longer


@dataclass(frozen=True, eq=False)
class Decisions:
    """The vector has three blocks: units' P and Q in p.u., |V|² at some nodes, and the rules' parameters.

    The powers include those that respond, such as a slack's, which are no free choice.
    """

    powers: slice
    voltages: slice
    parameters: slice
    lower: np.ndarray  # (d,)
    upper: np.ndarray
    chosen: np.ndarray  # (d,) bool: a free choice, with room between its bounds
    integer: np.ndarray  # (d,) bool
    step: np.ndarray  # (d,) between the values of a decision that is listed; zero for one that has slopes
    sums: sp.csr_array  # (sums, d) that must be one, such as an island's participation factors
    quantity: np.ndarray  # each power's place among all units' P and then Q
    nodes: np.ndarray  # each voltage's node
    stated: np.ndarray  # (2, d) the lower and upper bounds without gridro's own defaults, as proofs need them
    to_quantities: sp.csr_array  # (2u, d): all units' P and then Q are this @ vector + `rest`, MW and Mvar
    rest: np.ndarray  # (2u,)
    vm: np.ndarray  # (u,) the voltage setpoints that are no choice
    grid: Grid

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def span(self) -> np.ndarray:
        """(d,) the length of a long move in each entry."""
        return np.minimum(self.upper - self.lower, _WIDEST_SPAN)

    @property
    def assumed(self) -> np.ndarray:
        """(d,) bool: a bound is gridro's own, so no proof may rest on it."""
        return (self.stated != [self.lower, self.upper]).any(axis=0)

    @property
    def notes(self) -> tuple[str, ...]:
        assumed = self.voltages.start + np.flatnonzero(self.assumed[self.voltages])
        if len(assumed) == 0:
            return ()
        least, most = np.sqrt([self.lower[assumed].min(), self.upper[assumed].max()])
        return (f"With no upper voltage limit, voltage setpoints stay within {least:.4g} to {most:.4g} p.u.",)

    def vector(self, setpoints: Setpoints) -> np.ndarray:
        units, vm = self.grid.units, np.zeros(len(self.grid.nodes))
        vm[units.node[units.regulates]] = setpoints.vm[units.regulates]
        powers = quantities(setpoints.power)[self.quantity] / self.grid.base_mva
        return np.concatenate([powers, vm[self.nodes] ** 2, setpoints.parameters])

    def setpoints(self, vector: np.ndarray) -> Setpoints:
        """The nearest within the bounds."""
        vector = np.clip(vector, self.lower, self.upper)
        vector[self.integer] = vector[self.integer].round()
        p, q = np.split(self.to_quantities @ vector + self.rest, 2)
        node, vm = self.grid.units.node, self.vm.copy()
        moved = np.isin(node, self.nodes) & self.grid.units.regulates
        vm[moved] = np.sqrt(vector[self.voltages][np.searchsorted(self.nodes, node[moved])])
        return Setpoints(p + 1j * q, vm, vector[self.parameters])


def quantities(power: np.ndarray) -> np.ndarray:
    """All units' P and then Q, along the first axis."""
    return np.concatenate([power.real, power.imag])


def decisions_of(case: Case) -> Decisions:
    grid, controls = case.grid, case.controls
    quantity, responds, low, high, to_quantities, rest = _powers(case)
    nodes, vm, least, most, assumed = _voltages(case)
    powers, voltages = slice(0, len(quantity)), slice(len(quantity), len(quantity) + len(nodes))
    parameters = slice(voltages.stop, voltages.stop + len(controls))
    lower = np.concatenate([low / grid.base_mva, least**2, controls.stacked("lower")])
    upper = np.concatenate([high / grid.base_mva, most**2, controls.stacked("upper")])

    stated = np.array([lower, upper])
    stated[0, powers][np.isin(quantity, case.operation.assumed_p_min)] = -np.inf
    stated[1, powers][np.isin(quantity, case.operation.assumed_p_max)] = np.inf
    stated[0, voltages][assumed], stated[1, voltages][assumed] = (
        grid.nodes.vm_min[nodes[assumed]] ** 2,
        np.inf,
    )

    def marked(block: slice, marks: np.ndarray) -> np.ndarray:
        mask = np.zeros(len(lower), dtype=bool)
        mask[block] = marks
        return mask

    to_quantities.resize((len(rest), len(lower)))
    return Decisions(
        powers,
        voltages,
        parameters,
        lower,
        upper,
        (lower < upper) & ~marked(powers, responds),
        marked(parameters, controls.stacked("integer")),
        np.append(np.zeros(parameters.start), controls.stacked("step")),
        _sums(case, parameters),
        quantity,
        nodes,
        stated,
        to_quantities,
        rest,
        vm,
        grid,
    )


def _sums(case: Case, parameters: slice) -> sp.csr_array:
    pick = sp.eye_array(parameters.stop, format="csr")[parameters]
    sums = [
        rule.parameters.sums_to_one @ pick[run]
        for rule, run in case.controls
        if rule.parameters.sums_to_one is not None
    ]
    return sp.vstack([pick[:0], *sums], format="csr")


def _powers(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, sp.csr_array, np.ndarray]:
    """The quantities in the vector, which of them respond, their bounds, and the map back to all of them."""
    grid, units, injections, links = case.grid, case.grid.units, case.injections, case.grid.links
    count = len(units)
    rest = quantities(case.schedule(case.own_setpoints(), injections.at_mean).nominal(np.arange(count))[:, 0])
    low, high = np.concatenate([units.p_min, units.q_min]), np.concatenate([units.p_max, units.q_max])
    responds = np.concatenate([units.slack, units.regulates])
    given = np.concatenate([injections.given_p, injections.given_q])
    given[count + injections.plants[case.controls.sets_q]] = True
    free = np.tile(units.controllable, 2) & ~given & ~responds

    # A quantity that is linked to a free P is no choice of its own, and its limits narrow those of that P.
    follower = links.follower + count * links.reactive
    linked = free[follower] & free[links.leader]
    free[follower] = False
    follower, leader, slope, offset = (a[linked] for a in (follower, links.leader, links.slope, links.offset))
    moves = slope != 0
    ends = np.sort((np.array([low, high])[:, follower[moves]] - offset[moves]) / slope[moves], axis=0)
    np.maximum.at(low, leader[moves], ends[0])
    np.minimum.at(high, leader[moves], ends[1])

    pinned = free & (low == high)
    pinned[list(case.operation.assumed_p_max)] = False  # a proof must be able to lift that limit
    rest[pinned] = low[pinned]
    quantity = np.flatnonzero((free & ~pinned) | responds)
    rest[quantity] = 0.0
    rest[follower] = slope * rest[leader] + offset
    entry, led = np.searchsorted(quantity, leader), ~pinned[leader]
    to_quantities = grid.base_mva * assemble(
        (2 * count, len(quantity)),
        (quantity, np.arange(len(quantity)), 1.0),
        (follower[led], entry[led], slope[led]),
    )
    low[responds], high[responds] = -np.inf, np.inf  # their ranges are limits, which a sample may break
    return quantity, responds[quantity], low[quantity], high[quantity], to_quantities, rest


def _voltages(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The nodes whose voltage is chosen, the units' other setpoints, the bounds, and which are assumed."""
    grid, units, column = case.grid, case.grid.units, case.injections.vm_column
    vm = units.vm.copy()
    vm[column >= 0] = case.injections.mean[0, column[column >= 0]]
    # A unit whose voltage is fixed or sampled speaks for its whole node, the sampled one first.
    fixed_at = np.full(len(grid.nodes), np.nan)
    for speaks in (units.regulates & ~units.controllable, column >= 0):
        fixed_at[units.node[speaks]] = vm[speaks]
    vm = np.where(units.regulates & np.isfinite(fixed_at[units.node]), fixed_at[units.node], vm)

    regulating = np.flatnonzero(units.regulates & np.isnan(fixed_at[units.node]))
    nodes, first = np.unique(units.node[regulating], return_index=True)
    own, least, most = vm[regulating[first]], grid.nodes.vm_min[nodes], grid.nodes.vm_max[nodes]
    assumed = ~np.isin(grid.island[nodes], grid.island[np.isfinite(grid.nodes.vm_max)])
    least = np.where(assumed & (least == 0), np.minimum(_USUAL_VOLTAGES[0], own), least)
    most = np.where(assumed, np.maximum(np.maximum(_USUAL_VOLTAGES[1], own), least), most)
    return nodes, vm, least, most, assumed
