"""Make samples for a grid that has none."""

import numpy as np

from gridro.documents import plain_index
from gridro.errors import InputError
from gridro.grid.network.model import Grid
from gridro.grid.scenarios.samples import Column, Samples

_LOADS = ("load", "asymmetric_load")
_PLANTS = ("sgen", "asymmetric_sgen", "pvsystem", "generator")


def own_values(grid: Grid) -> Samples:
    """One sample: each load's P and Q and each sgen's P, as the network has them.

    An asymmetric element counts by the sum of its phases.
    """
    units, columns, values = grid.units, [], []
    for unit in np.flatnonzero(np.isin(units.element, _LOADS + _PLANTS)):
        is_load = units.element[unit] in _LOADS
        if is_load and units.controllable[unit]:
            continue
        for quantity, value in [("p_mw", units.p[unit]), ("q_mvar", units.q[unit])][: 1 + is_load]:
            columns.append(Column(str(units.element[unit]), plain_index(units.index[unit]), quantity))
            values.append(value)
    if not columns:
        raise InputError(f"{grid.name} has no fixed load and no sgen, so there is nothing to sample.")
    return Samples(tuple(columns), np.array([values]))


def synthetic(grid: Grid, count: int, spread: float, correlation: float, seed: int) -> Samples:
    """Scale each unit's own values by a Gaussian factor around one, which is cut off at zero.

    Two factors of one table have the given correlation. Loads and sgens are independent.
    """
    own, rng = own_values(grid), np.random.default_rng(seed)
    _, unit = np.unique([f"{column.element} {column.number}" for column in own.columns], return_inverse=True)
    table = np.array([column.element in _PLANTS for column in own.columns], dtype=int)
    common, single = rng.standard_normal((count, 2)), rng.standard_normal((count, unit.max() + 1))
    noise = np.sqrt(correlation) * common[:, table] + np.sqrt(1 - correlation) * single[:, unit]
    return Samples(own.columns, own.values * np.maximum(1 + spread * noise, 0.0))
