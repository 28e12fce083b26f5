"""A pandapower network's tables as a Grid. pandapower itself is not needed, which saves seconds."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridro.errors import InputError
from gridro.grid.network.given_limits import NO_VOLTAGE_LIMIT
from gridro.grid.network.model import Grid, Nodes
from gridro.io import sizes
from gridro.io.assemble import assemble
from gridro.io.draft import Draft, join, make_points
from gridro.io.findings import Findings, counted
from gridro.io.pandapower.branches import Points, read_branches
from gridro.io.pandapower.capability import read_capabilities
from gridro.io.pandapower.costs import has_costs, read_costs
from gridro.io.pandapower.dclines import read_dclines
from gridro.io.pandapower.fields import Network
from gridro.io.pandapower.phases import with_phases
from gridro.io.pandapower.sequences import report_missing
from gridro.io.pandapower.units import bus_shunts, read_units, report_summed_phases, xward_sources
from gridro.io.pandapower.unmodelled import report_unmodelled
from gridro.io.pandapower.zip_loads import with_dependence_noted


def to_grid(content: Mapping[str, Any], name: str, notes: Sequence[str] = (), phases: bool = False) -> Grid:
    """`name` serves if the network has none of its own. `notes` come before those of the reading."""
    net = Network(content, Findings(notes=list(notes)))
    if not len(net.bus):
        raise InputError("The network has no buses.")
    sizes.BUSES.check(len(net.bus), "The network")
    net.bus.refuse(net.bus.index < 0, "the index is negative. Renumber the buses from 0.")
    report_unmodelled(net)
    if phases:
        report_missing(net)
    else:
        report_summed_phases(net)
    # Bad data gives NaN or infinity here, which the checks then report by element.
    with np.errstate(all="ignore"):
        points = Points([_buses(net)])
        branches, taps, fused = read_branches(net, points)
        ties, sources = xward_sources(net, points)
        units, in_service = read_units(net)
        units, capabilities = read_capabilities(net, units)
        dc_ends, links = read_dclines(net, len(units) + len(sources))
        units = join([units, sources, dc_ends])
        in_service = np.append(in_service, np.ones(len(sources) + len(dc_ends), bool))
        units, pieces = read_costs(net, units, in_service)
        nodes = join(points.parts)
        own_name = content.get("name")
        draft = Draft(
            name=own_name if isinstance(own_name, str) and own_name else name,
            base_mva=net.base_mva,
            points=nodes,
            live=np.append(net.live, np.ones(len(nodes) - len(net.bus), bool)),
            branches=join([branches, ties]),
            units=units,
            in_service=in_service,
            pieces=pieces,
            fused=fused,
            taps=taps,
            capabilities=capabilities,
            links=links,
            default_costs=not has_costs(net),
        )
        grid = assemble(draft, net.findings)
        return with_phases(grid, net) if phases else with_dependence_noted(grid)


def _buses(net: Network) -> Nodes:
    vm_min, vm_max = np.maximum(net.bus.optional("min_vm_pu", 0.0), 0), net.bus.optional("max_vm_pu", np.inf)
    gen = net.table("gen").in_service()
    at, least, most = net.at(gen), gen.optional("min_vm_pu", 0.0), gen.optional("max_vm_pu", np.inf)
    # A gen's limits become those of its bus, which must not be blamed for them.
    clashes = (vm_min <= vm_max)[at] & (np.maximum(least, vm_min[at]) > np.minimum(most, vm_max[at]))
    gen.refuse(clashes, "min_vm_pu and max_vm_pu leave no voltage within the limits of its bus. Correct one.")
    np.maximum.at(vm_min, at[~clashes], least[~clashes])
    np.minimum.at(vm_max, at[~clashes], most[~clashes])
    # create_bus writes 0 and 2 p.u. for a bus without limits once any other bus has them.
    unlimited = int((net.live & (vm_min == 0) & (vm_max >= 2)).sum())
    if unlimited:
        many = counted(unlimited, "bus")
        net.findings.notes.append(f"{NO_VOLTAGE_LIMIT} at {many} with no min_vm_pu or max_vm_pu.")
    low, high = net.bus.optional("min_vm_nminus1_pu"), net.bus.optional("max_vm_nminus1_pu")
    net.bus.refuse(
        ~np.isnan(np.fmin(low, high))
        & (np.where(np.isnan(low), vm_min, low) > np.where(np.isnan(high), vm_max, high)),
        "min_vm_nminus1_pu and max_vm_nminus1_pu leave no voltage for an outage. Correct one.",
    )
    return make_points(
        net.bus.index,
        name=net.bus.text("name"),
        shunt=bus_shunts(net),
        vm_min=vm_min,
        vm_max=vm_max,
        outage_vm_min=low.clip(min=0),
        outage_vm_max=high,
        position=_positions(net),
    )


def _positions(net: Network) -> np.ndarray:
    positions = np.array([_point(geo) for geo in net.bus.raw("geo")])
    listed = net.content.get("bus_geodata")
    if np.isnan(positions).all() and isinstance(listed, pd.DataFrame) and {"x", "y"} <= set(listed.columns):
        listed = listed.loc[~listed.index.duplicated(), ["x", "y"]].reindex(net.bus.index)
        positions = listed.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    return np.where(np.isfinite(positions).all(axis=1, keepdims=True), positions, np.nan)


def _point(geo: Any) -> tuple[float, float]:
    """A GeoJSON point. Positions only serve drawing, so one that cannot be read is unknown."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError, RecursionError):
        return np.nan, np.nan
