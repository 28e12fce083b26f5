"""The outage of one circuit, generator or DC line, and the network that it leaves."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import networkx as nx
import numpy as np

from gridro.errors import InputError, some
from gridro.grid.network.model import Branches, Capabilities, Grid
from gridro.sparse import components

_IN_ALL = ("line", "trafo", "trafo3w", "branch")  # "all" leaves out switches and equivalents
# The units that fail when they are named, and the table that names them. A DC line is two units.
_UNITS = {element: element for element in ("gen", "sgen", "storage", "ext_grid")}
_UNITS |= {"dcline_from": "dcline", "dcline_to": "dcline"}
_NAME = re.compile(r"([a-z]\w*?)[. ]\s*(\d{1,18})", re.ASCII)


def _none() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Outage:
    name: str  # as in "line.3"
    # The branches that carry nothing: the element's own, and any that only it fed.
    branches: np.ndarray = field(default_factory=_none)
    # The nodes that it cuts off from every slack, such as a transformer's star point.
    dead: np.ndarray = field(default_factory=_none)
    weakened: np.ndarray = field(default_factory=_none)  # the branches that lose one of their circuits
    units: tuple[int, ...] = ()  # that trip


def in_words(name: str) -> str:
    """An outage's name as sentences give an element."""
    return name.replace(".", " ")


def choose_outages(grid: Grid, names: Sequence[str]) -> tuple[list[Outage], list[str]]:
    """Find the named outages.

    Parameters
    ----------
    grid
        The intact network.
    names
        Such as "line.3" or "gen.2", or "all" for every line and transformer.

    Returns
    -------
    tuple
        The outages in the network's own order, and the names of those that would cut off a unit.

    Raises
    ------
    InputError
        If a name is not that of an element in service, or is that of an island's only slack.
    """
    own: dict[str, list[int]] = {}
    for at, key in enumerate(zip(grid.branches.element.tolist(), grid.branches.index.tolist(), strict=True)):
        own.setdefault("{}.{}".format(*key), []).append(at)
    units: dict[str, list[int]] = {}
    for at in np.flatnonzero(np.isin(grid.units.element, list(_UNITS))).tolist():
        units.setdefault(f"{_UNITS[grid.units.element[at]]}.{grid.units.index[at]}", []).append(at)
    wanted = _checked(own | units, names)
    bridges, outages, skipped = _bridges(grid), [], []
    for name, branches in own.items():
        if name not in wanted:
            continue
        outage = Outage(name, np.array(branches))
        if grid.branches.circuits[branches[0]] > 1:
            outage = Outage(name, weakened=np.array(branches))
        elif len(branches) > 1 or bridges[branches[0]]:
            outage = _with_dead_part(grid, outage)
        if len(outage.dead) and np.isin(grid.units.node, outage.dead).any():
            skipped.append(name)
        else:
            outages.append(outage)
    outages += [_of_units(grid, name, lost) for name, lost in units.items() if name in wanted]
    return outages, skipped


def with_outage_limits(grid: Grid, loading: float | None) -> Grid:
    """The grid with the limits on loading and voltage that apply during an outage.

    A loading stays a part of the normal rating, wherever there is one, so that all percentages compare.

    Parameters
    ----------
    grid
        The intact network.
    loading
        The fraction of its rating that every branch may carry. By default its own limit applies, on its
        outage rating.

    Returns
    -------
    Grid
    """
    branches = grid.branches
    rated = np.isfinite(branches.rating)
    rating = np.where(rated.any(axis=1, keepdims=True), branches.rating, branches.outage_rating)
    if loading is None:
        ratio = np.divide(
            branches.outage_rating, rating, out=np.full(rating.shape, np.inf), where=np.isfinite(rating)
        )
        own = branches.outage_max_loading
        allowed = np.where(np.isnan(own), branches.max_loading, own) * ratio.min(axis=1)
    else:
        allowed = np.full(len(branches), loading)
    nodes = replace(
        grid.nodes,
        vm_min=np.where(np.isnan(grid.nodes.outage_vm_min), grid.nodes.vm_min, grid.nodes.outage_vm_min),
        vm_max=np.where(np.isnan(grid.nodes.outage_vm_max), grid.nodes.vm_max, grid.nodes.outage_vm_max),
    )
    return replace(grid, nodes=nodes, branches=replace(branches, rating=rating, max_loading=allowed))


def without(grid: Grid, outage: Outage) -> Grid:
    """The network that an outage leaves, with every node, branch and unit still in its place.

    A branch that is out has no admittance, and both ends at one node. Each dead node hangs on a neighbour
    by a new branch that carries nothing, so that the power-flow equations stay regular.

    Parameters
    ----------
    grid
        The intact network, with its taps anywhere.
    outage
        One of its outages.

    Returns
    -------
    Grid
    """
    if outage.units:
        return _without_units(grid, outage.units)
    own, out, ties = grid.branches, outage.branches, _ties(grid, outage)
    rows = np.append(np.arange(len(own)), ties)
    branches = Branches(*(getattr(own, field.name)[rows] for field in fields(Branches)))
    new, turn = np.arange(len(own), len(rows)), np.exp(1j * own.shift[ties])
    series = -1j * np.abs(own.admittance[ties, 0, 1])
    branches.admittance[new] = np.array([[series, -series * turn], [-series / turn, series]]).transpose(
        2, 0, 1
    )
    branches.admittance[out], branches.ends[out, 1] = 0.0, own.ends[out, 0]
    idle = np.append(out, new)
    branches.angle_min[idle], branches.angle_max[idle] = -np.inf, np.inf
    left = 1 - 1 / own.circuits[outage.weakened]
    branches.admittance[outage.weakened] *= left[:, None, None]
    branches.rating[outage.weakened] *= left[:, None]
    shunt = grid.nodes.shunt.copy()
    shunt[outage.dead] = 0.0
    return replace(grid, nodes=replace(grid.nodes, shunt=shunt), branches=branches)


def _without_units(grid: Grid, lost: tuple[int, ...]) -> Grid:
    """A unit that has tripped injects nothing, holds no voltage, and takes no part in balancing."""
    runs, own, sides = ~np.isin(np.arange(len(grid.units)), lost), grid.units, grid.capabilities
    units = replace(
        own, regulates=own.regulates & runs, slack=own.slack & runs, slack_weight=own.slack_weight * runs
    )
    sides = Capabilities(*(getattr(sides, part.name)[runs[sides.unit]] for part in fields(Capabilities)))
    return replace(grid, units=units, capabilities=sides, tripped=lost)


def _of_units(grid: Grid, name: str, lost: list[int]) -> Outage:
    slacks = np.setdiff1d(np.flatnonzero(grid.units.slack), lost)
    if not np.isin(grid.island[grid.units.node[lost]], grid.island[grid.units.node[slacks]]).all():
        raise InputError(
            f"The outages name {name}, which is the only slack of its island. Make another generator the "
            "slack, or leave this one out."
        )
    return Outage(name, units=tuple(lost))


def _checked(own: dict[str, list[int]], names: Sequence[str]) -> set[str]:
    wanted, unknown = set(), []
    for given in names:
        parts = _NAME.fullmatch(given.lower())
        if given.lower() == "all":
            wanted |= {name for name in own if name.partition(".")[0] in _IN_ALL}
        elif parts and (name := f"{parts[1]}.{int(parts[2])}") in own:
            wanted.add(name)
        else:
            unknown.append(repr(given))
    if unknown:
        firsts = {name.partition(".")[0]: name for name in reversed(own)}
        examples = [firsts[element] for element in (*_IN_ALL, "gen", "dcline") if element in firsts]
        fix = (
            f"Give all, or names such as {some(examples)}." if examples else "It has no line or transformer."
        )
        raise InputError(
            f"The outages name {some(unknown)}, but the network has no such branch in service, and no "
            f"such generator or DC line. {fix}"
        )
    return wanted


def _bridges(grid: Grid) -> np.ndarray:
    """(b,) bool: the branch is the only path between its ends."""
    pairs = np.sort(grid.branches.ends, axis=1)
    keys = pairs[:, 0] * len(grid.nodes) + pairs[:, 1]
    found = [min(pair) * len(grid.nodes) + max(pair) for pair in nx.bridges(nx.Graph(pairs.tolist()))]
    distinct, counts = np.unique(keys, return_counts=True)
    return np.isin(keys, np.intersect1d(found, distinct[counts == 1]))


def _with_dead_part(grid: Grid, outage: Outage) -> Outage:
    ends = grid.branches.ends
    island = components(len(grid.nodes), np.delete(ends, outage.branches, axis=0))
    is_dead = ~np.isin(island, island[grid.units.node[grid.units.slack]])
    idle = np.union1d(outage.branches, np.flatnonzero(is_dead[ends].any(axis=1)))
    return Outage(outage.name, idle, np.flatnonzero(is_dead))


def _ties(grid: Grid, outage: Outage) -> np.ndarray:
    """Among the branches that are out, one for each dead node, which together reach them all."""
    ends, reached, ties = grid.branches.ends[outage.branches], np.ones(len(grid.nodes), dtype=bool), []
    reached[outage.dead] = False
    for _ in outage.dead:
        tie = np.argmax(reached[ends].sum(axis=1) == 1)
        reached[ends[tie]] = True
        ties.append(outage.branches[tie])
    return np.array(ties, dtype=int)
