"""Tap changers in the groups that move together, and a grid with them at other positions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridro.errors import InputError
from gridro.grid.network.model import Grid, TapChanger
from gridro.grid.network.regulation import distance_from_source, shared_range


@dataclass(frozen=True, eq=False)
class TapGroup:
    """Transformers in parallel, whose taps move by equal steps. Its positions are those of its leader."""

    changers: dict[int, TapChanger]  # by their places in Grid.taps
    leader: TapChanger
    lowest: int
    highest: int
    own: int
    node: int  # whose voltage the group would regulate
    step: float  # about the p.u. by which that voltage rises for one position up


def tap_groups(grid: Grid) -> list[TapGroup]:
    """From the source outwards."""
    members: dict[int, dict[int, TapChanger]] = defaultdict(dict)
    for place, changer in enumerate(grid.taps):
        members[place if changer.leader < 0 else changer.leader][place] = changer
    groups = []
    for place, changers in members.items():
        leader, (lowest, highest) = changers[place], shared_range(changers.values())
        own = int(np.clip(leader.nearest_own, lowest, highest))
        step = float(np.mean([changer.direction * changer.step for changer in changers.values()]))
        groups.append(TapGroup(changers, leader, lowest, highest, own, leader.node, step))
    distance = distance_from_source(grid)
    return sorted(groups, key=lambda group: distance[group.node])


def at_positions(grid: Grid, positions: Mapping[int, int]) -> Grid:
    """The grid with some tap changers moved, each by its place in `grid.taps`, and their `own` with them."""
    if not positions:
        return grid
    admittance, shift, taps = grid.branches.admittance.copy(), grid.branches.shift.copy(), list(grid.taps)
    rows = {}
    for place, position in positions.items():
        tap = taps[place]
        (found,) = np.nonzero(tap.positions == position)
        if not len(found):
            raise InputError(
                f"{tap.element} {tap.index} has no tap position {position}. "
                f"Give a whole number from {tap.positions[0]} to {tap.positions[-1]}."
            )
        admittance[tap.branches], shift[tap.branches] = tap.admittance[found[0]], tap.shift[found[0]]
        taps[place], rows[place] = replace(tap, own=float(position)), int(found[0])
    branches = replace(grid.branches, admittance=admittance, shift=shift)
    return replace(
        grid, branches=branches, taps=tuple(taps), phases=grid.phases and grid.phases.at_positions(rows)
    )
