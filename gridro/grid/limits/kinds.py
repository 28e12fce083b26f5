"""Which limits a network has."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridro.grid.limits.angle import AngleLimits
from gridro.grid.limits.capability import CapabilityLimits
from gridro.grid.limits.limit import Limit
from gridro.grid.limits.loading import LoadingLimits
from gridro.grid.limits.table import Limits
from gridro.grid.limits.unbalance import UnbalanceLimits
from gridro.grid.limits.unit_range import UnitRange
from gridro.grid.limits.voltage import VoltageLimits
from gridro.grid.network.model import Grid
from gridro.grid.network.outages import with_outage_limits


@dataclass(frozen=True, eq=False)
class LimitScope:
    """What decides which limits a sample can break."""

    grid: Grid
    p_responds: np.ndarray  # (u,) bool: the unit takes a part of the imbalance
    q_responds: np.ndarray  # (u,) bool: the unit holds a voltage, whatever Q that takes
    hard_loading: float | None = None  # a fraction of each rating
    hard_voltage: tuple[float, float] | None = None  # p.u.
    hard_loading_factor: float | None = None  # times each branch's own limit
    hard_voltage_excess: float | None = None  # p.u. past each bus's own limits
    unbalance: float | None = None  # percent


def _hard_voltage(scope: LimitScope) -> Limit | None:
    if (excess := scope.hard_voltage_excess) is not None:
        nodes = scope.grid.nodes
        return VoltageLimits(scope.grid, (nodes.vm_min - excess, nodes.vm_max + excess))
    return None if scope.hard_voltage is None else VoltageLimits(scope.grid, scope.hard_voltage)


def _hard_loading(scope: LimitScope) -> Limit | None:
    if scope.hard_loading_factor is not None:
        return LoadingLimits(scope.grid, scope.hard_loading_factor * scope.grid.branches.max_loading)
    return None if scope.hard_loading is None else LoadingLimits(scope.grid, scope.hard_loading)


# Each entry gives the limits of one kind, or None where there are none.
LIMIT_KINDS: list[Callable[[LimitScope], Limit | None]] = [
    lambda scope: VoltageLimits(scope.grid),
    lambda scope: LoadingLimits(scope.grid),
    lambda scope: AngleLimits(scope.grid),
    lambda scope: UnitRange(scope.grid, "P", scope.p_responds),
    lambda scope: UnitRange(scope.grid, "Q", scope.q_responds),
    lambda scope: CapabilityLimits(scope.grid),
    lambda scope: None if scope.unbalance is None else UnbalanceLimits(scope.grid, scope.unbalance),
    _hard_voltage,
    _hard_loading,
]


def limits_of(scope: LimitScope) -> Limits:
    parts = tuple(part for kind in LIMIT_KINDS if (part := kind(scope)) is not None)
    return Limits(parts, ("",) * len(parts))


def outage_limits(scope: LimitScope, loading: float | None) -> Limits:
    """What applies during an outage. `loading` is a fraction of every rating, in place of its own."""
    grid, own = with_outage_limits(scope.grid, loading), scope.grid.nodes
    # A voltage that is held is the same in every outage, so limits that are no tighter would only repeat.
    held = np.isin(np.arange(len(grid.nodes)), grid.units.node[scope.q_responds])
    nodes = replace(
        grid.nodes,
        vm_min=np.where(held & (grid.nodes.vm_min <= own.vm_min), 0.0, grid.nodes.vm_min),
        vm_max=np.where(held & (grid.nodes.vm_max >= own.vm_max), np.inf, grid.nodes.vm_max),
    )
    return limits_of(replace(scope, grid=replace(grid, nodes=nodes)))
