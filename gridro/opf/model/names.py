"""The nodes and rows of a grid's QCQP, in the user's terms."""

import numpy as np

from gridro.errors import some
from gridro.grid.network.model import Grid
from gridro.opf.model.formulation import Formulation, fixed_voltage_nodes, rated_in_mva
from gridro.opf.model.limit_rows import Limited


def node_names(grid: Grid) -> list[str]:
    nodes = grid.nodes
    return [f"bus {bus}" if bus >= 0 else name for bus, name in zip(nodes.bus, nodes.name, strict=True)]


def supply_names(grid: Grid, places: np.ndarray) -> list[str]:
    """Of the rows that deliver these among all nodes' P and then Q."""
    nodes = node_names(grid)
    return [
        f"{nodes[node]} {'PQ'[part]} supply"
        for part, node in zip(*np.divmod(places, len(nodes)), strict=True)
    ]


def row_names(model: Formulation, limited: Limited, supplied: np.ndarray | None = None) -> list[str]:
    """One name for each row. `supplied` are the places of the block "supply", if there is one."""
    grid, limits, problem, nodes = (
        model.base.grid,
        model.case.limits,
        limited.problem,
        node_names(model.base.grid),
    )
    forms, rated, on_limits = model.base.forms, rated_in_mva(model.base.forms), limited.on_limits

    def named(which: np.ndarray) -> str:
        return some((limits.describe(limit)["limit"] for limit in which), 4)

    by_block = {
        "P balance": [f"{node} P balance" for node in nodes],
        "Q balance": [f"{node} Q balance" for node in nodes],
        "supply": [] if supplied is None else supply_names(grid, supplied),
        "voltage setpoints": [f"{nodes[node]} voltage setpoint" for node in model.decisions.nodes],
        "fixed voltages": [
            f"{nodes[node]} voltage setpoint" for node in fixed_voltage_nodes(model.decisions)
        ],
        "branch flows": [named(forms.limit[[form]]) for form in np.tile(rated, 2)],
        "cost pieces": [f"{grid.units.label(unit)} cost" for unit in grid.pieces.unit],
        "slack angles": ["the angle between two slacks"] * len(problem.row_blocks["slack angles"]),
        "limits": [named(which) for which in np.split(on_limits.indices, on_limits.indptr[1:-1])],
    }
    names = np.empty(len(problem.lower), dtype=object)
    for block, rows in problem.row_blocks.items():
        if len(rows):
            names[rows] = by_block.get(block, block)
    return names.tolist()
