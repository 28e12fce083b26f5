"""What a map of hosting capacities needs of the grid, as plain lists that a table can carry."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridro.documents import LimitFacts
from gridro.grid.network.model import Grid
from gridro.report.common.layout import positions
from gridro.report.common.marks import bus_nodes, element_ends
from gridro.wording import label

_APART = 0.07  # of the map's width and height: about the room that a slack's square needs
_DIRECTIONS = 16


def drawing_of(grid: Grid, limits: Sequence[LimitFacts]) -> dict[str, Any]:
    """`limits` are those that set a size."""
    places, own = positions(grid)
    slacks = grid.units.node[grid.units.slack]
    if own:
        places = _with_slacks_apart(places, slacks)
    ends, of_element = grid.branches.ends, element_ends(grid)
    is_open_end = (grid.nodes.bus < 0) & (np.bincount(ends.ravel(), minlength=len(places)) == 1)
    return {
        "own_coordinates": own,
        "places": places.tolist(),  # of each node
        "branches": ends[~is_open_end[ends].any(axis=1)].tolist(),
        "buses": bus_nodes(grid),
        "slacks": slacks.tolist(),
        "limits": {limit["limit"]: limit for limit in limits},
        "ends": {label(limit): of_element[label(limit)] for limit in limits},
    }


def _with_slacks_apart(places: np.ndarray, slacks: np.ndarray) -> np.ndarray:
    """Both sides of a substation often have one coordinate. A slack then moves to where there is room."""
    places, extent = places.copy(), np.ptp(places, axis=0)
    extent[extent == 0] = extent.max()
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    steps = _APART * np.column_stack([np.cos(angles), np.sin(angles)])
    for slack in np.unique(slacks):
        offsets = (np.delete(places, slack, axis=0) - places[slack]) / extent
        if np.linalg.norm(offsets, axis=1).min() < _APART / 2:
            room = np.linalg.norm(offsets - steps[:, None], axis=2).min(axis=1)
            places[slack] += extent * steps[room.argmax()]
    return places
