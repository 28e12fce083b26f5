"""From a network as its file lists it to a Grid: fuse buses, drop what is dead, check what is left."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridro.errors import some
from gridro.grid.network.model import (
    AbsentUnit,
    Branches,
    Capabilities,
    Grid,
    Links,
    Nodes,
    TapChanger,
    Units,
)
from gridro.grid.network.regulation import with_regulation
from gridro.io.draft import Draft, labels, select
from gridro.io.findings import Findings, counted
from gridro.sparse import components


def assemble(draft: Draft, findings: Findings) -> Grid:
    """Raises InputError with all that `findings` holds, and all that is found here."""
    points, units = draft.points, draft.units
    closed = draft.live[draft.branches.ends].all(axis=1)
    running = draft.in_service & draft.live[units.node]
    island = components(len(points), np.vstack([draft.fused, draft.branches.ends[closed]]))
    energised = np.isin(island, island[units.node[running & units.slack]])
    if not energised.any():
        findings.problems.append(
            "The network has no slack in service. Add an ext_grid or a gen with slack=True "
            "(in MATPOWER, a generator with status 1)."
        )
        findings.problems.stop()

    node = np.full(len(points), -1)
    node[energised] = np.unique(components(len(points), draft.fused)[energised], return_inverse=True)[1]
    nodes = _fuse(select(points, energised), node[energised])
    ends = node[draft.branches.ends]
    carrying = closed & energised[draft.branches.ends[:, 0]]
    branches = select(replace(draft.branches, ends=ends), carrying)
    taps = _surviving_taps(draft.taps, carrying & (ends[:, 0] != ends[:, 1]), node)
    _check_branches(branches, findings)
    nodes, branches = _absorb_loops(nodes, branches, findings)

    present = _with_both_ends(running & energised[units.node], units, draft.links, findings)
    absent = _absent(units, present, draft.in_service, findings)
    dead = points.bus[draft.live & ~energised & (points.bus >= 0)]
    if len(dead):
        findings.notes.append(f"Left out {counted(dead, 'bus')} with no path to a slack: {some(dead)}.")
    units, sloped = _within_curves(units, select(draft.capabilities, present[draft.capabilities.unit]))
    pieces = select(draft.pieces, present[draft.pieces.unit])
    links = select(draft.links, present[draft.links.leader])
    units = select(replace(units, node=node[units.node]), present)
    units = _agree_on_voltages(units, nodes, findings)
    _check_limits(nodes, units, findings)
    findings.problems.stop()
    _note_held_angles(units, island[energised][np.unique(node[energised], return_index=True)[1]], findings)
    made, position = energised & (points.bus >= 0), np.cumsum(present) - 1
    grid = Grid(
        draft.name,
        draft.base_mva,
        nodes,
        branches,
        units,
        replace(pieces, unit=position[pieces.unit]),
        buses=np.column_stack([points.bus[made], node[made]]),
        absent=absent,
        notes=tuple(dict.fromkeys(findings.notes)),
        capabilities=replace(sloped, unit=position[sloped.unit]),
        links=replace(links, follower=position[links.follower], leader=position[links.leader]),
        taps=taps,
        default_costs=draft.default_costs,
    )
    return with_regulation(grid)


def _with_both_ends(present: np.ndarray, units: Units, links: Links, findings: Findings) -> np.ndarray:
    """A DC line works only between two energised buses."""
    broken = present[links.leader] != present[links.follower]
    if broken.any():
        findings.warn(
            f"dcline {some(units.index[links.leader[broken]])} is left out, because one end has no path to "
            "a slack. Give that part of the network a slack of its own."
        )
    present = present.copy()
    present[links.leader[broken]] = present[links.follower[broken]] = False
    return present


def _within_curves(units: Units, sides: Capabilities) -> tuple[Units, Capabilities]:
    """Flat sides of capability curves become Q limits. Returns the sloped sides that cut into the limits."""
    flat, upper = sides.p_coefficient == 0, sides.q_coefficient > 0
    q_min, q_max = units.q_min.copy(), units.q_max.copy()
    np.minimum.at(q_max, sides.unit[flat & upper], sides.bound[flat & upper])
    np.maximum.at(q_min, sides.unit[flat & ~upper], -sides.bound[flat & ~upper])
    # A plant's available power can fall to zero, below its p_min. A fixed P is not held to limits at all.
    p = np.where(sides.p_coefficient > 0, units.p_max[sides.unit], np.minimum(units.p_min[sides.unit], 0))
    q = np.where(upper, q_max[sides.unit], q_min[sides.unit])
    idle = units.controllable[sides.unit] & (sides.p_coefficient * p + sides.q_coefficient * q <= sides.bound)
    return replace(units, q_min=q_min, q_max=q_max), select(sides, ~flat & ~idle)


def _note_held_angles(units: Units, island: np.ndarray, findings: Findings) -> None:
    """`island` is (nodes,). Slacks at several nodes of one island fix the flow between them."""
    islands, nodes = np.unique(island[np.unique(units.node[units.slack])], return_counts=True)
    several = units.slack & np.isin(island[units.node], islands[nodes > 1])
    if several.any():
        findings.notes.append(
            f"{labels(units, several)} are slacks of one island. Each holds its own voltage angle, as in a "
            "power flow, so the grid decides how they share the power, whatever their costs and limits. "
            "To dispatch one, make it an ordinary generator."
        )


def _surviving_taps(taps: Sequence[TapChanger], kept: np.ndarray, node: np.ndarray) -> tuple[TapChanger, ...]:
    """The tap changers of the `kept` branches, renumbered."""
    position, found = np.cumsum(kept) - 1, []
    for tap in taps:
        live = kept[tap.branches]
        if live.any():
            tap = replace(tap, admittance=tap.admittance[:, live], shift=tap.shift[:, live])
            named = int(node[tap.node]) if tap.node >= 0 else -1
            found.append(replace(tap, branches=position[tap.branches[live]], node=named))
    return tuple(found)


def _first_of_each(group: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The position of least rank in each group, in the groups' order."""
    order = np.lexsort((rank, group))
    return order[np.unique(group[order], return_index=True)[1]]


def _fuse(points: Nodes, node: np.ndarray) -> Nodes:
    nodes = select(points, _first_of_each(node, np.arange(len(node))))
    low, high = _first_of_each(node, -points.vm_min), _first_of_each(node, points.vm_max)
    shunt = np.zeros(len(nodes), complex)
    np.add.at(shunt, node, points.shunt)
    return replace(
        nodes,
        shunt=shunt,
        vm_min=points.vm_min[low],
        vm_max=points.vm_max[high],
        outage_vm_min=-_tightest(node, -points.outage_vm_min, -points.vm_min),
        outage_vm_max=_tightest(node, points.outage_vm_max, points.vm_max),
        vm_min_bus=points.bus[low],
        vm_max_bus=points.bus[high],
        position=points.position[_first_of_each(node, np.isnan(points.position[:, 0]))],
    )


def _tightest(node: np.ndarray, given: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each node's least upper limit in an outage, or NaN where none of its buses gives one."""
    limits = np.where(np.isnan(given), usual, given)
    return np.where(np.bincount(node, ~np.isnan(given)) > 0, limits[_first_of_each(node, limits)], np.nan)


def _absorb_loops(nodes: Nodes, branches: Branches, findings: Findings) -> tuple[Nodes, Branches]:
    """A branch with both ends on one node still draws its charging current."""
    loop = branches.ends[:, 0] == branches.ends[:, 1]
    if not loop.any():
        return nodes, branches
    shunt = nodes.shunt.copy()
    np.add.at(shunt, branches.ends[loop, 0], branches.admittance[loop].sum(axis=(1, 2)))
    findings.notes.append(f"Both ends are one node, so only the shunt part counts: {labels(branches, loop)}.")
    return replace(nodes, shunt=shunt), select(branches, ~loop)


def _absent(
    units: Units, present: np.ndarray, in_service: np.ndarray, findings: Findings
) -> tuple[AbsentUnit, ...]:
    power = np.nan_to_num(units.p * units.scaling)
    cut_off = in_service & ~present
    for sign, kind in ((-1, "load"), (1, "generation")):
        rows = cut_off & (units.sign == sign) & ((power != 0) | (units.q != 0) | units.controllable)
        if rows.any():
            each = some(f"{units.label(u)} ({power[u]:.4g} MW)" for u in np.flatnonzero(rows).tolist())
            total = power[rows].sum()
            findings.notes.append(
                f"{total:.4g} MW of {kind} is cut off from every slack and left out: {each}."
            )
    if not in_service.all():
        findings.notes.append(f"Out of service and left out: {labels(units, ~in_service)}.")
    return tuple(
        AbsentUnit(units.element[u], int(units.index[u]), units.name[u], bool(cut_off[u]), float(power[u]))
        for u in np.flatnonzero(~present)
    )


def _agree_on_voltages(units: Units, nodes: Nodes, findings: Findings) -> Units:
    """A node has one voltage. A fixed setpoint wins over one that is only a starting value."""
    holding = np.flatnonzero(units.regulates)
    leaders = holding[_first_of_each(units.node[holding], units.controllable[holding])]
    target = np.full(len(nodes), np.nan)
    target[units.node[leaders]] = units.vm[leaders]
    differs = np.abs(units.vm - target[units.node]) > 1e-9
    angle = np.zeros(len(nodes))
    angle[units.node[units.slack]] = units.va[units.slack]
    clash = (differs & ~units.controllable) | (units.slack & (np.abs(units.va - angle[units.node]) > 1e-9))
    if clash.any():
        rows = units.regulates & np.isin(units.node, units.node[clash])
        findings.problems.append(
            f"{labels(units, rows)} hold the same bus at different voltages. Give them one setpoint."
        )
    elif differs.any():
        findings.notes.append(
            f"Given the voltage setpoint of another unit at its bus: {labels(units, differs)}."
        )
    return replace(units, vm=np.where(units.regulates, target[units.node], np.nan))


def _check_branches(branches: Branches, findings: Findings) -> None:
    broken = ~np.isfinite(branches.admittance).all(axis=(1, 2))
    if broken.any():
        findings.problems.append(
            f"{labels(branches, broken)}: the impedance is zero or cannot be computed. "
            "Give it a small one, or join the buses with a closed switch."
        )
    crossed = branches.angle_min > branches.angle_max
    if crossed.any():
        findings.problems.append(
            f"{labels(branches, crossed)}: the least angle difference is above the greatest. Correct one."
        )


def _empty_range(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (low > high) | (low == np.inf) | (high == -np.inf)


def _check_limits(nodes: Nodes, units: Units, findings: Findings) -> None:
    for n in np.flatnonzero(_empty_range(nodes.vm_min, nodes.vm_max) | (nodes.vm_max <= 0))[:6]:
        findings.problems.append(
            f"No voltage lies between the minimum of {nodes.vm_min[n]:g} p.u. at bus {nodes.vm_min_bus[n]} "
            f"and the maximum of {nodes.vm_max[n]:g} p.u. at bus {nodes.vm_max_bus[n]}. Correct one."
        )
    if not np.isfinite(nodes.shunt).all():
        buses = some(nodes.bus[~np.isfinite(nodes.shunt)])
        findings.problems.append(f"The shunt admittance at bus {buses} is not finite. Check its data.")
    p_free = units.controllable | units.slack | (units.slack_weight > 0)
    q_free = units.controllable | units.regulates
    for rows, low, high in (
        (p_free & _empty_range(units.p_min, units.p_max), "min_p_mw", "max_p_mw"),
        (q_free & _empty_range(units.q_min, units.q_max), "min_q_mvar", "max_q_mvar"),
    ):
        if rows.any():
            findings.problems.append(f"{labels(units, rows)}: {low} is above {high}. Correct one.")
    concave = (units.p_cost[:, 2] < 0) | (units.q_cost[:, 2] < 0)
    if concave.any():
        findings.problems.append(
            f"{labels(units, concave)}: the quadratic term is negative, so the cost is not convex. "
            "Make it zero or positive."
        )
