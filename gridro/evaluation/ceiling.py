"""The ceiling: how far a limit may be passed before its breach is severe.

A chance constraint says how often a limit breaks, and not how badly. Only loadings and voltages have a
ceiling. The user's hard limit of either kind takes its place.
"""

from dataclasses import replace

import numpy as np

from gridro.grid.case import Case, Operation, case_on
from gridro.grid.limits.limit import TOLERANCE

# Both are gridro's own defaults, and no standard's.
LOADING_FACTOR = 1.2  # times a loading limit: about what cables and transformers bear for a few hours
VOLTAGE_EXCESS = 0.03  # p.u. past a voltage limit: as much as connection rules allow all plants to add


def with_ceiling(operation: Operation) -> Operation:
    """The same operation with the ceiling as hard limits. Each bus and branch gets that of its own limit."""
    return replace(
        operation,
        hard_loading_factor=LOADING_FACTOR if operation.hard_loading is None else None,
        hard_voltage_excess=VOLTAGE_EXCESS if operation.hard_voltage is None else None,
    )


def case_with_ceiling(case: Case) -> Case:
    """The same case, in which no sample may have a severe breach."""
    return case_on(case.grid, case.injections, with_ceiling(case.operation), case.controls.plants.rated)


def severe_margins(case: Case) -> np.ndarray:
    """(m,) the margin below which a breach of each limit is severe; -inf for a limit with no ceiling.

    It allows as much for rounding as a hard limit does, so that what keeps one is never severe.
    """
    limits, operation = case.limits, case.operation
    margins = np.full(len(limits), -np.inf)

    is_loading = limits.kind == "loading"
    factor = LOADING_FACTOR
    if operation.hard_loading is not None:
        factor = operation.hard_loading / limits.bounds[is_loading]
    margins[is_loading] = (1 - factor**2 * (1 + 2 * TOLERANCE)) / 2

    is_voltage = limits.kind == "voltage"
    bound = limits.bounds[is_voltage]
    is_upper = limits.values(np.full(len(limits), -VOLTAGE_EXCESS))[is_voltage] > bound
    low, high = operation.hard_voltage or (bound - VOLTAGE_EXCESS, bound + VOLTAGE_EXCESS)
    margins[is_voltage] = np.where(is_upper, bound**2 - high**2, low**2 - bound**2) / 2 - TOLERANCE

    margins[limits.hard] = -TOLERANCE
    return margins
