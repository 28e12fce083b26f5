"""Which bus each tap changer regulates, and which tap changers move together."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gridro.grid.network.model import Grid, TapChanger

_NO_STEP = 1e-9  # p.u.: a smaller change of the no-load voltage is rounding
_MAIN_EFFECT = 0.5  # of a tap's largest step: a side that moves by less is not one that the tap is there for


@dataclass(frozen=True)
class _Path:
    """The way through a transformer from one side to another, and what one position up does there."""

    source: int
    node: int
    step: float  # p.u. at no load
    turn: float  # radians


def distance_from_source(grid: Grid) -> np.ndarray:
    """(n,) the impedance of the shortest path from a slack to each node, p.u."""
    branches, count = grid.branches, len(grid.nodes)
    first, second = np.sort(branches.ends, axis=1).T
    links = sp.csr_matrix((abs(branches.admittance[:, 0, 1]), (first, second)), shape=(count, count))
    links.eliminate_zeros()
    links.data = 1 / links.data
    slacks = np.unique(grid.units.node[grid.units.slack])
    return dijkstra(links, directed=False, indices=slacks, min_only=True)


def with_regulation(grid: Grid) -> Grid:
    """Give each tap changer its `node` and `step`, and tie those in parallel to a leader.

    On entry, a tap changer's `node` is the one that the network's own controller names, or else -1.
    """
    if not grid.taps:
        return grid
    held = set(grid.units.node[grid.units.regulates].tolist())
    paths = _regulated_paths(grid, held)
    taps, parallel = [], defaultdict(list)
    for place, (tap, path) in enumerate(zip(grid.taps, paths, strict=True)):
        # No tap can move a voltage that a generator holds, so a regulator there would run to its stop.
        taps.append(replace(tap, node=path.node, step=0.0 if path.node in held else path.step))
        parallel[path.source, path.node, path.step == 0].append(place)
    for leader, *followers in parallel.values():
        tied = {}
        for place in followers:
            agree = paths[place].step * paths[leader].step or paths[place].turn * paths[leader].turn
            direction = -1 if agree < 0 else 1
            offset = taps[place].nearest_own - direction * taps[leader].nearest_own
            tied[place] = replace(taps[place], leader=leader, direction=direction, offset=offset)
        lowest, highest = shared_range([taps[leader], *tied.values()])
        if lowest < highest:  # otherwise they stand at opposite stops, and can only move one by one
            for place, tap in tied.items():
                taps[place] = tap
    return replace(grid, taps=tuple(taps))


def shared_range(taps: Iterable[TapChanger]) -> tuple[int, int]:
    """The lowest and the highest position of their leader which all these tap changers can follow."""
    ranges = [tap.direction * (tap.positions - tap.offset) for tap in taps]
    return max(int(each.min()) for each in ranges), min(int(each.max()) for each in ranges)


def _regulated_paths(grid: Grid, held: set[int]) -> list[_Path]:
    """For each tap changer, the path to the node that it regulates."""
    distance = distance_from_source(grid)
    choices = [_paths(grid, tap, distance) for tap in grid.taps]
    attached = np.bincount(np.append(grid.branches.ends, grid.units.node))
    alongside = Counter((path.source, path.node) for paths in choices for path in paths)
    named = {
        (path.source, path.node)
        for tap, paths in zip(grid.taps, choices, strict=True)
        for path in paths
        if path.node == tap.node
    }

    def preference(path: _Path) -> tuple[bool, bool, bool, int, bool]:
        return (
            path.node not in held,
            (path.source, path.node) in named,  # also by the controller of a transformer in parallel
            distance[path.node] >= distance[path.source],
            alongside[path.source, path.node],
            attached[path.node] > 1,  # a tertiary winding often feeds nothing
        )

    return [max(paths, key=preference) for paths in choices]


def _paths(grid: Grid, tap: TapChanger, distance: np.ndarray) -> list[_Path]:
    """A path to each side that the tap moves, from the other side that is nearest to the source.

    The lowest voltage comes first, and so wins a tie.
    """
    branches = grid.branches
    windings = np.flatnonzero(branches.index == tap.index)
    windings = windings[branches.element[windings] == tap.element]
    # A star point and an open end are no buses, and so no sides.
    sides = {
        int(node): (winding, end)
        for winding in windings
        for end, node in enumerate(branches.ends[winding])
        if grid.nodes.bus[node] >= 0
    }
    if len(sides) < 2:
        source, node = branches.ends[tap.branches[0]].tolist()
        return [_Path(source, node, 0.0, 0.0)]

    def ratio(winding: int, end: int) -> np.ndarray:
        """(2,) the no-load voltage at this end over that at the other, at the first and the last position."""
        admittance = branches.admittance[[winding, winding]]
        if winding in tap.branches:
            admittance = tap.admittance[[0, -1], tap.branches.tolist().index(winding)]
        return -admittance[:, end, 1 - end] / admittance[:, end, end]

    paths, steps = [], len(tap.positions) - 1
    for node, (winding, end) in reversed(sides.items()):
        source = min((side for side in sides if side != node), key=lambda side: distance[side])
        first_winding, first_end = sides[source]
        ratios = [ratio(winding, end)]
        if first_winding != winding:
            ratios.insert(0, ratio(first_winding, 1 - first_end))
        low, high = np.prod(np.abs(ratios), axis=0)
        step = float(high - low) / steps
        turn = sum(float(np.angle(last / first)) for first, last in ratios) / steps
        paths.append(_Path(source, node, step if abs(step) > _NO_STEP else 0.0, turn))
    largest = max(abs(path.step) for path in paths)
    return [path for path in paths if abs(path.step) >= _MAIN_EFFECT * largest]
