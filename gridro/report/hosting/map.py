"""What a map of hosting capacities needs of the grid, as plain lists that a table can carry."""

from typing import Any

import numpy as np

from gridro.grid.network.model import Grid
from gridro.report.common.layout import positions


def drawing_of(grid: Grid) -> dict[str, Any]:
    places, own = positions(grid)
    ends = grid.branches.ends
    is_open_end = (grid.nodes.bus < 0) & (np.bincount(ends.ravel(), minlength=len(places)) == 1)
    return {
        "own_coordinates": own,
        "places": places.tolist(),  # of each node
        "branches": ends[~is_open_end[ends].any(axis=1)].tolist(),
        "buses": grid.buses.tolist(),  # each bus, and its node
        "slacks": grid.units.node[grid.units.slack].tolist(),
    }
