"""The conductors behind a grid's nodes, where its phases are modelled one by one.

Nodes, branches and units stay what they are in a balanced grid: buses, the links between them, and what is
connected to them. `Phases` adds how they are wired. Voltages are in p.u. of each bus's phase-to-neutral base.
Admittances and currents are in MVA at 1 p.u., so that no power base changes them.

The *state* of a power flow lists each conductor's voltage, each source's current, the currents into each
adjustable element, and last each adjustable element's position. All that a limit reads is linear in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.automatic import CapacitorControls, Regulators
from gridro.grid.network.inverters import Inverters
from gridro.sparse import assemble

EARTH = -1  # in place of a conductor
_APART = 0.3  # the least sine of the angle between two phases, which is 0.87 where they are balanced


@dataclass(frozen=True, eq=False)
class Meters:
    """The voltages that are limited and reported, arrays (v,), in the order of their nodes and phases."""

    node: np.ndarray
    phase: np.ndarray  # 1, 2 or 3; 0 in a balanced grid
    across: np.ndarray  # (v, 2) conductors
    nominal: np.ndarray  # the voltage between them that counts as 1 p.u.: 1, or √3 from phase to phase

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True, eq=False)
class Ports:
    """The pairs of conductors between which units are connected, arrays (p,), in the order of the units.

    At a voltage of v times `rated`, a port has its power times const_z·v² + const_i·v^exponent + the rest
    of one. Each of the three is complex, with the real part for P and the imaginary part for Q.
    """

    unit: np.ndarray  # position in Units
    across: np.ndarray  # (p, 2) conductors
    nominal: np.ndarray  # as in Meters, and 2 across a centre tap
    p_share: np.ndarray  # of its unit's P
    q_share: np.ndarray
    own: np.ndarray  # complex MVA injected at the network's own values
    rated: np.ndarray  # p.u. of `nominal`
    const_z: np.ndarray
    const_i: np.ndarray
    exponent: np.ndarray

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def weight(self) -> np.ndarray:
        """Of each port in its unit's voltage: the mean over those that have a share of its P."""
        counts = self.p_share != 0
        return np.asarray(counts / np.bincount(self.unit, counts)[self.unit])


@dataclass(frozen=True, eq=False)
class Sources:
    """The phases of the slacks, arrays (s,). Each is a voltage behind an impedance, which may be zero."""

    node: np.ndarray
    across: np.ndarray  # (s, 2) conductors
    voltage: np.ndarray  # complex, for each p.u. of its slack's setpoint
    impedance: np.ndarray  # (s, s)


@dataclass(frozen=True, eq=False)
class Ends:
    """The currents that are held against a rating, arrays (e,), in the order of their branches."""

    branch: np.ndarray
    rating: np.ndarray  # the current that is 100% loading
    currents: sp.csr_array  # (e, state)


@dataclass(frozen=True, eq=False)
class Adjustable:
    """A transformer or a capacitor, with its admittance at each of its t positions."""

    conductors: np.ndarray  # (k,)
    admittance: np.ndarray  # (t, k, k): currents into those conductors = admittance @ their voltages
    position: int  # in the base case, as a place in that table
    # How an OpenDSS transformer is set: the number of the winding, and its (t,) taps.
    winding: int
    ratios: np.ndarray


@dataclass(frozen=True, eq=False)
class Phases:
    admittance: sp.csr_array  # (conductors, conductors) of all that is not adjustable
    meters: Meters
    ports: Ports
    sources: Sources
    ends: Ends
    adjustable: tuple[Adjustable, ...]  # those of `Grid.taps` first, in the same order
    regulators: Regulators
    capacitor_controls: CapacitorControls
    inverters: Inverters
    # (w, 3) the meters of each bus with three phases, in the order in which their voltages peak.
    three_phase: np.ndarray
    by_name: bool  # buses and elements go by their names, and have no numbers

    @property
    def conductors(self) -> int:
        return int(self.admittance.shape[0])

    @cached_property
    def firsts(self) -> np.ndarray:
        """Where in the state each adjustable element's currents begin, and last where the positions do."""
        return first_currents(self.conductors, len(self.sources.node), self.adjustable)

    @property
    def size(self) -> int:
        """Of the state."""
        return int(self.firsts[-1]) + len(self.adjustable)

    @cached_property
    def meter_rows(self) -> sp.csr_array:
        """(v, state)"""
        return voltage_rows(self.meters.across, 1 / self.meters.nominal, self.size)

    @cached_property
    def port_rows(self) -> sp.csr_array:
        """(p, state)"""
        return voltage_rows(self.ports.across, 1 / self.ports.nominal, self.size)

    def at_positions(self, positions: Mapping[int, int]) -> "Phases":
        """With some of the adjustable elements at other places in their tables."""
        moved = [
            replace(element, position=positions[place]) if place in positions else element
            for place, element in enumerate(self.adjustable)
        ]
        return replace(self, adjustable=tuple(moved))

    def with_ports_at(self, meters: np.ndarray, unit: np.ndarray) -> "Phases":
        """With a port across each of these meters, for units that come after all others."""
        more = constant_ports(unit, self.meters.across[meters], self.meters.nominal[meters])
        parts = ((getattr(self.ports, each.name), getattr(more, each.name)) for each in fields(Ports))
        return replace(self, ports=Ports(*map(np.concatenate, parts)))


def first_currents(conductors: int, sources: int, adjustable: tuple[Adjustable, ...]) -> np.ndarray:
    """`Phases.firsts`, for a reader that has yet to make the rows which need it."""
    return np.cumsum([conductors + sources, *(len(element.conductors) for element in adjustable)])


def voltage_rows(across: np.ndarray, scale: np.ndarray | float, width: int) -> sp.csr_array:
    """From a state to `scale` times the voltage between each of these (k, 2) pairs of conductors."""
    row, side = np.nonzero(across != EARTH)
    values = np.broadcast_to(scale, len(across))[row] * np.where(side == 0, 1.0, -1.0)
    return assemble((len(across), width), (row, across[row, side], values))


def three_phase_meters(meters: Meters, voltage: np.ndarray) -> np.ndarray:
    """`Phases.three_phase`, from the meters' (v,) voltages in any usual state."""
    firsts = np.flatnonzero(meters.node[:-2] == meters.node[2:])
    rising = firsts[:, None] + np.arange(3)
    lags = (voltage[rising] * voltage[np.roll(rising, -1, axis=1)].conj()).imag
    # Three conductors that are not a third of a turn apart, as where two carry one phase, have no sequence.
    ordered = np.where((lags > 0).all(axis=1, keepdims=True), rising, rising[:, ::-1])
    is_apart = np.abs(lags) > _APART * np.abs(voltage[rising]) ** 2
    return np.asarray(ordered[is_apart.all(axis=1)])


def constant_ports(unit: np.ndarray, across: np.ndarray, nominal: np.ndarray) -> Ports:
    """Ports with no power of their own and no regard to the voltage, which share their units' equally."""
    share, none = 1 / np.bincount(unit)[unit], np.zeros(len(unit), dtype=complex)
    return Ports(unit, across, nominal, share, share, none, np.ones(len(unit)), none, none, none + 1 + 1j)
