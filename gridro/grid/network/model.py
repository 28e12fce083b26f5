"""The grid as the solvers see it: energised nodes, branches and units, in plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridro.documents import Index
from gridro.errors import InputError
from gridro.grid.network.phases import EARTH, Meters, Phases
from gridro.sparse import assemble, components, real_product, selection


@dataclass(frozen=True, eq=False)
class Nodes:
    """Electrical nodes, all arrays (n,). Buses joined by a closed switch are one node."""

    bus: np.ndarray  # the user's index of one bus here; -1 for a node that the user never made
    name: np.ndarray  # that bus's name, or what the node is ("open end of line 7")
    shunt: np.ndarray  # complex admittance to earth, p.u.
    vm_min: np.ndarray  # p.u., the tightest of the fused buses; 0 for none
    vm_max: np.ndarray  # p.u.; inf for none
    vm_min_bus: np.ndarray  # the user's index of the bus that sets vm_min
    vm_max_bus: np.ndarray
    position: np.ndarray  # (n, 2) drawing coordinates; NaN where unknown
    outage_vm_min: np.ndarray  # as `vm_min`, during an outage; NaN where that holds then too
    outage_vm_max: np.ndarray

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Branches:
    """Two-ports between distinct nodes. A three-winding transformer is three, around a star node."""

    element: np.ndarray  # (b,) the user's table: "line", "trafo", "branch", ...
    index: np.ndarray  # (b,) the user's index; for MATPOWER the row number, from 1
    name: np.ndarray  # (b,)
    ends: np.ndarray  # (b, 2) nodes
    admittance: np.ndarray  # (b, 2, 2) p.u.: currents into the two ends = admittance @ their voltages
    shift: np.ndarray  # (b,) radians by which the first end leads the second at no load
    rating: np.ndarray  # (b, 2) p.u. current (or MVA) that is 100% loading at each end; inf for none
    outage_rating: np.ndarray  # (b, 2) as `rating`, while another branch is out
    max_loading: np.ndarray  # (b,) allowed fraction of the rating; inf for no limit
    rated_in_mva: np.ndarray  # (b,) bool: the rating is on apparent power, not on current
    angle_min: np.ndarray  # (b,) radians, first end less second; -inf for none
    angle_max: np.ndarray  # (b,) inf for none
    outage_max_loading: np.ndarray  # (b,) as `max_loading`, during an outage; NaN where that holds then too
    circuits: np.ndarray  # (b,) equal ones in parallel that the branch stands for, which fail one at a time

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True, eq=False)
class Units:
    """All that injects or consumes power, all arrays (u,).

    Powers are in MW and Mvar with the element's own sign, so a load's consumption is positive.
    """

    element: np.ndarray  # the user's table: "load", "sgen", "gen", "ext_grid", "storage", "ward", ...
    index: np.ndarray  # the user's index; for MATPOWER a load's bus number, a generator's row from 1
    name: np.ndarray
    node: np.ndarray
    sign: np.ndarray  # +1.0 injects, -1.0 consumes
    p: np.ndarray  # the table's value, before scaling
    q: np.ndarray
    scaling: np.ndarray  # multiplies p, q and samples of them, never limits
    # Complex: the fraction of P (real part) and of Q (imaginary part) that varies with |V|², and with |V|.
    const_z: np.ndarray
    const_i: np.ndarray
    sn_mva: np.ndarray  # rated power; NaN for none
    controllable: np.ndarray  # bool: P is a decision, and so is Q or, if it regulates, the voltage
    p_min: np.ndarray  # -inf for none
    p_max: np.ndarray  # inf for none
    q_min: np.ndarray
    q_max: np.ndarray
    regulates: np.ndarray  # bool: holds its node's voltage magnitude, so its Q responds
    vm: np.ndarray  # voltage setpoint in p.u.; NaN unless it regulates
    slack: np.ndarray  # bool: also holds its node's angle, and its P responds even if not controllable
    va: np.ndarray  # that angle in radians; 0 unless slack
    # An island shares its imbalance by these weights if a unit that is no slack has a positive one.
    # Otherwise each slack holds its own angle and takes what flows to it.
    slack_weight: np.ndarray
    p_cost: np.ndarray  # (u, 3): constant, per MW, per MW²
    q_cost: np.ndarray  # (u, 3)

    def __len__(self) -> int:
        return len(self.index)

    def label(self, unit: int | np.integer) -> str:
        return f"{self.element[unit]} {self.index[unit]}"


@dataclass(frozen=True, eq=False)
class CostPieces:
    """Convex piecewise-linear costs, arrays (c,). A unit pays the largest of its pieces on each quantity."""

    unit: np.ndarray  # position in Units
    reactive: np.ndarray  # bool: on Q, not on P
    slope: np.ndarray  # per MW or Mvar, with the element's own sign
    intercept: np.ndarray

    def places(self, units: int) -> np.ndarray:
        """Where each piece's quantity stands among all units' P and then Q."""
        return self.unit + units * self.reactive

    def costs(self, quantities: np.ndarray) -> np.ndarray:
        """The cost of each distinct place, in order, given all units' P and then Q."""
        places = self.places(len(quantities) // 2)
        costs = np.full(len(quantities), -np.inf)
        np.maximum.at(costs, places, self.slope * quantities[places] + self.intercept)
        return costs[np.unique(places)]


def _empty(kind: type) -> Callable[[], np.ndarray]:
    return partial(np.zeros, 0, kind)


@dataclass(frozen=True, eq=False)
class Capabilities:
    """The sloped sides of capability curves, arrays (c,): p_coefficient·P + q_coefficient·Q ≤ bound.

    P and Q are in MW and Mvar with the element's own sign. A flat side is the unit's q_min or q_max.
    """

    unit: np.ndarray = field(default_factory=_empty(int))  # position in Units
    p_coefficient: np.ndarray = field(default_factory=_empty(float))
    q_coefficient: np.ndarray = field(default_factory=_empty(float))  # +1 on the upper side, -1 on the lower
    bound: np.ndarray = field(default_factory=_empty(float))  # Mvar

    def __len__(self) -> int:
        return len(self.unit)


@dataclass(frozen=True, eq=False)
class Links:
    """Powers that are no decision of their own, arrays (l,): each is slope × its leader's P + offset.

    Powers are in MW and Mvar with the elements' own signs. A dispatchable load's Q follows its own P,
    and the P at a DC line's receiving end follows that at its sending end. Both are negative
    where the power runs from the line's to-bus to its from-bus.
    """

    follower: np.ndarray = field(default_factory=_empty(int))  # position in Units
    reactive: np.ndarray = field(default_factory=_empty(bool))  # the follower's Q, not its P
    leader: np.ndarray = field(default_factory=_empty(int))  # position in Units
    slope: np.ndarray = field(default_factory=_empty(float))
    offset: np.ndarray = field(default_factory=_empty(float))

    def __len__(self) -> int:
        return len(self.follower)


@dataclass(frozen=True, eq=False)
class TapChanger:
    """A transformer's tap changer with at least two positions, and its c branches at each of the t."""

    element: str  # "trafo", "trafo3w" or "transformer"
    index: Index
    branches: np.ndarray  # (c,) positions in Grid.branches that the tap changes
    positions: np.ndarray  # (t,) whole numbers, tap_min to tap_max
    own: float  # the position that Grid.branches stands at; tap_neutral where runpp ignores tap_pos
    admittance: np.ndarray  # (t, c, 2, 2) as Branches.admittance
    shift: np.ndarray  # (t, c) as Branches.shift
    node: int  # the node that it would regulate
    step: float  # about the p.u. by which that node's voltage rises for one position up; 0 if it cannot
    assumed_ratio: bool  # it has no tap_changer_type, and is taken as "Ratio"
    # In parallel with others, its position is direction × the leader's position + offset.
    leader: int = -1  # place in Grid.taps; -1 if it follows none
    direction: int = 1
    offset: int = 0

    @property
    def key(self) -> tuple[str, Index]:
        return self.element, self.index

    @property
    def nearest_own(self) -> int:
        """The one of `positions` that is nearest to `own`."""
        return int(np.clip(round(self.own), self.positions[0], self.positions[-1]))

    def following(self, position: int) -> int:
        """Where it stands with its leader at this position."""
        return self.direction * position + self.offset


@dataclass(frozen=True)
class AbsentUnit:
    """A unit of the user's network that takes no part. Samples may still name it."""

    element: str
    index: Index
    name: str
    cut_off: bool  # in service, but with no path to a slack; otherwise out of service
    p_mw: float  # after scaling


@dataclass(frozen=True, eq=False)
class Grid:
    """An AC network in which every island has a slack.

    It is balanced unless it has `phases`. Then the admittances of its nodes and branches only tell how it is
    laid out, and the maps below are the one way to its voltages, currents and injections.
    """

    name: str
    base_mva: float
    nodes: Nodes
    branches: Branches
    units: Units
    pieces: CostPieces
    buses: np.ndarray  # (m, 2): each energised bus of the user's network, and its node
    absent: tuple[AbsentUnit, ...] = ()
    notes: tuple[str, ...] = ()  # each default or assumption that reading the network applied
    capabilities: Capabilities = field(default_factory=Capabilities)
    links: Links = field(default_factory=Links)
    taps: tuple[TapChanger, ...] = ()
    default_costs: bool = False  # the network has no costs, so reading it priced all generation alike
    tripped: tuple[int, ...] = ()  # the units that an outage has disconnected, whatever their schedule
    phases: Phases | None = None

    @cached_property
    def injects(self) -> np.ndarray:
        """(u,) the MW that reach the grid for each MW of a unit: its sign, or 0 if it has tripped."""
        factors = self.units.sign.copy()
        factors[list(self.tripped)] = 0.0
        return factors

    def require_balanced(self, subject: str) -> None:
        """Raise `InputError` if the grid has phases, for what works on balanced grids alone."""
        if self.phases is not None:
            fix = "" if self.phases.by_name else " Leave out --phases for the balanced model."
            raise InputError(f"{subject} is for balanced grids, and {self.name} has phases.{fix}")

    def bus_index(self, bus: np.ndarray | np.integer) -> Any:
        """What the user calls these buses: their own numbers, or their names where they have none."""
        return self.nodes.name[bus] if self.phases is not None and self.phases.by_name else bus

    @property
    def state_size(self) -> int:
        """The length of a power flow's column of voltages."""
        return len(self.nodes) if self.phases is None else self.phases.size

    @cached_property
    def meters(self) -> Meters:
        """The voltages that are limited and reported: one for each node, or one for each of its phases."""
        if self.phases is not None:
            return self.phases.meters
        each = np.arange(len(self.nodes))
        return Meters(each, 0 * each, np.column_stack([each, 0 * each + EARTH]), np.ones(len(each)))

    @cached_property
    def meter_rows(self) -> sp.csr_array:
        """(v, state) to the meters' voltages."""
        return selection(self.meters.node, len(self.nodes)) if self.phases is None else self.phases.meter_rows

    def metered(self, voltage: np.ndarray) -> np.ndarray:
        """(v, K) the meters' voltages in these states."""
        return voltage if self.phases is None else real_product(self.meter_rows, voltage)

    @cached_property
    def bus_meters(self) -> tuple[np.ndarray, np.ndarray]:
        """Each voltage of the user's buses: its row in `buses`, and its meter."""
        of_node = selection(self.meters.node, len(self.nodes)).T.tocsr()[self.buses[:, 1]].sorted_indices()
        return np.arange(len(self.buses)).repeat(np.diff(of_node.indptr)), of_node.indices.astype(int)

    @cached_property
    def end_currents(self) -> sp.csr_array:
        """(e, state) to the currents into the branches. With no phases, row 2i + e is end e of branch i."""
        if self.phases is not None:
            return self.phases.ends.currents
        count = len(self.branches)
        rows = np.repeat(np.arange(2 * count), 2)
        columns = np.repeat(self.branches.ends, 2, axis=0).ravel()
        values = self.branches.admittance.ravel()
        return sp.csr_array((values, (rows, columns)), shape=(2 * count, len(self.nodes)))

    @cached_property
    def end_branch(self) -> np.ndarray:
        """(e,) the branch of each of those currents, in rising order."""
        return np.arange(len(self.branches)).repeat(2) if self.phases is None else self.phases.ends.branch

    @property
    def end_rating(self) -> np.ndarray:
        """(e,) the current, or the MVA, that is 100% loading; inf for none."""
        return self.branches.rating.ravel() if self.phases is None else self.phases.ends.rating

    @cached_property
    def mva_node(self) -> np.ndarray:
        """(e,) the node whose |V| turns an end's current into MVA; -1 where the rating is on current."""
        if self.phases is not None:
            return np.full(len(self.end_branch), -1)
        return np.where(self.branches.rated_in_mva[:, None], self.branches.ends, -1).ravel().astype(np.intp)

    @cached_property
    def unit_to_node(self) -> sp.csr_array:
        """(n, u): units' MW, with their own signs, to p.u. injections at nodes.

        With phases, its rows are the ports, and after those the slacks' nodes.
        """
        units, factors = self.units, self.injects / self.base_mva
        if self.phases is None:
            return assemble((len(self.nodes), len(units)), (units.node, np.arange(len(units)), factors))
        ports, slacks = self.phases.ports, np.flatnonzero(units.slack)
        nodes, place = np.unique(units.node[slacks], return_inverse=True)
        at_ports = np.arange(len(ports)), ports.unit, ports.p_share * factors[ports.unit]
        at_slacks = len(ports) + place, slacks, factors[slacks]
        return assemble((len(ports) + len(nodes), len(units)), at_ports, at_slacks)

    @cached_property
    def _q_apart(self) -> sp.csr_array | None:
        """What Q needs beyond `unit_to_node`, where a unit splits it otherwise than its P."""
        if self.phases is None or (self.phases.ports.p_share == self.phases.ports.q_share).all():
            return None
        ports = self.phases.ports
        apart = (ports.q_share - ports.p_share) * self.injects[ports.unit] / self.base_mva
        return assemble(self.unit_to_node.shape, (np.arange(len(ports)), ports.unit, apart))

    def injected(self, power: np.ndarray, units: np.ndarray | None = None) -> np.ndarray:
        """`unit_to_node` for the P + jQ of these units, or of all."""
        by_p, apart = self.unit_to_node, self._q_apart
        if units is not None:
            by_p, apart = by_p[:, units], None if apart is None else apart[:, units]
        total = real_product(by_p, power)
        return total if apart is None else total + 1j * (apart @ power.imag)

    def by_unit(self, by_injection: np.ndarray) -> np.ndarray:
        """(u, K) the transpose of `injected`, for a gradient."""
        total = self.unit_to_node.T @ by_injection
        return total if self._q_apart is None else total + 1j * (self._q_apart.T @ by_injection.imag)

    @property
    def voltage_group(self) -> np.ndarray:
        """(u,) a number that units share if they see the same voltage."""
        return self.units.node if self.phases is None else np.arange(len(self.units))

    def unit_voltage(self, units: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """(units, K) the |V| that these units see in these states. Over several ports it is the mean."""
        if self.phases is None:
            return np.abs(voltage[self.units.node[units]])
        rows, weights = self._unit_ports(units)
        return np.asarray(weights @ np.abs(real_product(rows, voltage)))

    def unit_voltage_gradient(self, units: np.ndarray, voltage: np.ndarray, by_vm: np.ndarray) -> np.ndarray:
        """The gradient in the states, from the (units, K) one in `unit_voltage`."""
        rows, weights = self._unit_ports(units)
        seen = rows @ voltage
        return np.asarray(rows.T @ ((weights.T @ by_vm) * seen / np.abs(seen)))

    def _unit_ports(self, units: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        """From a state to the voltages of these units' ports, and from those to each unit's mean."""
        if self.phases is None:
            return selection(self.units.node[units], len(self.nodes)), sp.eye_array(len(units), format="csr")
        ports = self.phases.ports
        weights = assemble((len(self.units), len(ports)), (ports.unit, np.arange(len(ports)), ports.weight))[
            units
        ]
        used = np.unique(weights.indices)
        return self.phases.port_rows[used], weights[:, used]

    @cached_property
    def ybus(self) -> sp.csr_array:
        """(n, n) node admittance matrix, p.u."""
        self.require_balanced("A node admittance matrix")
        at = self.branches.ends.ravel()
        gather = sp.csr_array((np.ones(len(at)), (at, np.arange(len(at)))), shape=(len(self.nodes), len(at)))
        return sp.csr_array(gather @ self.end_currents + sp.diags_array(self.nodes.shunt.astype(complex)))

    @cached_property
    def island(self) -> np.ndarray:
        """(n,) the number of each node's connected component."""
        return components(len(self.nodes), self.branches.ends)
