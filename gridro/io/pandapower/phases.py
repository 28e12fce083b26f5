"""The phases of a pandapower network, from its balanced grid and its zero-sequence data.

Node n has the conductors 3n, 3n + 1 and 3n + 2, and every unit but a slack has three ports.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridro.grid.network.automatic import no_capacitor_controls, no_regulators
from gridro.grid.network.inverters import no_inverters
from gridro.grid.network.model import Grid, TapChanger
from gridro.grid.network.phases import (
    EARTH,
    Adjustable,
    Ends,
    Meters,
    Phases,
    Ports,
    Sources,
    constant_ports,
    first_currents,
)
from gridro.io.draft import labels
from gridro.io.findings import Findings
from gridro.io.pandapower.fields import Network, Table
from gridro.io.pandapower.sequences import rows_of, source_admittances, zero_sequence
from gridro.io.pandapower.units import ASYMMETRIC, rated_power
from gridro.sparse import assemble

_EACH = np.arange(3)
_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(_EACH, _EACH))  # from the zero, positive and negative sequence


def with_phases(grid: Grid, net: Network) -> Grid:
    """Raises `InputError` with all that cannot be modelled."""
    branches, nodes = grid.branches, np.arange(len(grid.nodes))
    zero = branches.admittance.copy()  # a switch is the same in every sequence
    for element in ("line", "trafo", "impedance"):
        if (which := branches.element == element).any():
            zero[which] = zero_sequence(net, rows_of(net, element, branches.index[which]))
    blocks = _blocks(zero, branches.admittance, branches.element == "trafo") * grid.base_mva
    if (switches := branches.element == "switch").any():
        blocks[switches] *= 3
        net.findings.warn(f"{labels(branches, switches)}: a third of z_ohm counts, as in runpp_3ph.")
    if (broken := ~np.isfinite(blocks).all(axis=(1, 2))).any():
        net.findings.problems.append(
            f"{labels(branches, broken)}: the zero-sequence impedance is zero. Give one."
        )
    conductors = (3 * branches.ends[:, :, None] + _EACH).reshape(-1, 6)
    adjustable = tuple(_adjustable(net, tap, conductors, blocks) for tap in grid.taps)
    ports, sources = _ports(grid, net), _sources(grid, net)
    _report_differences(grid, net)
    net.findings.problems.stop()

    own, fixed = 3 * nodes[:, None] + _EACH, np.ones(len(branches), dtype=bool)
    fixed[[tap.branches[0] for tap in grid.taps]] = False
    shunts = grid.nodes.shunt[:, None] * grid.base_mva / 3
    admittance = assemble(
        (own.size, own.size),
        (conductors[fixed, :, None], conductors[fixed, None], blocks[fixed]),
        (own, own, shunts),
    )
    firsts = first_currents(own.size, len(sources.node), adjustable)
    size = int(firsts[-1]) + len(adjustable)
    phases = Phases(
        admittance,
        Meters(nodes.repeat(3), np.tile(_EACH + 1, len(nodes)), _to_earth(own.ravel()), np.ones(own.size)),
        ports,
        sources,
        _ends(grid, conductors, blocks, firsts, size),
        adjustable,
        no_regulators(size),
        no_capacitor_controls(size),
        no_inverters(),
        three_phase=own,
        by_name=False,
    )
    units, sn_mva = grid.units, grid.units.sn_mva.copy()
    for element in ASYMMETRIC:
        which = units.element == element
        sn_mva[which] = rated_power(rows_of(net, element, units.index[which]))
    units = replace(units, const_z=0 * units.const_z, const_i=0 * units.const_i, sn_mva=sn_mva)
    return replace(grid, units=units, notes=tuple(dict.fromkeys(net.findings.notes)), phases=phases)


def _in_phases(*sequences: np.ndarray) -> np.ndarray:
    """(..., 3, 3) from the zero, the positive and the negative sequence."""
    return np.asarray(np.einsum("ps,s...,qs->...pq", _TO_PHASES, np.array(sequences), _TO_PHASES.conj()) / 3)


def _blocks(zero: np.ndarray, positive: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """(b, 6, 6) per MVA of the power base. One that `turns` turns the negative sequence the other way."""
    negative = np.where(turns[:, None, None], positive.swapaxes(1, 2), positive)
    return _in_phases(zero, positive, negative).swapaxes(2, 3).reshape(-1, 6, 6) / 3


def _to_earth(conductors: np.ndarray) -> np.ndarray:
    return np.column_stack([conductors, np.full(len(conductors), EARTH)])


def _adjustable(net: Network, tap: TapChanger, conductors: np.ndarray, blocks: np.ndarray) -> Adjustable:
    """At each position, and last as it stands."""
    net, count = replace(net, findings=Findings()), len(tap.positions)  # all was said when it was read
    frame = net.table("trafo").frame.loc[[tap.index] * count].assign(tap_pos=tap.positions)
    if tap.assumed_ratio:
        frame = frame.assign(tap_changer_type="Ratio")
    zero = zero_sequence(net, Table("trafo", frame, net.findings))
    table = _blocks(zero, tap.admittance[:, 0], np.ones(count, dtype=bool)) * net.base_mva
    table = np.concatenate([table, blocks[tap.branches]])
    return Adjustable(conductors[tap.branches[0]], table, count, 0, np.zeros(count + 1))


def _sources(grid: Grid, net: Network) -> Sources:
    """External grids at one node are one source."""
    units = grid.units
    nodes, first, place = np.unique(units.node[units.slack], return_index=True, return_inverse=True)
    sums = np.arange(len(nodes))[:, None] == place
    zero, negative = source_admittances(rows_of(net, "ext_grid", units.index[units.slack]))
    impedance = 3 * _in_phases(1 / (sums @ zero), np.zeros(len(nodes)), 1 / (sums @ negative))
    voltage = np.outer(np.exp(1j * units.va[units.slack][first]), _TO_PHASES[:, 1])
    across = _to_earth((3 * nodes[:, None] + _EACH).ravel())
    return Sources(nodes.repeat(3), across, voltage.ravel(), sp.block_diag(list(impedance)).toarray())


def _ports(grid: Grid, net: Network) -> Ports:
    units = grid.units
    is_delta, shares = np.zeros(len(units), dtype=bool), np.full((2, len(units), 3), 1 / 3)
    for element in ("load", "sgen", *ASYMMETRIC):
        which = units.element == element
        table = rows_of(net, element, units.index[which])
        is_delta[which] = table.text("type") == "delta"
        table.warn(
            ~np.isin(table.text("type"), ["wye", "delta"]),
            "its type is neither wye nor delta, so it is taken as wye. runpp_3ph would leave it out.",
        )
        if element in ASYMMETRIC:
            shares[:, which] = _shares(table)
    unit = np.flatnonzero(~units.slack)
    first = 3 * units.node[unit, None] + _EACH
    second = np.where(is_delta[unit, None], np.roll(first, -1, axis=1), EARTH)
    nominal = np.where(is_delta[unit], np.sqrt(3), 1.0).repeat(3)
    ports = constant_ports(unit.repeat(3), np.column_stack([first.ravel(), second.ravel()]), nominal)
    p_share, q_share = shares[:, unit].reshape(2, -1)
    own = units.p[ports.unit] * p_share + 1j * units.q[ports.unit] * q_share
    return replace(
        ports, p_share=p_share, q_share=q_share, own=own * (units.sign * units.scaling)[ports.unit]
    )


def _shares(table: Table) -> np.ndarray:
    """(2, rows, 3) of P and of Q. With none of one, that is split as the other is, or else equally."""
    names = ("p_{}_mw", "q_{}_mvar")
    power = np.array([[table.number(name.format(phase)) for phase in "abc"] for name in names]).swapaxes(1, 2)
    total = power.sum(axis=2, keepdims=True)
    table.refuse(
        (np.abs(total) < 1e-6 * np.abs(power).sum(axis=2, keepdims=True)).any(axis=(0, 2)),
        "the powers of its phases add up to zero, so they give no shares. Make it one element for each "
        "phase.",
    )
    shares = power / total
    return np.nan_to_num(np.where(np.isfinite(shares), shares, shares[::-1]), nan=1 / 3)


def _ends(grid: Grid, conductors: np.ndarray, blocks: np.ndarray, firsts: np.ndarray, size: int) -> Ends:
    """A line with nothing to earth carries the same current at both ends, so one of them serves."""
    rating = grid.branches.rating.repeat(3, axis=1) * grid.base_mva / 3
    is_rated = np.isfinite(rating)
    is_through = (blocks[:, :3] == -blocks[:, 3:]).all(axis=(1, 2)) & (rating[:, 0] == rating[:, 3])
    columns, values = conductors.copy(), blocks.copy()
    for tap, first in zip(grid.taps, firsts, strict=False):
        at = tap.branches[0]
        columns[at], values[at], is_through[at] = first + np.arange(6), np.eye(6), False
    is_rated[is_through, 3:] = False
    branch, row = np.nonzero(is_rated)
    currents = assemble(
        (len(row), size), (np.arange(len(row))[:, None], columns[branch], values[branch, row])
    )
    currents.eliminate_zeros()
    return Ends(branch, rating[is_rated], currents)


def _report_differences(grid: Grid, net: Network) -> None:
    units, findings = grid.units, net.findings
    if (depends := (units.const_z != 0) | (units.const_i != 0)).any():
        findings.warn(f"{labels(units, depends)}: with --phases the power is constant, as in runpp_3ph.")
    if (others := np.isin(units.element, ["storage", "motor", "ward"])).any():
        findings.warn(f"{labels(units, others)}: taken as balanced. runpp_3ph would leave it out.")
    if grid.branches.rated_in_mva.any():
        findings.warn(
            "with --phases, a transformer's loading is that of its currents, whatever trafo_loading is."
        )
