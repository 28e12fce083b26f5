"""Limits that the user gives in place of the network's own. Those that it states for outages stay."""

from dataclasses import replace

import numpy as np

from gridro.errors import InputError
from gridro.grid.network.model import Grid

# How a reader's notes on missing limits begin. A given limit makes them untrue.
NO_VOLTAGE_LIMIT, NO_LOADING_LIMIT = "Voltage is not limited", "Loading is not limited"
DEFAULT_VOLTAGE_LIMITS = "The model has no voltage limits, so each phase"


def with_voltage_limits(grid: Grid, low: float, high: float) -> Grid:
    """The same band, in p.u., at every bus of the user's."""
    own, is_bus = grid.nodes, grid.nodes.bus >= 0
    nodes = replace(
        own,
        vm_min=np.where(is_bus, low, own.vm_min),
        vm_max=np.where(is_bus, high, own.vm_max),
        vm_min_bus=own.bus,
        vm_max_bus=own.bus,
    )
    note = f"Every bus is limited to {low:g} to {high:g} p.u., in place of the network's own limits."
    return replace(grid, nodes=nodes, notes=_notes(grid, (NO_VOLTAGE_LIMIT, DEFAULT_VOLTAGE_LIMITS), note))


def with_loading_limit(grid: Grid, percent: float) -> Grid:
    """The same percentage of every branch's rating."""
    own = grid.branches
    is_rated = (np.isfinite(own.rating) | np.isfinite(own.outage_rating)).any(axis=1)
    if not is_rated.any():
        raise InputError(
            "The loading limit is a percentage of a rating, but no branch has one. Leave it out."
        )
    branches = replace(own, max_loading=np.where(is_rated, percent / 100, np.inf))
    note = f"Every rated branch is limited to {percent:g}%, in place of the network's own limits."
    return replace(grid, branches=branches, notes=_notes(grid, NO_LOADING_LIMIT, note))


def _notes(grid: Grid, untrue: str | tuple[str, ...], new: str) -> tuple[str, ...]:
    return (new, *(note for note in grid.notes if note != new and not note.startswith(untrue)))
